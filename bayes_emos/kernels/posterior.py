"""The log posterior in the sampler's coordinates, as a C function that needs no interpreter.

A position ``p`` becomes the coefficients ``β = knee · softplus(centre + whitening p)``. Softplus
is a logarithm below the knee and a straight line above it, so the linear ridges between
coefficients stay linear, and ``whitening`` can undo them.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import Kernel, callback, kernel
from bayes_emos.kernels.regression import Problem


class Space(NamedTuple):
    """The sampler's coordinates, and the priors.

    A row of ``priors`` holds the factors of ``log β``, ``log² β``, ``β`` and ``β²`` in a log prior.
    """

    knee: Floats
    centre: Floats
    whitening: Floats
    priors: Floats


@kernel
def constrain(space: Space, position: Floats) -> tuple[Floats, Floats]:
    """The coefficients at ``position``, and the slope of each one's softplus."""
    size = position.size
    coefficients, slope = np.empty(size), np.empty(size)
    for i in range(size):
        x = space.centre[i]
        for j in range(size):
            x += space.whitening[i, j] * position[j]
        small = math.exp(-abs(x))
        coefficients[i] = space.knee[i] * (max(x, 0.0) + math.log1p(small))
        slope[i] = (1.0 if x > 0.0 else small) / (1.0 + small)
    return coefficients, slope


@kernel
def _log_prior(
    space: Space, coefficients: Floats, slope: Floats, d_loss: Floats, gradient: Floats
) -> float:
    """The log prior with its Jacobian. Writes the whole posterior's gradient in the position."""
    total = 0.0
    gradient[:] = 0.0
    for i, value in enumerate(coefficients):
        prior, log_value = space.priors[i], math.log(value)
        total += (prior[0] + prior[1] * log_value) * log_value + math.log(slope[i])
        total += (prior[2] + prior[3] * value) * value
        d_prior = (prior[0] + 2 * prior[1] * log_value) / value + prior[2] + 2 * prior[3] * value
        d_x = (d_prior - d_loss[i]) * space.knee[i] * slope[i] + 1.0 - slope[i]
        for j in range(gradient.size):
            gradient[j] += space.whitening[i, j] * d_x
    return total


@cache
def log_posterior(loss: Kernel) -> Kernel:
    """The kernel ``density(problem, space, position, gradient)``, up to a constant."""

    def density(problem: Problem, space: Space, position: Floats, gradient: Floats) -> float:
        coefficients, slope = constrain(space, position)
        d_loss = np.empty(position.size)
        total = loss(problem, coefficients, d_loss)
        return _log_prior(space, coefficients, slope, d_loss, gradient) - total

    return kernel(density, loss.__qualname__)


def address_table(problem: Problem, space: Space) -> Integers:
    """What the C functions take as user data. The arrays must outlive the sampling."""
    addresses = [array.ctypes.data for array in (*problem, *space)]
    return np.array([*addresses, problem.obs.size], dtype=np.int64)


@intrinsic
def _pointer(_context: Any, _address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@kernel
def _unpack(table: Integers, size: int) -> tuple[Problem, Space]:
    cases = table[7]
    problem = Problem(
        carray(_pointer(table[0]), (size, cases), np.float64),
        carray(_pointer(table[1]), size, np.int64),
        carray(_pointer(table[2]), cases, np.float64),
    )
    space = Space(
        carray(_pointer(table[3]), size, np.float64),
        carray(_pointer(table[4]), size, np.float64),
        carray(_pointer(table[5]), (size, size), np.float64),
        carray(_pointer(table[6]), (size, 4), np.float64),
    )
    return problem, space


@cache
def sampler_callbacks(loss: Kernel) -> tuple[CFunc, CFunc]:
    """The two C functions that nutpie calls: the log density, and the coefficients of a draw."""
    density = log_posterior(loss)

    def evaluate(size: int, position: Any, gradient: Any, value: Any, table: Any) -> int:
        problem, space = _unpack(carray(table, 8), size)
        slopes = carray(gradient, size)
        value[0] = density(problem, space, carray(position, size), slopes)
        # A positive code makes the step a divergence, and sampling goes on.
        return 0 if math.isfinite(value[0] + slopes.sum()) else 1

    def expand(size: int, _size: int, position: Any, out: Any, table: Any) -> int:
        _, space = _unpack(carray(table, 8), size)
        for i, value in enumerate(constrain(space, carray(position, size))[0]):
            out[i] = value
        return 0

    count, floats, table = types.int64, types.CPointer(types.float64), types.CPointer(types.int64)
    return (
        callback(evaluate, count(count, floats, floats, floats, table), loss.__qualname__),
        callback(expand, count(count, count, floats, floats, table)),
    )
