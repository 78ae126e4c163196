"""Intervals that allow for cases sharing their weather.

The likelihood takes cases as independent. With its curvature ``H``, the prior's ``S``, and the
covariance ``J`` of its gradient over blocks of dates, the estimate really varies as the sandwich
``(H+S)⁻¹ (J+S) (H+S)⁻¹``. Draws get independent normal noise that makes up the difference. To
stretch them instead would also stretch the long tails of a skewed posterior.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.objective import Objective
from bayes_emos.engines.descent import near_mode
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.unconstrained import UnconstrainedPosterior, unconstrained_posterior
from bayes_emos.execution.runner import Runner

_MOST_BLOCKS = 150
_LEAST_BLOCKS = 12
_LEAST_FREEDOM = 10.0


def _is_dated(objective: Objective) -> bool:
    return objective.dependence == "dates" and not np.isnat(objective.data.dates).all()


def learning_rate_of(objective: Objective) -> float:
    """The power of the likelihood: ``1/√L`` where each observation recurs at ``L`` lead times.

    Those ``L`` errors are neither independent nor the same.
    """
    data = objective.data
    if not _is_dated(objective) or len(data.lead_times) < 2:
        return 1.0
    cases = pd.DataFrame({"date": data.dates, "station": data.stations, "lead": data.leads})
    cases = cases.dropna(subset="date").drop_duplicates()
    return (len(cases.drop_duplicates(["date", "station"])) / len(cases)) ** 0.5


def date_blocks(data: EnsembleData) -> list[Integers]:
    """The cases of each run of dates that is as long as the longest lead time, within reason.

    Cases without a date count as independent, and are dealt out over the blocks.
    """
    is_dated = ~np.isnat(data.dates)
    dates = data.dates[is_dated].astype("datetime64[D]").astype(int)
    days, codes = np.unique(dates, return_inverse=True)
    horizon = max(data.lead_times, default=0.0) // 24
    least, most = -(-days.size // _MOST_BLOCKS), max(days.size // _LEAST_BLOCKS, 1)
    block, first = np.zeros(days.size, int), 0
    for i in range(1, days.size):
        is_full = i - first >= most or (i - first >= least and days[i] - days[first] >= horizon)
        first = i if is_full else first
        block[i] = block[i - 1] + is_full
    of_case = np.arange(len(data)) % (block[-1] + 1)
    of_case[is_dated] = block[codes]
    return list(rows_by_label(of_case).values())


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
    if not _is_dated(objective) or len(blocks := date_blocks(objective.data)) < 2:
        return np.empty((x.size, 0))
    shared, covariance = gaussian.shared, gaussian.shared_covariance()
    covariance[objective.coefficients.scales] = 0.0  # the loss does not depend on them
    variances, axes = np.linalg.eigh(covariance[:shared])
    kept = variances > 1e-12 * variances.max()  # constraints leave none in some directions
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    directions = covariance @ whitening  # along these the posterior's precision is the identity

    values, slopes = posterior.values(x), posterior.learning_rate * posterior.slopes(x)
    gradient, scores = np.empty(x.size), np.empty((len(blocks), kept.sum()))
    for score, arrays in zip(
        scores, objective.design.arrays_by(objective.data, blocks), strict=True
    ):
        objective.loss(arrays, values, gradient)
        score[:] = (gradient * slopes) @ directions
    observed = _covariance_of_sum(scores)
    assumed = np.eye(kept.sum()) - directions.T @ posterior.prior_curvature_times(x, directions)
    # With few blocks for the coefficients, J is drawn towards the multiple of H of the same size.
    freedom = max(np.trace(assumed), 1e-3)
    weight = freedom / (freedom + len(blocks))
    shrunk = (1 - weight) * observed + weight * assumed * np.trace(observed) / freedom
    added, axes = np.linalg.eigh((shrunk - assumed + (shrunk - assumed).T) / 2)
    # Shared weather never adds information, so no direction is made narrower.
    return directions @ (axes * np.sqrt(np.maximum(added, 0))) @ axes.T


def with_dependence(objective: Objective, draws: Floats, seed: int, runner: Runner) -> Floats:
    """A sampler's draws, of any shape, brought to the sandwich's covariance."""
    if not _is_dated(objective):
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
