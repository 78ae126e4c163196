"""The copula's correlations, by a pairwise likelihood in which dry cases are censored.

A dry case shows only that its normal score lies below ``Φ⁻¹(P(dry))``. Drawing a score at random
from that range would weaken the correlations wherever most days are dry.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bayes_emos.arrays import Floats, Integers, Mask, codes_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.layout import Layout
from bayes_emos.data.places import nearest_others
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.joint.copula import Copula, Decay

type Pairs = tuple[Integers, Integers, Floats]  # two rows, and how far they are apart

_MOST_ANCHORS = 10_000  # cases whose pairs are used; their correlation is then known to 0.02
_NTH_NEIGHBOURS = np.array([1, 2, 3, 4, 6, 9, 14, 22, 35, 55])
_RANDOM_PARTNERS = 3
_FEWEST_RUNS, _FEWEST_PAIRS = 5, 30
_LEAST_TAIL = 2e-4  # so that one faulty reading cannot decide a correlation
_BINS_PER_DOUBLING = 3
_ANGLES = np.linspace(0, np.arcsin(0.99), 17)  # correlations are the sines of these
_FINE_ANGLES = np.linspace(0, _ANGLES[-1], 1000)


def cdf_values(distribution: Distribution, obs: Floats) -> Floats:
    """``F(y)``. For a dry case that is ``P(dry)``, and at any other jump the jump's middle."""
    below, up_to = distribution.outline().cdf_limits(obs)
    return np.where(obs == 0, up_to, (below + up_to) / 2)


class _Lookup:
    """Finds cases by their position in the layout."""

    def __init__(self, layout: Layout) -> None:
        self._shape = layout.run_times.size, layout.leads.size, len(layout.points)
        keys = np.ravel_multi_index((layout.run, layout.lead, layout.place), self._shape)
        self.order = np.argsort(keys)
        self._keys = keys[self.order]

    def rows(self, run: Integers, lead: Integers, place: Integers) -> Integers:
        """The row at each position, or -1."""
        keys = np.ravel_multi_index((run, lead, place), self._shape, mode="clip")
        at = np.searchsorted(self._keys, keys).clip(max=self._keys.size - 1)
        return np.where((self._keys[at] == keys) & (lead < self._shape[1]), self.order[at], -1)


def _found(first: Integers, second: Integers, apart: Floats) -> Pairs:
    first = np.broadcast_to(first, second.shape)
    kept = (second >= 0) & (second != first) & ~np.isnan(apart)
    return first[kept], second[kept], apart[kept]


def _pairs_in_time(layout: Layout, lookup: _Lookup, anchors: Integers) -> Pairs:
    lags = _NTH_NEIGHBOURS[layout.leads.size > _NTH_NEIGHBOURS, None]
    later = lookup.rows(layout.run[anchors], layout.lead[anchors] + lags, layout.place[anchors])
    hours = layout.leads[layout.lead]
    return _found(anchors, later, hours[later] - hours[anchors])


def _pairs_in_space(
    layout: Layout, lookup: _Lookup, anchors: Integers, rng: np.random.Generator
) -> Pairs:
    """Near places and random ones. If none has coordinates, all count as far apart."""
    points, own = layout.points, layout.place[anchors]
    placed = np.flatnonzero(~np.isnan(points[:, 0]))
    nth = _NTH_NEIGHBOURS[placed.size > _NTH_NEIGHBOURS]
    others = rng.integers(len(points), size=(_RANDOM_PARTNERS * (1 if nth.size else 3), own.size))
    if nth.size:
        near = np.repeat(np.arange(len(points))[:, None], nth.size, axis=1)
        near[placed] = placed[nearest_others(points[placed], nth[-1])[:, nth - 1]]
        others = np.vstack([near[own].T, others])
    km = np.linalg.norm(points[others] - points[own], axis=-1)
    km = km if nth.size else np.full(others.shape, np.inf)
    return _found(anchors, lookup.rows(layout.run[anchors], layout.lead[anchors], others), km)


def log_likelihoods(z: Floats, is_dry: Mask) -> Floats:
    """Of pairs of normal scores, with a row for each correlation ``sin(_ANGLES)``.

    Both arguments have a column for each pair. The score of a dry case is its upper bound.
    Terms that do not depend on the correlation are left out.
    """
    rho, rest = np.sin(_ANGLES)[:, None], np.cos(_ANGLES)[:, None]
    found, dry_count = np.empty((rho.size, z.shape[1])), is_dry.sum(axis=0)
    a, b = z[:, dry_count == 0]
    found[:, dry_count == 0] = -np.log(rest) - ((a - rho * b) / rest) ** 2 / 2
    bound, wet = np.where(is_dry[0], z, z[::-1])[:, dry_count == 1]
    found[:, dry_count == 1] = log_ndtr((bound - rho * wet) / rest)
    # The bivariate CDF is an integral over the angle (Sheppard's formula), by the midpoint rule.
    a, b = z[:, dry_count == 2]
    middle = (_ANGLES[1:, None] + _ANGLES[:-1, None]) / 2
    slope = np.exp(-(a**2 + b**2 - 2 * a * b * np.sin(middle)) / (2 * np.cos(middle) ** 2))
    gain = np.vstack([0 * a, slope.cumsum(axis=0)]) * _ANGLES[1] / (2 * np.pi)
    found[:, dry_count == 2] = np.log(ndtr(a) * ndtr(b) + gain)
    return found


def _best_decay(apart: Floats, by_pair: Floats) -> Decay:
    """Sum the likelihood in bins of distance, and search a grid of the three parameters."""
    from scipy.interpolate import CubicSpline

    bins = codes_of(np.round(_BINS_PER_DOUBLING * np.log2(np.maximum(apart, 1e-3))))
    centres = np.bincount(bins, apart) / np.bincount(bins)
    curves = CubicSpline(_ANGLES, [np.bincount(bins, row) for row in by_pair])(_FINE_ANGLES)
    known = apart[np.isfinite(apart) & (apart > 0)]
    # A range far below the usual spacing could not be told from no correlation at all.
    ranges = np.geomspace(np.quantile(known, 0.05) / 2, 3 * known.max(), 24) if known.size else [1]
    commons = np.linspace(0, 1, 11) if known.size else [1.0]
    total, common, reach = (
        own.ravel() for own in np.meshgrid(np.linspace(0, 0.99, 100), commons, ranges)
    )
    fit = -common  # of parameters that the data cannot tell apart, prefer those that decay
    for centre, curve in zip(centres, curves.T, strict=True):
        rho = total * (common + (1 - common) * np.exp(-centre / reach))
        fit = fit + curve[np.rint(np.arcsin(rho) / _FINE_ANGLES[1]).astype(int)]
    best = fit.argmax()
    parts = total[best] * common[best], total[best] * (1 - common[best]), reach[best]
    return Decay(*(round(float(own), 4) for own in parts))


class ScoredPairs(NamedTuple):
    """Pairs of cases along the last axis: their normal scores, and the run that they are of."""

    z: Floats
    is_dry: Mask
    apart: Floats
    run_times: Floats


def scored_pairs(
    cases: EnsembleData, cdf_of: Callable[[Integers], Floats], share: float = 1.0
) -> list[ScoredPairs]:
    """Some pairs in time, and some in space. The cases may be only a ``share`` of all."""
    layout, rng = Layout.of(cases), np.random.default_rng(0)
    lookup, count = _Lookup(layout), min(len(cases), math.ceil(share * _MOST_ANCHORS))
    anchors = lookup.order[rng.choice(len(cases), count, replace=False)]
    kinds = _pairs_in_time(layout, lookup, anchors), _pairs_in_space(layout, lookup, anchors, rng)
    z, used = np.zeros(len(cases)), np.unique(np.concatenate([r for k in kinds for r in k[:2]]))
    if used.size:
        z[used] = ndtri(cdf_of(used).clip(_LEAST_TAIL, 1 - _LEAST_TAIL))

    def scored(first: Integers, second: Integers, apart: Floats) -> ScoredPairs:
        known = ~np.isnan(z[first] + z[second])
        rows = np.array([first[known], second[known]])
        run_times = layout.run_times[layout.run[rows[0]]]
        return ScoredPairs(z[rows], cases.obs[rows] == 0, apart[known], run_times)

    return [scored(*pairs) for pairs in kinds]


def _decay(parts: Sequence[ScoredPairs]) -> Decay | None:
    z, is_dry, apart, runs = (np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
    if apart.size < _FEWEST_PAIRS or np.unique(runs).size < _FEWEST_RUNS:
        return None
    return _best_decay(apart, log_likelihoods(z, is_dry))


def copula_of(parts: Sequence[list[ScoredPairs]]) -> Copula:
    """From the :func:`scored_pairs` of each part of the cases."""
    return Copula(*map(_decay, zip(*parts, strict=True)))


def learn_copula(cases: EnsembleData, cdf_of: Callable[[Integers], Floats]) -> Copula:
    """The copula of cases with observations. ``cdf_of`` gives the :func:`cdf_values` of some."""
    return copula_of([scored_pairs(cases, cdf_of)]) if len(cases) else Copula()
