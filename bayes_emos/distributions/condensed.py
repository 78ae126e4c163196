"""A posterior's forecast in a few evaluations.

A case depends on the coefficients only through its mean, spread and shift, whose logarithms are
nearly normal over the draws. So their mean and covariance are taken, and a few points of a
cubature rule stand in for the draws. A case whose posterior is wider gets a finer rule, and the
widest keep their draws.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_emos.arrays import Floats, Integers, rows_by_label
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.patchwork import join
from bayes_emos.distributions.posterior import PosteriorMixture

_VALUES_AT_ONCE = 65_536  # draws times cases


class _Rule(NamedTuple):
    """Points for a standard normal in three dimensions, and the widest posterior they serve."""

    widest: float
    points: Floats
    weights: Floats


def _rule(widest: float, nodes: int) -> _Rule:
    """Gauss-Hermite along the first axis. A square about its middle node spans the other two."""
    along, weights = np.polynomial.hermite_e.hermegauss(nodes)
    weights, middle = weights / weights.sum(), nodes // 2
    square = np.array([[0, 1, 1], [0, 1, -1], [0, -1, 1], [0, -1, -1]]) / np.sqrt(weights[middle])
    points = np.vstack([np.outer(np.delete(along, middle), [1, 0, 0]), square])
    return _Rule(widest, points, np.r_[np.delete(weights, middle), [weights[middle] / 4] * 4])


def _full_rule(widest: float, *nodes: int) -> _Rule:
    """Gauss-Hermite along every axis."""
    along, weights = zip(*map(np.polynomial.hermite_e.hermegauss, nodes), strict=True)
    products = np.prod([*product(*weights)], axis=1)
    return _Rule(widest, np.array([*product(*along)]), products / products.sum())


_RULES = (_rule(0.2, 3), _rule(0.3, 5), _full_rule(0.7, 4, 3, 3))


def _moments(each: Any) -> Floats:
    """Rows with the mean of the three logarithms, a root of their covariance, and a width.

    The width is the standard deviation of the logarithm of a high quantile, which is roughly
    ``μ + 3σ + 3σ²/μ - δ``.
    """
    logs = np.log([each.shape, each.scale, each.shift])
    logs[1] += logs[0] / 2
    logs[0] = logs[1] + logs[0] / 2
    logs -= (mean := logs.mean(axis=1))[:, None]
    root = np.zeros((3, 3, len(each)))
    for j in range(3):  # Cholesky's, for all cases at once
        column = np.einsum("idc,dc->ic", logs[j:], logs[j]) / logs.shape[1]
        column -= np.einsum("ikc,kc->ic", root[j:, :j], root[j, :j])
        root[j:, j] = column / np.sqrt(np.maximum(column[0], 1e-12))
    # The root is reflected, so that its first axis is the one along which the far tail moves.
    mu, sigma = np.exp(mean[:2])
    tail = np.array([mu - 3 * sigma**2 / mu, 3 * sigma + 6 * sigma**2 / mu, -np.exp(mean[2])])
    slope = np.einsum("ic,ikc->kc", tail / tail[:2].sum(axis=0), root)
    width = np.linalg.norm(slope, axis=0)
    slope[0] += np.copysign(width + 1e-12, slope[0])
    root -= 2 * np.einsum("ikc,kc->ic", root, slope)[:, None] * slope / (slope**2).sum(axis=0)
    return np.vstack([mean, *root, width])


def _at_points(moments: Floats, points: Floats) -> CSGDistribution:
    """The distribution at one standard point, or at each row of them."""
    mean, spread, shift = (
        np.exp(moments[i] + sum(points[..., k, None] * moments[3 + 3 * i + k] for k in range(3)))
        for i in range(3)
    )
    return CSGDistribution((mean / spread) ** 2, spread**2 / mean, shift)


@dataclass(frozen=True, repr=False, eq=False)
class CondensedPosterior(Distribution):
    """The ``whole`` mixture gives the draws, and the ``short`` one everything else."""

    whole: PosteriorMixture
    short: Distribution

    def __len__(self) -> int:
        return len(self.whole)

    def take(self, cases: Integers) -> Self:
        return replace(self, whole=self.whole.take(cases), short=self.short.take(cases))

    def by_draw(self) -> list[Distribution]:
        return self.whole.by_draw()

    def mean(self) -> Floats:
        """The expected amount."""
        return self.short.mean()

    def outline(self) -> Distribution:
        return self.short.outline()

    def p_dry(self) -> Floats:
        return self.short.p_dry()

    def probabilities(self, y: Floats) -> Floats:
        return self.short.probabilities(y)

    def quantile(self, level: Floats) -> Floats:
        return self.short.quantile(level)

    def crps(self, obs: Floats) -> Floats:
        return self.short.crps(obs)

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        return self.short.crps_above(obs, threshold)

    def log_score(self, obs: Floats) -> Floats:
        return self.short.log_score(obs)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.whole.sample(size, rng)


def _moments_over(whole: PosteriorMixture, draws: Floats) -> Floats:
    step = max(_VALUES_AT_ONCE // len(draws), 1)
    columns = (whole.columns[:, i : i + step] for i in range(0, len(whole), step))
    with np.errstate(all="ignore"):  # a case without members has no forecast
        return np.hstack([_moments(whole.distribution(own, draws)) for own in columns])


def condensed(whole: PosteriorMixture, few: Floats) -> Distribution:
    """A CSG mixture from its moments. Any other is returned as it is.

    ``few`` draws with the covariance of all serve the cases whose posterior is narrow.
    """
    if not len(whole) or not isinstance(whole.take(np.arange(1)).outline(), CSGDistribution):
        return whole
    moments = _moments_over(whole, few)
    if (wide := np.flatnonzero(moments[-1] > _RULES[0].widest)).size:
        moments[:, wide] = _moments_over(whole.take(wide), whole.draws)
    width = np.where(np.isfinite(moments).all(axis=0), moments[-1], np.inf)
    rows = rows_by_label(np.searchsorted([rule.widest for rule in _RULES], width))

    def mixture(index: int, cases: Integers) -> Distribution:
        if index == len(_RULES):
            return whole.take(cases)
        _, points, weights = _RULES[index]
        return PosteriorMixture(_at_points, moments[:, cases], points, (points, weights))

    short = join([mixture(*own) for own in rows.items()], list(rows.values()))
    return CondensedPosterior(whole, short)
