"""The log posterior as C functions, which a sampler calls without the interpreter."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic
from numpy.ctypeslib import as_ctypes

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.chunks import sum_of
from bayes_emos.kernels.compiler import Kernel, callback, kernel
from bayes_emos.kernels.posterior import (
    PosteriorArrays,
    PriorArrays,
    Transform,
    constrain,
    log_posterior,
)
from bayes_emos.kernels.program import ModelArrays

_TABLE_SHAPE = (len(ModelArrays._fields + PriorArrays._fields + Transform._fields) + 1, 3)


def address_table(posterior: PosteriorArrays) -> tuple[Integers, list[np.ndarray]]:
    """The C functions' user data, and the arrays that it points to, which must outlive it."""
    model, prior, transform, learning_rate = posterior
    arrays = [np.ascontiguousarray(part) for part in (*model, *prior, *transform, learning_rate)]
    return np.array([(a.ctypes.data, a.shape[0], a.shape[-1]) for a in arrays], np.int64), arrays


@intrinsic
def _pointer(_context: Any, _address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@kernel
def _vector(entry: Integers, dtype: Any) -> Any:
    return carray(_pointer(entry[0]), entry[1], dtype)


@kernel
def _matrix(entry: Integers, dtype: Any) -> Any:
    return carray(_pointer(entry[0]), (entry[1], entry[2]), dtype)


@kernel
def _unpack(table: Integers) -> PosteriorArrays:
    real, whole = np.float64, np.int64
    model = ModelArrays(
        _matrix(table[0], real),
        _matrix(table[1], whole),
        _vector(table[2], real),
        _vector(table[3], real),
        _vector(table[4], whole)[0],
    )
    prior = PriorArrays(
        _vector(table[5], whole),
        _matrix(table[6], real),
        _matrix(table[7], whole),
        _vector(table[8], real),
    )
    transform = Transform(
        _vector(table[9], real),
        _vector(table[10], real),
        _vector(table[11], real),
        _matrix(table[12], real),
        _matrix(table[13], real),
        _vector(table[14], real),
    )
    return PosteriorArrays(model, prior, transform, _vector(table[15], real)[0])


@cache
def sampler_callbacks(loss: Kernel) -> tuple[Any, Any]:
    """The two C functions that nutpie calls: the log density, and the coefficients of a draw."""
    density = log_posterior(loss)

    def evaluate(size: int, position: Any, gradient: Any, value: Any, table: Any) -> int:
        posterior = _unpack(carray(table, _TABLE_SHAPE))
        slopes = carray(gradient, size)
        value[0] = density(posterior, carray(position, size), slopes)
        # A positive code makes the step a divergence, and sampling goes on.
        return 0 if math.isfinite(value[0] + sum_of(slopes)) else 1

    def expand(size: int, _size: int, position: Any, out: Any, table: Any) -> int:
        _, prior, transform, _ = _unpack(carray(table, _TABLE_SHAPE))
        for i, value in enumerate(constrain(transform, prior.parents, carray(position, size))[0]):
            out[i] = value
        return 0

    count, floats, table = types.int64, types.CPointer(types.float64), types.CPointer(types.int64)
    return (
        callback(evaluate, count(count, floats, floats, floats, table)),
        callback(expand, count(count, count, floats, floats, table)),
    )


def density_by_callback(
    loss: Kernel, posterior: PosteriorArrays, position: Floats, gradient: Floats
) -> float:
    """The kernel of :func:`log_posterior`, without compiling it once more for Python."""
    (table, _kept_alive), value = address_table(posterior), np.empty(1)
    arrays: list[Any] = [np.array(position), gradient, value, table.ravel()]
    pointers = [as_ctypes(array) for array in arrays]
    sampler_callbacks(loss)[0].ctypes(position.size, *pointers)
    return float(value[0])
