"""The likelihood of gamma BMA in its weights and variance coefficients, components summed out.

The arrays have the wet cases first, and the observations' cube roots. Their columns are three
blocks with a row per member: the probability of the case's being dry or wet, whichever it was; the
gamma's mean; and the forecast. A missing member has probability NaN. A row of the program holds
the index of that member's weight, and the last two coefficients are ``c0`` and ``c1``.
"""

import math

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.chunks import CHUNK, dot
from bayes_emos.kernels.compiler import kernel
from bayes_emos.kernels.elementary import LIFT, exp, log, stirling
from bayes_emos.kernels.program import ModelArrays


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
def _chunk_loss(
    arrays: ModelArrays, values: Floats, gradient: Floats, start: int, stop: int
) -> float:
    """The loss of cases that are all wet or all dry."""
    columns, program, root = arrays.columns, arrays.program, arrays.obs[start:stop]
    members, size, wet = len(program), stop - start, arrays.obs[start] > 0.0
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
        weight = values[program[m, 0]]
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
        weight, row, slope = values[program[m, 0]], density[m], d_variance[m]
        gradient[program[m, 0]] += dot(present[m], weight_sum) - dot(row, mixed)
        for i in range(size):
            pull[i] = weight * row[i] * slope[i]
        gradient[-2] -= dot(pull, mixed)
        for i in range(size):
            pull[i] *= mixed[i]
        gradient[-1] -= dot(pull, columns[2 * members + m, start:stop])
    return losses.sum()


@kernel
def loss(arrays: ModelArrays, values: Floats, gradient: Floats) -> float:
    """Minus the log-likelihood on the cube-root scale; overwrites ``gradient``.

    The likelihood sees only the ratios of the weights. The term ``n (T - 1 - log T)`` holds their
    total ``T`` near 1, and changes neither the optimum nor the posterior of the ratios.
    """
    cases, wet, members = arrays.obs.size, np.count_nonzero(arrays.obs), arrays.program[:, 0]
    total = 0.0
    for index in members:
        total += values[index]
    gradient[:] = 0.0
    for index in members:
        gradient[index] += cases * (1.0 - 1.0 / total)
    value = cases * (total - 1.0 - math.log(total))
    for first, last in ((0, wet), (wet, cases)):
        for start in range(first, last, CHUNK):
            value += _chunk_loss(arrays, values, gradient, start, min(start + CHUNK, last))
    return value
