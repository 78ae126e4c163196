"""The log posterior in unconstrained coordinates.

A position ``p`` becomes ``x = centre + whitening p``, and ``x`` is mapped into each coefficient's
range. A non-negative one is ``scale · softplus(x)``. Softplus is exponential below 0 and a straight
line above it, so the linear ridges between coefficients stay linear, and ``whitening`` can undo
them.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.chunks import dot
from bayes_emos.kernels.compiler import Kernel, kernel
from bayes_emos.kernels.program import ModelArrays

NO_PARENT = -1


class PriorArrays(NamedTuple):
    """The prior of all coefficients, in their ratios ``r`` to their parents.

    Attributes
    ----------
    parents
        The index of the coefficient that scales each one, or ``NO_PARENT``.
    factors
        Of ``log r``, ``log² r``, ``r`` and ``r²`` in each one's log density.
    pairs, precision
        The rows and columns, and the values, of a sparse symmetric ``K``. It adds ``-r K r / 2``.
    """

    parents: Integers
    factors: Floats
    pairs: Integers
    precision: Floats


class Transform(NamedTuple):
    """The map from a sampler's position to the coefficients.

    Attributes
    ----------
    scale, centre, step_scale
        A value per coefficient. ``step_scale`` takes the place of whitening for the last ones.
    whitening
        A square matrix over the first coefficients.
    limits
        The two ends of each range: the whole line, from 0 up, or an interval.
    non_centring
        The power of its parent that multiplies each one: 0 is the centred form of a hierarchy,
        and 1 the non-centred.
    """

    scale: Floats
    centre: Floats
    step_scale: Floats
    whitening: Floats
    limits: Floats
    non_centring: Floats


@kernel
def constrain(
    transform: Transform, parents: Integers, position: Floats
) -> tuple[Floats, Floats, Floats]:
    """The coefficients, the Jacobian's diagonal in ``x``, and the derivatives of its logarithm."""
    size, whitened = position.size, len(transform.whitening)
    values, jacobian, d_log_jacobian = np.empty(size), np.empty(size), np.zeros(size)
    for i in range(size):
        if i < whitened:
            x = transform.centre[i] + dot(transform.whitening[i], position)
        else:
            x = transform.centre[i] + transform.step_scale[i] * position[i]
        low, high, scale = transform.limits[i, 0], transform.limits[i, 1], transform.scale[i]
        if low == -np.inf:
            values[i], jacobian[i] = scale * x, scale
            continue
        small = math.exp(-abs(x))
        logistic = (1.0 if x > 0.0 else small) / (1.0 + small)
        if high == np.inf:
            values[i] = scale * (max(x, 0.0) + math.log1p(small))
            jacobian[i], d_log_jacobian[i] = scale * logistic, 1.0 - logistic
        else:
            values[i] = low + (high - low) * logistic
            jacobian[i] = (high - low) * small / (1.0 + small) ** 2
            d_log_jacobian[i] = 1.0 - 2.0 * logistic
    for i in range(size):
        if transform.non_centring[i]:
            factor = values[parents[i]] ** transform.non_centring[i]
            values[i] *= factor
            jacobian[i] *= factor
    return values, jacobian, d_log_jacobian


@kernel
def add_log_prior(prior: PriorArrays, values: Floats, gradient: Floats) -> float:
    """The log prior, up to a constant. Its gradient is added to ``gradient``."""
    total, ratios, d_ratios = 0.0, np.empty(values.size), np.empty(values.size)
    for i in range(values.size):
        factors, parent = prior.factors[i], prior.parents[i]
        r = ratios[i] = values[i] / (1.0 if parent == NO_PARENT else values[parent])
        total += (factors[2] + factors[3] * r) * r
        d_ratios[i] = factors[2] + 2 * factors[3] * r
        if factors[0] or factors[1]:
            log_r = math.log(r)
            total += (factors[0] + factors[1] * log_r) * log_r
            d_ratios[i] += (factors[0] + 2 * factors[1] * log_r) / r
    for n in range(prior.precision.size):
        i, pull = prior.pairs[0, n], prior.precision[n] * ratios[prior.pairs[1, n]]
        total -= 0.5 * pull * ratios[i]
        d_ratios[i] -= pull
    for i in range(values.size):
        parent = prior.parents[i]
        if parent == NO_PARENT:
            gradient[i] += d_ratios[i]
        else:
            total -= math.log(values[parent])
            gradient[i] += d_ratios[i] / values[parent]
            gradient[parent] -= (d_ratios[i] * ratios[i] + 1.0) / values[parent]
    return total


@kernel
def _pull_back(
    transform: Transform,
    parents: Integers,
    constrained: tuple[Floats, Floats, Floats],
    d_values: Floats,
    gradient: Floats,
) -> float:
    """The log Jacobian. Writes the whole posterior's gradient in the position."""
    values, jacobian, d_log_jacobian = constrained
    total, whitened = 0.0, len(transform.whitening)
    for i in range(values.size):
        if transform.non_centring[i]:
            pull = transform.non_centring[i] * (d_values[i] * values[i] + 1.0)
            d_values[parents[i]] += pull / values[parents[i]]
    gradient[:] = 0.0
    for i in range(values.size):
        total += math.log(jacobian[i])
        d_x = d_values[i] * jacobian[i] + d_log_jacobian[i]
        if i >= whitened:
            gradient[i] = transform.step_scale[i] * d_x
        for j in range(whitened if i < whitened else 0):
            gradient[j] += transform.whitening[i, j] * d_x
    return total


class PosteriorArrays(NamedTuple):
    """``prior · exp(-learning_rate · loss)`` as the kernels take it. A likelihood's rate is 1."""

    model: ModelArrays
    prior: PriorArrays
    transform: Transform
    learning_rate: float


@cache
def log_posterior(loss: Kernel) -> Kernel:
    """The kernel ``density(posterior, position, gradient)``, up to a constant."""

    def density(posterior: PosteriorArrays, position: Floats, gradient: Floats) -> float:
        model, prior, transform, learning_rate = posterior
        constrained = constrain(transform, prior.parents, position)
        d_values = np.empty(position.size)
        total = -learning_rate * loss(model, constrained[0], d_values)
        for i in range(position.size):
            d_values[i] *= -learning_rate
        total += add_log_prior(prior, constrained[0], d_values)
        return total + _pull_back(transform, prior.parents, constrained, d_values, gradient)

    return kernel(density)
