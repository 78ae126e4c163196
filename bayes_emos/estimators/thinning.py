"""A few draws that stand for all."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bayes_emos.arrays import Floats, Integers
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.distributions.posterior import FromCoefficients

_MOST_DIRECTIONS = 300
MOST_PAIRED_DIRECTIONS = 32  # up to so many coefficients, herding keeps their covariances too
_MOST_WEIGHTED = 64
_PROBES = 100
_PROBE_LEVELS = np.array([[0.0], [0.5], [0.85]])
_LEAST_ERROR, _MOST_ERROR = 0.0002, 0.001  # that is allowed in a probability
_RELATIVE_ERROR = 0.05  # of its standard deviation over the draws


class WeightedDraws(NamedTuple):
    """Some of a posterior's draws: their rows among all, their values, and their weights."""

    rows: Integers
    values: Floats
    weights: Floats


def _standardised(draws: Floats) -> Floats:
    return (draws - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300)


def representative(draws: Floats, count: int) -> Integers:
    """The numbers of ``count`` rows, picked one by one to keep the first moments of all.

    This is herding, on whitened draws. Its error in those moments falls about as ``1/count``,
    where that of every n-th draw falls as ``1/√count``.
    """
    if count >= len(draws):
        return np.arange(len(draws))
    if draws.shape[1] > _MOST_DIRECTIONS:  # no choice could keep so many moments
        return np.sort(np.random.default_rng(0).choice(len(draws), count, replace=False))
    standard = _standardised(draws)
    variances, axes = np.linalg.eigh(standard.T @ standard / len(draws))
    kept = variances > 1e-9
    z = standard @ (axes[:, kept] / np.sqrt(variances[kept]))
    first, second = np.triu_indices(z.shape[1] if z.shape[1] <= MOST_PAIRED_DIRECTIONS else 0, 1)
    products = z[:, first] * z[:, second] / np.sqrt(2)
    # A forecast is nearly linear in the coefficients, so the means count the most.
    features = np.hstack([4 * z, z**2 / 2, products, standard**2 / 2, standard**3 / 6])
    features -= features.mean(axis=0)
    cost, chosen = (features**2).sum(axis=1) / 2, []
    for _ in range(count):
        chosen.append(best := int(cost.argmin()))
        cost += features @ features[best]
        cost[best] = np.inf
    return np.array(chosen)


def _power(covariance: Floats, exponent: float) -> Floats:
    """Of each symmetric matrix along the last two axes. Directions without variance stay so."""
    variances, axes = np.linalg.eigh(covariance)
    powers = np.where(variances > 1e-9, np.abs(variances + 1e-300) ** exponent, 0.0)
    return axes * powers[..., None, :] @ axes.mT


def _with_covariance_of(some: Floats, every: Floats) -> Floats:
    """Both are centred, and of shape ``(…, draw, coefficient)``."""
    own, wanted = (x.mT @ x / x.shape[-2] for x in (some, every))
    return some @ _power(own, -0.5) @ _power(wanted, 0.5)


def with_moments_of(
    subset: Floats, draws: Floats, coefficients: Coefficients, draws_a_coefficient: float = 2.0
) -> Floats:
    """Move a subset to the moments of all draws, which herding misses among many coefficients.

    A case reads the shared coefficients and its own station's effects, so the means and those
    covariances are matched. Non-negative coefficients are moved in their square roots. Logarithms
    would not do: where many draws lie near 0, a small move in those blows up the others.
    """
    shared, is_positive = coefficients.shared, coefficients.limits[:, 0] == 0
    some, every = subset.copy(), draws.copy()
    for own in (some, every):
        own[:, is_positive] = np.sqrt(own[:, is_positive])
    mean, sd = every.mean(axis=0), every.std(axis=0) + 1e-300
    for own in (some, every):
        own -= own.mean(axis=0)
        own /= sd
    if len(some) >= draws_a_coefficient * shared:  # fewer draws cannot hold such a covariance
        slopes = [np.linalg.pinv(own[:, :shared], 1e-6) @ own[:, shared:] for own in (some, every)]
        for own, slope in zip((some, every), slopes, strict=True):
            own[:, shared:] -= own[:, :shared] @ slope
        by_dim: dict[str | None, list[Integers]] = {}
        for variable in (v for v in coefficients if v.is_sparse):
            by_dim.setdefault(variable.dim, []).append(np.r_[coefficients.slices[variable.name]])
        for columns in [np.arange(shared)[None], *map(np.transpose, by_dim.values())]:
            blocks = (own[:, columns].swapaxes(0, 1) for own in (some, every))
            some[:, columns] = _with_covariance_of(*blocks).swapaxes(0, 1)
        some[:, shared:] += some[:, :shared] @ slopes[1]
    moved, (low, high) = mean + sd * some, coefficients.limits.T
    squares = moved[:, is_positive] ** 2 + 1e-300
    moved[:, is_positive] = squares * draws[:, is_positive].mean(axis=0) / squares.mean(axis=0)
    return np.where(((moved > low) & (moved < high)).all(axis=0), moved, subset)


def _probe_errors(distribution: FromCoefficients, columns: Floats, draws: Floats) -> Floats:
    """Each draw's errors in the CDF, over those allowed: in ordinary cases and the least certain.

    Later cases may have members that disagree more than any in training. Columns shuffled apart
    stand in for those.
    """
    real = columns.shape[1]
    columns = np.hstack([columns, np.random.default_rng(0).permuted(columns, axis=1)])
    amounts = distribution(columns, draws.mean(axis=0)).quantile(
        _PROBE_LEVELS.repeat(2 * real, axis=1)
    )

    def cdf(cases: Integers | slice, rows: Floats) -> Floats:
        each = distribution(columns[:, cases], rows)
        return np.stack([each.probabilities(y)[0] for y in amounts[:, cases]], axis=1)

    order = np.argsort(cdf(slice(None), draws[:12]).std(axis=0).max(axis=0))
    probes = np.union1d(order[-_PROBES:], order[:: -(-order.size // _PROBES)])
    probabilities = cdf(probes, draws)
    allowed = _LEAST_ERROR + _RELATIVE_ERROR * probabilities.std(axis=0)
    allowed = np.where(probes < real, np.minimum(allowed, _MOST_ERROR), allowed)
    return ((probabilities - probabilities.mean(axis=0)) / allowed).reshape(len(draws), -1)


def sparse_weights(distribution: FromCoefficients, columns: Floats, draws: Floats) -> Floats | None:
    """Weights, most of them 0, that keep the draws' mean forecast; None if few will not do.

    Draws are added one by one and weighted by least squares, until the errors are small. The
    coefficients' means are kept too, for the sake of cases unlike those of ``columns``.
    """
    if not np.isfinite(errors := _probe_errors(distribution, columns, draws)).all():
        return None
    standard = _standardised(draws)
    features = np.hstack([errors, 100 * standard, np.full((len(draws), 1), 1e4)])
    target, weights = features.mean(axis=0), np.zeros(len(draws))
    for _ in range(_MOST_WEIGHTED):
        gains = features @ (target - weights @ features)
        chosen = np.r_[np.flatnonzero(weights), np.where(weights > 0, -np.inf, gains).argmax()]
        weights[chosen] = nnls(features[chosen].T, target)[0]
        if chosen.size > draws.shape[1] and np.abs(weights @ errors).max() < 1:
            return weights / weights.sum()
    return None
