"""The log posterior as C functions, which a sampler calls without the interpreter."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import carray, types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import Kernel, callback, kernel
from bayes_emos.kernels.posterior import Space, constrain, log_posterior
from bayes_emos.kernels.regression import Problem

_TABLE_SHAPE = (len(Problem._fields) + len(Space._fields), 3)


def address_table(problem: Problem, space: Space) -> tuple[Integers, list[np.ndarray]]:
    """The C functions' user data, and the arrays that it points to, which must outlive it."""
    arrays = [np.ascontiguousarray(part) for part in (*problem, *space)]
    return np.array([(a.ctypes.data, a.shape[0], a.shape[-1]) for a in arrays], np.int64), arrays


@intrinsic
def _pointer(_context: Any, _address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@kernel
def _vector(entry: Integers) -> Floats:
    return carray(_pointer(entry[0]), entry[1], np.float64)


@kernel
def _matrix(entry: Integers) -> Floats:
    return carray(_pointer(entry[0]), (entry[1], entry[2]), np.float64)


@kernel
def _unpack(table: Integers) -> tuple[Problem, Space]:
    problem = Problem(_matrix(table[0]), _matrix(table[1]).view(np.int64), _vector(table[2]))
    space = Space(
        _vector(table[3]),
        _vector(table[4]),
        _vector(table[5]),
        _matrix(table[6]),
        _matrix(table[7]),
        _matrix(table[8]),
        _vector(table[9]).view(np.int64),
        _vector(table[10]),
        _vector(table[11])[0],
    )
    return problem, space


@cache
def sampler_callbacks(loss: Kernel) -> tuple[CFunc, CFunc]:
    """The two C functions that nutpie calls: the log density, and the coefficients of a draw."""
    density = log_posterior(loss)

    def evaluate(size: int, position: Any, gradient: Any, value: Any, table: Any) -> int:
        problem, space = _unpack(carray(table, _TABLE_SHAPE))
        slopes = carray(gradient, size)
        value[0] = density(problem, space, carray(position, size), slopes)
        # A positive code makes the step a divergence, and sampling goes on.
        return 0 if math.isfinite(value[0] + slopes.sum()) else 1

    def expand(size: int, _size: int, position: Any, out: Any, table: Any) -> int:
        _, space = _unpack(carray(table, _TABLE_SHAPE))
        for i, value in enumerate(constrain(space, carray(position, size))[0]):
            out[i] = value
        return 0

    count, floats, table = types.int64, types.CPointer(types.float64), types.CPointer(types.int64)
    return (
        callback(evaluate, count(count, floats, floats, floats, table), loss.__qualname__),
        callback(expand, count(count, count, floats, floats, table)),
    )
