"""From the normal distribution at the mode towards the one that is nearest to the posterior.

The nearest, in the sense of variational inference, has the mean that minimises the expected loss,
and the expected curvature as its precision (Opper and Archambeau 2009). That matters where the
posterior is skewed, or lies on a curved ridge which plain draws would leave.
"""

from contextlib import suppress
from functools import reduce
from operator import add

import numpy as np
from scipy.special import gammaincinv

from bayes_emos.arrays import Floats, Mask
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.unconstrained import UnconstrainedPosterior

MANY_CASES = 100_000  # from which the posterior is nearer to normal, and each pass is dear
_CASES_TIMES_PAIRS = 300_000
_CASES_TIMES_CURVATURES = 40_000
_MOST_ROUNDS = 4
_GOOD_ENOUGH = 0.15  # an error below which the curvature at the mode is kept


def standard_draws(
    posterior: UnconstrainedPosterior, rng: np.random.Generator, most_pairs: int
) -> Floats:
    """Standard normal columns and their opposites, as orthogonal as their number allows."""
    size, cases = posterior.scale.size, len(posterior.objective.data)
    pairs = int(np.clip(_CASES_TIMES_PAIRS // cases, 2 if cases > MANY_CASES else 4, most_pairs))
    left, _, right = np.linalg.svd(rng.normal(size=(size, pairs)), full_matrices=False)
    columns = left @ right * np.sqrt(max(size, pairs)) * ~posterior.is_width[:, None]
    if size >= pairs:  # all are then equally long, which would hide a wrong scale
        squares = 2 * gammaincinv(size / 2, (np.arange(pairs) + 0.5) / pairs)
        columns *= np.sqrt(squares / squares.mean())
    return np.hstack([columns, -columns])


def _possible(losses: Floats) -> Mask:
    """The pairs of draws under which no observation is impossible, as it can be under a GEV."""
    return np.tile(np.isfinite(losses).reshape(2, -1).all(axis=0), 2)


def best_mean(
    posterior: UnconstrainedPosterior, x: Floats, gaussian: Gaussian, standard: Floats, steps: int
) -> tuple[Floats, Floats]:
    """Some steps from ``x`` towards the mean that minimises the loss over the draws.

    Also returns what the expected curvature adds to the precision, as the diagonal of that excess
    times the covariance. By Stein's lemma it follows from the gradients at the draws.
    """
    offsets, least, at_least = gaussian.root(standard).T, np.inf, np.empty(0)

    def expected(mean: Floats) -> tuple[float, Floats]:
        nonlocal offsets, least, at_least
        losses, gradients = posterior.at_rows(mean + offsets)
        if not at_least.size and (kept := _possible(losses)).any():
            offsets, losses, gradients = offsets[kept], losses[kept], gradients[kept]
        if not at_least.size or losses.mean() < least:
            least, at_least = losses.mean(), gradients
        return losses.mean(), gradients.mean(axis=0)

    mean = gaussian.descend(expected, x, steps, tolerance=0.05)[0]
    excess = offsets * (at_least - (gaussian.precision @ offsets.T).T)
    return mean, np.nan_to_num(excess, posinf=0, neginf=0).mean(axis=0)


def _error(
    posterior: UnconstrainedPosterior, x: Floats, gaussian: Gaussian, standard: Floats
) -> tuple[float, Floats]:
    """The approximation's error, and a row for each possible draw.

    The error is the variance over the draws of the log ratio of the two densities, per
    coefficient, plus the share of draws that are impossible.
    """
    draws = x + gaussian.root(standard).T
    log_ratios = posterior.at_rows(draws)[0] - (standard**2).sum(axis=0) / 2
    kept = _possible(log_ratios)
    variance = np.var(log_ratios[kept]) if kept.any() else 0.0
    return float(variance / x.size + 1 - np.isfinite(log_ratios).mean()), draws[kept]


def _nearer_precision(
    posterior: UnconstrainedPosterior, gaussian: Gaussian, draws: Floats
) -> Gaussian:
    """Half-way to the expected curvature, since a whole step would overshoot."""
    for exact in (True, False):  # far off a ridge, the exact curvature need not be positive
        each = (
            posterior.loss_curvature(at, exact=exact) + posterior.prior_curvature(at, exact=exact)
            for at in draws
        )
        expected = reduce(add, each) * (1 / len(draws))
        with suppress(np.linalg.LinAlgError):
            nearer = posterior.gaussian((expected + gaussian.precision) * 0.5)
            if nearer.is_definite or not exact:
                return nearer
    return gaussian


def refined(
    posterior: UnconstrainedPosterior, x: Floats, gaussian: Gaussian, rng: np.random.Generator
) -> tuple[Floats, Gaussian, float]:
    """The mean, the distribution about it, and its error, which is 0 for a normal posterior.

    Narrowing saves the forecast and not the intervals, so it adds to the error: the median
    logarithm of the factor by which it cut the shared coefficients' spreads.
    """
    # Learning widths leaves ``x`` off the mode, where the curvature at one point can be near 0.
    first, is_off_mode = gaussian, posterior.is_width.any()
    cases = len(posterior.objective.data)
    for rounds_left in range(_MOST_ROUNDS - 1, -1, -1):
        standard = standard_draws(posterior, rng, most_pairs=max(x.size, 24))
        x, _ = best_mean(posterior, x, gaussian, standard, steps=3)
        error, draws = _error(posterior, x, gaussian, standard)
        is_good = error < _GOOD_ENOUGH and not (is_off_mode and gaussian is first)
        if is_good or not rounds_left or not len(draws):
            break
        pairs = 1 if cases > MANY_CASES else np.clip(_CASES_TIMES_CURVATURES // cases, 3, 24)
        some = draws.reshape(2, -1, x.size)[:, :pairs].reshape(-1, x.size)
        gaussian = _nearer_precision(posterior, gaussian, some)
    before, after = (np.diag(own.shared_covariance()) for own in (first, gaussian))
    return x, gaussian, error + max(float(np.median(np.log(before / after))) / 2, 0.0)
