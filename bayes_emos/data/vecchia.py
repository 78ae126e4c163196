"""A Gaussian field in space, with the correlation ``share · exp(-distance / range)``.

Each place is conditioned on a few near ones alone (Vecchia's approximation), so the precision
matrix is sparse and the cost grows about linearly with the places. A point has three coordinates
on the sphere and one for its height, all in km.
"""

import numpy as np

from bayes_emos.arrays import Floats, Integers


def scattered(rows: Integers) -> Integers:
    """An order that conditions on far places first, which keeps the long-range structure."""
    return rows[np.argsort(rows * 0.6180339887498949 % 1, kind="stable")]


def with_nowhere(points: Floats) -> Floats:
    """With a last point at infinity, which stands for a neighbour that does not exist."""
    return np.vstack([points, [np.inf, np.inf, np.inf, 0.0]])


def kriging(
    targets: Floats, neighbours: Floats, field_range: float, share: float
) -> tuple[Floats, Floats]:
    """Each target's weights on its ``neighbours``, and its conditional standard deviation.

    A neighbour at infinity gets no weight. Heights count only where all of a set are known.
    """
    points = np.concatenate([targets[:, None], neighbours], axis=1)
    points[np.isnan(points[..., 3]).any(axis=1), :, 3] = 0.0
    with np.errstate(invalid="ignore"):
        squares = sum(
            (axis[:, :, None] - axis[:, None]) ** 2 for axis in np.moveaxis(points, -1, 0)
        )
    correlation = share * np.nan_to_num(np.exp(-np.sqrt(squares) / field_range))
    correlation[:, *np.diag_indices(points.shape[1])] = 1.0
    weights = np.linalg.solve(correlation[:, 1:, 1:], correlation[:, 1:, :1])[..., 0]
    return weights, np.sqrt(1 - (weights * correlation[:, 1:, 0]).sum(axis=1))


def nearest(points: Floats, targets: Floats, count: int) -> Integers:
    """The rows of ``points`` nearest to each target; ``len(points)`` where they run out."""
    from scipy.spatial import KDTree

    found = np.empty((len(targets), count), np.int64)
    has_height = ~np.isnan(targets[:, 3]) & ~np.isnan(points[:, 3]).any()
    for own, axes in ((has_height, 4), (~has_height, 3)):
        if own.any():
            found[own] = KDTree(points[:, :axes]).query(targets[own, :axes], range(1, count + 1))[1]
    return found


def earlier_neighbours(points: Floats, count: int) -> Integers:
    """For each point, near ones among those before it. Trees of doubling size keep that quick."""
    found = np.full((len(points), count), len(points))
    for start in (2**n for n in range(max(len(points) - 1, 0).bit_length())):
        rows = np.arange(start, min(2 * start, len(points)))
        near = nearest(points[: 2 * start], points[rows], 5 * count)
        near = np.where(near < rows[:, None], near, len(points))
        first = np.argsort(near == len(points), axis=1, kind="stable")[:, :count]
        found[rows] = np.take_along_axis(near, first, axis=1)
    return found
