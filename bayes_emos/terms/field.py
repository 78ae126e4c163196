"""Station effects as a Gaussian field in space.

Each station is conditioned on a few near ones alone (Vecchia's approximation), so the precision
is sparse and the cost grows about linearly with the stations.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import coordinate, has_place, on_sphere
from bayes_emos.terms.stations import Stations
from bayes_emos.terms.term import Basis, TrainingSummary
from bayes_emos.terms.variable import GaussianPrior, Variable

_NEIGHBOURS = 10
_SPATIAL_SHARE = 0.7  # of the variance; the rest is each station's own
_RANGE_IN_SPACINGS = 6.0
_KM_PER_METRE = 0.1  # 100 m of height part two places as much as 10 km of distance
_LEAST_PLACES = 5


def _points(data: EnsembleData) -> Floats:
    """Three coordinates on the sphere and one for the height, in km, with NaN where not known."""
    return np.column_stack([on_sphere(data), _KM_PER_METRE * coordinate(data, "elevation")])


def _station_points(train: EnsembleData) -> pd.DataFrame:
    named = train.stations != ""
    return pd.DataFrame(_points(train)[named]).groupby(train.stations[named]).median()


def has_network(train: EnsembleData) -> bool:
    """Whether enough stations have places of their own to learn a field from."""
    return (
        len(_station_points(train[has_place(train)]).iloc[:, :3].drop_duplicates()) >= _LEAST_PLACES
    )


def _kriging(targets: Floats, neighbours: Floats, field_range: float) -> tuple[Floats, Floats]:
    """Each target's weights on its ``neighbours``, and its conditional standard deviation.

    A neighbour at infinity gets no weight. Heights count only where all of a set are known.
    """
    points = np.concatenate([targets[:, None], neighbours], axis=1)
    points[np.isnan(points[..., 3]).any(axis=1), :, 3] = 0.0
    with np.errstate(invalid="ignore"):
        squares = sum(
            (axis[:, :, None] - axis[:, None]) ** 2 for axis in np.moveaxis(points, -1, 0)
        )
    correlation = _SPATIAL_SHARE * np.nan_to_num(np.exp(-np.sqrt(squares) / field_range))
    correlation[:, *np.diag_indices(points.shape[1])] = 1.0
    weights = np.linalg.solve(correlation[:, 1:, 1:], correlation[:, 1:, :1])[..., 0]
    return weights, np.sqrt(1 - (weights * correlation[:, 1:, 0]).sum(axis=1))


def _nearest(points: Floats, targets: Floats, count: int) -> Integers:
    """The rows of ``points`` nearest to each target; ``len(points)`` where they run out."""
    from scipy.spatial import KDTree

    found = np.empty((len(targets), count), np.int64)
    has_height = ~np.isnan(targets[:, 3]) & ~np.isnan(points[:, 3]).any()
    for own, axes in ((has_height, 4), (~has_height, 3)):
        if own.any():
            found[own] = KDTree(points[:, :axes]).query(targets[own, :axes], range(1, count + 1))[1]
    return found


def _earlier_neighbours(points: Floats) -> Integers:
    """For each point, near ones among those before it. Trees of doubling size keep that quick."""
    found = np.full((len(points), _NEIGHBOURS), len(points))
    for start in (2**n for n in range(max(len(points) - 1, 0).bit_length())):
        rows = np.arange(start, min(2 * start, len(points)))
        near = _nearest(points[: 2 * start], points[rows], 5 * _NEIGHBOURS)
        near = np.where(near < rows[:, None], near, len(points))
        first = np.argsort(near == len(points), axis=1, kind="stable")[:, :_NEIGHBOURS]
        found[rows] = np.take_along_axis(near, first, axis=1)
    return found


def _located(summary: TrainingSummary) -> tuple[Integers, Floats]:
    """The stations that have a place, and their points, each with a last entry that is nowhere."""
    points = np.array(summary.state["station_points"], dtype=float).reshape(-1, 4)
    rows = np.flatnonzero(~np.isnan(points[:, 0]))
    # A scattered order conditions on far stations first, which keeps the long-range structure.
    rows = rows[np.argsort(rows * 0.6180339887498949 % 1, kind="stable")]
    return np.r_[rows, len(points)], np.vstack([points[rows], [np.inf, np.inf, np.inf, 0.0]])


class SpatialField(Stations, frozen=True, kw_only=True, tag="field"):
    """As :class:`Stations`, but near stations have like effects.

    A place without a gauge gets the field's value there, and its uncertainty.
    """

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        from scipy.spatial import KDTree

        table = _station_points(train)
        places = table.iloc[:, :3].dropna().drop_duplicates().to_numpy()
        spacing = np.median(KDTree(places).query(places, [2])[0]) if len(places) > 1 else 1.0
        points = table.round(3).astype(object).where(table.notna(), None).to_numpy().tolist()
        state = {"station_points": points, "field_range_km": _RANGE_IN_SPACINGS * float(spacing)}
        return {"stations": table.index.tolist()} | state

    def variable(self, summary: TrainingSummary) -> Variable:
        size, (rows, points) = len(summary.state["stations"]) + 1, _located(summary)
        near, sd = _earlier_neighbours(points[:-1]), np.ones(size)
        weights, sd[rows[:-1]] = _kriging(
            points[:-1], points[near], summary.state["field_range_km"]
        )
        entries = weights.ravel(), (rows[:-1].repeat(_NEIGHBOURS), rows[near].ravel())
        residuals = sparse.eye_array(size) - sparse.csr_array(entries, (size, size))
        root = sparse.diags_array(1 / sd) @ residuals
        order = np.r_[np.setdiff1d(np.arange(size), rows), rows[::-1]]
        return self._effects(summary, prior=GaussianPrior(root.T @ root, tuple(order.tolist())))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        own, (rows, points) = super().basis(data, summary), _located(summary)
        assert own.indices is not None
        new = np.flatnonzero((own.indices[0] == rows[-1]) & has_place(data))
        if not (new.size and rows.size > 1):
            return own
        # NaN is never equal to itself, so an unknown height is told by infinity while sorting.
        places, codes = np.unique(
            np.nan_to_num(_points(data)[new], nan=np.inf, posinf=np.inf),
            axis=0,
            return_inverse=True,
        )
        places[np.isinf(places)] = np.nan
        near = _nearest(points[:-1], places, _NEIGHBOURS)
        kriged, sd = _kriging(places, points[near], summary.state["field_range_km"])
        weights = np.vstack([own.weights, np.zeros((_NEIGHBOURS, len(data)))])
        indices = own.indices.repeat(1 + _NEIGHBOURS, axis=0)
        weights[0, new], weights[1:, new], indices[1:, new] = (
            sd[codes],
            kriged[codes].T,
            rows[near][codes].T,
        )
        return Basis(weights, indices)
