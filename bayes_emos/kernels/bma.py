"""The likelihood of gamma BMA in its weights and variance coefficients, components summed out.

The :class:`Problem` has the wet cases first, and the observations' cube roots. Its columns are
three blocks with a row per member: the probability of the case's being dry or wet, whichever it
was; the gamma's mean; and the forecast. A missing member has probability NaN. A row of its terms
holds the index of that member's weight, and the last two coefficients are ``c0`` and ``c1``.
"""

import math

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import kernel
from bayes_emos.kernels.elementary import LIFT, exp, log, stirling
from bayes_emos.kernels.regression import BLOCK, Problem, dot


@kernel
def _log_gamma_density(
    root: Floats, mean: Floats, forecast: Floats, c: Floats, value: Floats, d_variance: Floats
) -> None:
    """Write ``log(root · density)`` and its derivative in the variance ``c0 + c1 f``."""
    k, rate = np.empty(root.size), np.empty(root.size)
    for i in range(root.size):
        rate[i] = mean[i] / (c[0] + c[1] * forecast[i])
        k[i] = mean[i] * rate[i]
    for i in range(root.size):
        value[i], d_variance[i] = stirling(k[i])
    for i in range(root.size):
        z, u = root[i] * rate[i], k[i] + LIFT
        log_ratio = log(z / u)
        value[i] += k[i] * log_ratio - (z - u)
        d_variance[i] = (z - k[i] * (1.0 + log_ratio - d_variance[i])) * rate[i] / mean[i]


@kernel
def _block_loss(problem: Problem, values: Floats, gradient: Floats, start: int, stop: int) -> float:
    """The loss of cases that are all wet or all dry."""
    columns, terms, root = problem.columns, problem.terms, problem.obs[start:stop]
    members, size, wet = len(terms), stop - start, problem.obs[start] > 0.0
    density, d_variance = np.zeros((members, size)), np.zeros((members, size))
    highest = np.full(size, -np.inf if wet else 0.0)
    for m in range(members if wet else 0):
        mean, forecast = columns[members + m, start:stop], columns[2 * members + m, start:stop]
        row, chance = density[m], columns[m, start:stop]
        _log_gamma_density(root, mean, forecast, values[-2:], row, d_variance[m])
        for i in range(size):
            highest[i] = row[i] if (row[i] > highest[i]) & (chance[i] >= 0.0) else highest[i]

    mixed, present, weight_sum = np.zeros(size), np.empty((members, size)), np.zeros(size)
    for m in range(members):
        weight = values[terms[m, 0]]
        row = density[m]
        there = present[m]
        chance = columns[m, start:stop]
        for i in range(size):
            there[i] = 1.0 if chance[i] >= 0.0 else 0.0
            row[i] = chance[i] * exp(row[i] - highest[i]) if chance[i] >= 0.0 else 0.0
        for i in range(size):
            mixed[i] += weight * row[i]
            weight_sum[i] += weight * there[i]

    losses, pull = np.empty(size), np.empty(size)
    for i in range(size):
        losses[i] = log((root[i] if wet else 1.0) * weight_sum[i] / mixed[i]) - highest[i]
        mixed[i], weight_sum[i] = 1.0 / mixed[i], 1.0 / weight_sum[i]
    for m in range(members):
        weight, row, slope = values[terms[m, 0]], density[m], d_variance[m]
        gradient[terms[m, 0]] += dot(present[m], weight_sum) - dot(row, mixed)
        for i in range(size):
            pull[i] = weight * row[i] * slope[i]
        gradient[-2] -= dot(pull, mixed)
        for i in range(size):
            pull[i] *= mixed[i]
        gradient[-1] -= dot(pull, columns[2 * members + m, start:stop])
    return losses.sum()


@kernel
def loss(problem: Problem, values: Floats, gradient: Floats) -> float:
    """Minus the log-likelihood on the cube-root scale; overwrites ``gradient``.

    The likelihood sees only the ratios of the weights. The term ``n (T - 1 - log T)`` holds their
    total ``T`` near 1, and changes neither the optimum nor the posterior of the ratios.
    """
    cases, wet, members = problem.obs.size, np.count_nonzero(problem.obs), problem.terms[:, 0]
    total = 0.0
    for index in members:
        total += values[index]
    gradient[:] = 0.0
    for index in members:
        gradient[index] += cases * (1.0 - 1.0 / total)
    value = cases * (total - 1.0 - math.log(total))
    for first, last in ((0, wet), (wet, cases)):
        for start in range(first, last, BLOCK):
            value += _block_loss(problem, values, gradient, start, min(start + BLOCK, last))
    return value
