"""The log posterior in the sampler's coordinates.

A position ``p`` becomes ``x = centre + whitening p``, and ``x`` is bent into each coefficient's
range. A non-negative one is ``knee · softplus(x)``. Softplus is a logarithm below the knee and a
straight line above it, so the linear ridges between coefficients stay linear, and ``whitening``
can undo them.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import Kernel, kernel
from bayes_emos.kernels.regression import Problem

NO_PARENT = -1


class Space(NamedTuple):
    """The sampler's coordinates, and the priors.

    Attributes
    ----------
    knee, centre, steps
        A value per coefficient. ``steps`` scales those that come after the whitened ones.
    whitening
        A square matrix over the first coefficients, those that all stations share.
    limits
        The two ends of each range: the whole line, from 0 up, or an interval.
    priors
        The factors of ``log r``, ``log² r``, ``r`` and ``r²`` in each log prior, where ``r`` is
        the coefficient, divided by its parent if it has one.
    parents, tilts
        The parent's index, and the power of the parent that multiplies the bent ``x``: 0 is the
        centred form of a hierarchy and 1 the non-centred.
    rate
        What multiplies the loss: 1 for a likelihood.
    """

    knee: Floats
    centre: Floats
    steps: Floats
    whitening: Floats
    limits: Floats
    priors: Floats
    parents: Integers
    tilts: Floats
    rate: float


@kernel
def constrain(space: Space, position: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients at ``position``, their slopes in ``x``, and the log slopes' derivatives."""
    size, shared = position.size, len(space.whitening)
    values, slopes, bends = np.empty(size), np.empty(size), np.zeros(size)
    for i in range(size):
        x = space.centre[i] + (0.0 if i < shared else space.steps[i] * position[i])
        for j in range(shared if i < shared else 0):
            x += space.whitening[i, j] * position[j]
        low, high = space.limits[i, 0], space.limits[i, 1]
        if low == -np.inf:
            values[i], slopes[i] = space.knee[i] * x, space.knee[i]
            continue
        small = math.exp(-abs(x))
        logistic = (1.0 if x > 0.0 else small) / (1.0 + small)
        if high == np.inf:
            values[i] = space.knee[i] * (max(x, 0.0) + math.log1p(small))
            slopes[i], bends[i] = space.knee[i] * logistic, 1.0 - logistic
        else:
            values[i] = low + (high - low) * logistic
            slopes[i], bends[i] = (high - low) * small / (1.0 + small) ** 2, 1.0 - 2.0 * logistic
    for i in range(size):
        if space.tilts[i]:
            factor = values[space.parents[i]] ** space.tilts[i]
            values[i] *= factor
            slopes[i] *= factor
    return values, slopes, bends


@kernel
def _add_log_prior(space: Space, values: Floats, d_values: Floats) -> float:
    """The log prior. Its gradient is added to ``d_values``."""
    total = 0.0
    for i in range(values.size):
        prior, parent = space.priors[i], space.parents[i]
        unit = 1.0 if parent == NO_PARENT else values[parent]
        r = values[i] / unit
        total += (prior[2] + prior[3] * r) * r
        d_r = prior[2] + 2 * prior[3] * r
        if prior[0] or prior[1]:
            log_r = math.log(r)
            total += (prior[0] + prior[1] * log_r) * log_r
            d_r += (prior[0] + 2 * prior[1] * log_r) / r
        d_values[i] += d_r / unit
        if parent != NO_PARENT:
            total -= math.log(unit)
            d_values[parent] -= (d_r * r + 1.0) / unit
    return total


@kernel
def _pull_back(
    space: Space, values: Floats, slopes: Floats, bends: Floats, d_values: Floats, gradient: Floats
) -> float:
    """The log Jacobian. Writes the whole posterior's gradient in the position."""
    total, shared = 0.0, len(space.whitening)
    for i in range(values.size):
        if space.tilts[i]:
            parent = space.parents[i]
            d_values[parent] += space.tilts[i] * (d_values[i] * values[i] + 1.0) / values[parent]
    gradient[:] = 0.0
    for i in range(values.size):
        total += math.log(slopes[i])
        d_x = d_values[i] * slopes[i] + bends[i]
        if i >= shared:
            gradient[i] = space.steps[i] * d_x
        for j in range(shared if i < shared else 0):
            gradient[j] += space.whitening[i, j] * d_x
    return total


@cache
def log_posterior(loss: Kernel) -> Kernel:
    """The kernel ``density(problem, space, position, gradient)``, up to a constant."""

    def density(problem: Problem, space: Space, position: Floats, gradient: Floats) -> float:
        values, slopes, bends = constrain(space, position)
        d_values = np.empty(position.size)
        total = -space.rate * loss(problem, values, d_values)
        for i in range(position.size):
            d_values[i] *= -space.rate
        total += _add_log_prior(space, values, d_values)
        return total + _pull_back(space, values, slopes, bends, d_values, gradient)

    return kernel(density, loss.__qualname__)
