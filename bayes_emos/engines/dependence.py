"""Intervals that allow for cases sharing their weather.

The likelihood takes cases as independent. With its curvature ``H``, the prior's ``S``, and the
covariance ``J`` of its gradient over blocks of dates, the estimate really varies as the sandwich
``(H+S)⁻¹ (J+S) (H+S)⁻¹``. Draws are stretched about their mean to that covariance.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.engines.threads import loss_and_gradient, summing
from bayes_emos.engines.unconstrained import UnconstrainedPosterior
from bayes_emos.model.objective import Objective

_MOST_BLOCKS = 150
_LEAST_BLOCKS = 12


def _is_dated(objective: Objective) -> bool:
    return objective.dependence == "dates" and not np.isnat(objective.data.dates).any()


def learning_rate_of(objective: Objective) -> float:
    """The power of the likelihood: ``1/√L`` where each observation recurs at ``L`` lead times.

    Those ``L`` errors are neither independent nor the same.
    """
    data = objective.data
    if not _is_dated(objective) or len(data.lead_times) < 2:
        return 1.0
    cases = pd.DataFrame({"date": data.dates, "station": data.stations, "lead": data.leads})
    distinct = len(cases.drop_duplicates(["date", "station"])) / len(cases.drop_duplicates())
    return distinct**0.5


def date_blocks(data: EnsembleData) -> list[Integers]:
    """The cases of each run of dates that is as long as the longest lead time, within reason."""
    days, codes = np.unique(data.dates.astype("datetime64[D]").astype(int), return_inverse=True)
    horizon = max(data.lead_times, default=0.0) // 24
    least, most = -(-days.size // _MOST_BLOCKS), max(days.size // _LEAST_BLOCKS, 1)
    block, first = np.zeros(days.size, int), 0
    for i in range(1, days.size):
        is_full = i - first >= most or (i - first >= least and days[i] - days[first] >= horizon)
        first = i if is_full else first
        block[i] = block[i - 1] + is_full
    return list(rows_by_label(block[codes]).values())


def widening(posterior: UnconstrainedPosterior, x: Floats) -> Callable[[Floats], Floats]:
    """The linear map of rows of offsets from ``x`` that gives them the sandwich's covariance.

    It acts on the shared coefficients, and random effects follow by their regression on those.
    """
    objective = posterior.objective
    if not _is_dated(objective) or len(blocks := date_blocks(objective.data)) < 2:
        return lambda offsets: offsets
    gaussian, loss_curvature = posterior.approximation(x, exact=True)
    shared, covariance = gaussian.shared, gaussian.shared_covariance()
    variances, axes = np.linalg.eigh(covariance[:shared])
    kept = variances > 1e-12 * variances.max()  # constraints leave none in some directions
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    directions = covariance @ whitening  # along these the posterior's precision is the identity

    values, slopes = posterior.values(x), posterior.learning_rate * posterior.jacobian(x)
    parts = (objective.design.arrays(objective.data[rows]) for rows in blocks)
    scores = np.array(
        [
            (loss_and_gradient(objective.loss, values, part)[1:] * slopes) @ directions
            for part in parts
        ]
    )
    observed = np.atleast_2d(np.cov(scores.T)) * len(blocks)
    assumed = directions.T @ (loss_curvature @ directions)
    # With few blocks for the coefficients, J is drawn towards the multiple of H of the same size.
    freedom = max(np.trace(assumed), 1e-3)
    weight = freedom / (freedom + len(blocks))
    shrunk = (1 - weight) * observed + weight * assumed * np.trace(observed) / freedom
    excess, axes = np.linalg.eigh((shrunk - assumed + (shrunk - assumed).T) / 2)
    # Shared weather never adds information, so no direction is made narrower.
    stretch = (axes * (np.sqrt(1 + np.maximum(excess, 0)) - 1)) @ axes.T
    return lambda offsets: offsets + offsets[:, :shared] @ whitening @ stretch @ directions.T


def widened(objective: Objective, draws: Floats, threads: int) -> Floats:
    """A sampler's draws, of any shape, stretched to the sandwich's covariance."""
    if not _is_dated(objective):
        return draws
    rows = draws.reshape(-1, draws.shape[-1])
    spread = np.maximum(rows.std(axis=0), 1e-9 * objective.coefficients.step_scale)
    with summing(objective.arrays, threads) as summed:
        posterior = UnconstrainedPosterior(objective, summed, spread, learning_rate_of(objective))
        positions = posterior.position(rows)
        mean = positions.mean(axis=0)
        moved = posterior.values(mean + widening(posterior, mean)(positions - mean))
    return objective.design.canonical(moved).reshape(draws.shape)
