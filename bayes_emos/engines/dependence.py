"""Intervals that allow for cases sharing their weather.

The likelihood takes cases as independent. With its curvature ``H``, the prior's ``S``, and the
covariance ``J`` of its gradient over blocks of dates, the estimate really varies as the sandwich
``(H+S)⁻¹ (J+S) (H+S)⁻¹``. Draws get independent normal noise that makes up the difference. To
stretch them instead would also stretch the long tails of a skewed posterior.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.design.objective import Objective
from bayes_emos.engines.cubature import scores_by_block
from bayes_emos.engines.descent import near_mode
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.unconstrained import UnconstrainedPosterior, unconstrained_posterior
from bayes_emos.execution.runner import Runner

_LEAST_FREEDOM = 10.0


def learning_rate_of(objective: Objective) -> float:
    """The power of the likelihood."""
    return objective.likelihood_power if objective.allows_for_dates else 1.0


def _covariance_of_sum(scores: Floats) -> Floats:
    """``J`` from a row per block, allowing for its being an estimate.

    The fit has shrunk each block's score, which the jackknife's factor undoes. And a few storms
    can rule the estimate, so it is widened as Student's t is, by Satterthwaite's rule.
    """
    count, centred = len(scores), scores - scores.mean(axis=0)
    own = centred[:, np.ptp(centred, axis=0) > 0]
    kurtosis = np.median(np.mean(own**4, 0) / np.mean(own**2, 0) ** 2) if own.size else 3.0
    freedom = max(2 * (count - 1) / max(kurtosis - 1, 2.0), _LEAST_FREEDOM)
    return centred.T @ centred * (count / (count - 1)) ** 2 * freedom / (freedom - 2)


def sandwich_widening(posterior: UnconstrainedPosterior, x: Floats, gaussian: Gaussian) -> Floats:
    """A root of what the sandwich adds to a covariance at ``x``, with a row per coefficient.

    It is found for the shared coefficients, and sparse ones follow by their regression on those.
    """
    objective = posterior.objective
    if not objective.allows_for_dates or (blocks := objective.block_count) < 2:
        return np.empty((x.size, 0))
    shared, covariance = gaussian.shared, gaussian.shared_covariance()
    covariance[objective.coefficients.scales] = 0.0  # the loss does not depend on them
    variances, axes = np.linalg.eigh(covariance[:shared])
    kept = variances > 1e-12 * variances.max()  # constraints leave none in some directions
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    directions = covariance @ whitening  # along these the posterior's precision is the identity

    values, slopes = posterior.values(x), posterior.learning_rate * posterior.slopes(x)
    scores = posterior.summed(
        partial(scores_by_block, values, slopes[:, None] * directions, blocks)
    )
    observed = _covariance_of_sum(scores)
    assumed = np.eye(kept.sum()) - directions.T @ posterior.prior_curvature_times(x, directions)
    # With few blocks for the coefficients, J is drawn towards the multiple of H of the same size.
    freedom = max(np.trace(assumed), 1e-3)
    weight = freedom / (freedom + blocks)
    shrunk = (1 - weight) * observed + weight * assumed * np.trace(observed) / freedom
    added, axes = np.linalg.eigh((shrunk - assumed + (shrunk - assumed).T) / 2)
    # Shared weather never adds information, so no direction is made narrower.
    return directions @ (axes * np.sqrt(np.maximum(added, 0))) @ axes.T


def with_dependence(objective: Objective, draws: Floats, seed: int, runner: Runner) -> Floats:
    """A sampler's draws, of any shape, brought to the sandwich's covariance."""
    if not objective.allows_for_dates:
        return draws
    rows = draws.reshape(-1, draws.shape[-1])
    spread = np.maximum(rows.std(axis=0), 1e-9 * objective.coefficients.step_scale)
    with unconstrained_posterior(objective, runner, learning_rate_of(objective)) as posterior:
        posterior = posterior.with_softplus_units(spread)
        positions = posterior.position(rows)
        # The mean lies beside a curved ridge, where the curvature can be near 0. The mode is on it.
        mode, gaussian = near_mode(posterior, positions.mean(axis=0))
        with suppress(FloatingPointError):
            exact = posterior.gaussian(mode.x, posterior.curvature(mode.x[None], mode.bend))
            gaussian = exact if exact.is_definite else gaussian
        widening = sandwich_widening(posterior, mode.x, gaussian)
    noise = np.random.default_rng(seed).normal(size=(len(rows), widening.shape[1]))
    moved = posterior.values(positions + noise @ widening.T)
    return objective.design.canonical(moved).reshape(draws.shape)
