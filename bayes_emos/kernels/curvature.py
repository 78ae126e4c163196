"""Second derivatives of any pointwise loss, by differences of its exact gradient."""

from functools import cache

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.chunks import CHUNK, copy, sum_of
from bayes_emos.kernels.compiler import Kernel, kernel
from bayes_emos.kernels.program import (
    INDEXED,
    INTERCEPT,
    ModelArrays,
    new_registers,
    run_backwards,
    run_forwards,
)

_RELATIVE_STEP = 1e-5
_FORWARD_STEP = 1e-7
_LEAST_SIZE = 1e-4  # for a parameter that may pass through 0


@cache
def curvature_of(pointwise: Kernel) -> Kernel:
    """The kernel ``curvature(parameters, y)``, of shape ``(parameter, parameter, case)``.

    Parameters in which the loss gives no derivative are constants, and are left out.
    """

    def curvature(parameters: Floats, y: Floats) -> Floats:
        count = len(pointwise(np.empty((len(parameters), 0)), y[:0])) - 1
        out, moved = np.zeros((count, count, y.size)), parameters.copy()
        for row in range(count):
            for sign in (1.0, -1.0):
                for i in range(y.size):
                    step = _RELATIVE_STEP * (abs(parameters[row, i]) + _LEAST_SIZE)
                    moved[row, i] = parameters[row, i] + sign * step
                losses = pointwise(moved, y)
                for other in range(count):
                    for i in range(y.size):
                        step = moved[row, i] - parameters[row, i]
                        out[row, other, i] += 0.5 * losses[other + 1, i] / step
            for i in range(y.size):
                moved[row, i] = parameters[row, i]
        return out

    return kernel(curvature)


@kernel
def _linear_instructions(program: Integers) -> Integers:
    return np.array([j for j in range(len(program)) if INTERCEPT <= program[j, 0] <= INDEXED])


@kernel
def _add_products(
    arrays: ModelArrays,
    start: int,
    weights: Floats,
    slot_of: Integers,
    units: Floats,
    dense: Floats,
) -> tuple[Integers, Floats]:
    """Add ``Xᵀ weights X`` of a chunk to ``dense``, the matrix's columns for shared coefficients.

    Each column of ``X`` is multiplied by its coefficient's entry in ``units``.
    Returns the rest: the rows and columns, and the values, of entries that are to be summed.
    """
    program, size, shared = arrays.program, weights.shape[2], dense.shape[1]
    entries = _linear_instructions(program)
    basis, index = np.ones((entries.size, size)), np.empty((entries.size, size), np.int64)
    sparse = 0
    for a, j in enumerate(entries):
        sparse += program[j, 2] >= shared
        if program[j, 0] != INTERCEPT:
            copy(arrays.columns[program[j, 3], start:], basis[a])
        for i in range(size):
            offset = arrays.columns[program[j, 4], start + i] if program[j, 0] == INDEXED else 0.0
            index[a, i] = program[j, 2] + int(offset)
            basis[a, i] *= units[index[a, i]]

    pairs, values = np.empty((2, sparse**2 * size), np.int64), np.empty(sparse**2 * size)
    weighted, filled = np.empty(size), 0
    for a, j in enumerate(entries):
        for b, k in enumerate(entries):
            both_shared = program[j, 2] < shared and program[k, 2] < shared
            if (both_shared and b > a) or program[j, 2] < shared <= program[k, 2]:
                continue  # the matrix is symmetric
            row, left, right = (
                weights[slot_of[program[j, 1]], slot_of[program[k, 1]]],
                basis[a],
                basis[b],
            )
            count = size if program[j, 0] == INDEXED or program[k, 0] == INDEXED else 1
            for i in range(size):
                weighted[i] = row[i] * left[i] * right[i]
            if count == 1:
                weighted[0] = sum_of(weighted)
            rows, columns = index[a], index[b]
            if program[k, 2] >= shared:
                for i in range(count):
                    if i and rows[i] == rows[i - 1] and columns[i] == columns[i - 1]:
                        values[filled - 1] += weighted[i]
                        continue
                    pairs[0, filled], pairs[1, filled] = rows[i] - shared, columns[i] - shared
                    values[filled] = weighted[i]
                    filled += 1
                continue
            run = 0.0  # summed in a register, for as long as the cases share their entry
            for i in range(count):
                run += weighted[i]
                if i + 1 == count or rows[i + 1] != rows[i] or columns[i + 1] != columns[i]:
                    dense[rows[i], columns[i]] += run
                    run = 0.0
            for i in range(count if both_shared and a != b else 0):
                dense[columns[i], rows[i]] += weighted[i]
    return pairs[:, :filled].copy(), values[:filled].copy()


@cache
def _slopes_of(pointwise: Kernel) -> Kernel:
    def slopes(arrays: ModelArrays, values: Floats, start: int, registers: Floats) -> Floats:
        run_forwards(arrays, values, start, registers)
        obs = arrays.obs[start : start + registers.shape[1]]
        losses = pointwise(registers[: arrays.parameter_count], obs)
        return run_backwards(arrays.program, registers, losses[1:])

    return kernel(slopes)


@cache
def summed_curvature(pointwise: Kernel) -> Kernel:
    """The kernel ``curvature(arrays, coefficients, units, exact, start, dense)`` for a chunk.

    It works in the linear predictors, and so costs no more for many coefficients than for few.
    Unless ``exact``, the outer product of each case's gradient stands in for its Hessian: that is
    cheaper, and positive even far from the optimum.
    """
    slopes_at = _slopes_of(pointwise)

    def curvature(
        arrays: ModelArrays, values: Floats, units: Floats, exact: bool, start: int, dense: Floats
    ) -> tuple[Integers, Floats]:
        program, size = arrays.program, min(CHUNK, arrays.obs.size - start)
        registers = new_registers(program, size)
        slopes = slopes_at(arrays, values, start, registers)
        slot_of, slots = np.full(len(registers), -1), [0][:0]
        for j in _linear_instructions(program):
            if slot_of[program[j, 1]] < 0:
                slot_of[program[j, 1]] = len(slots)
                slots.append(program[j, 1])
        weights, steps = np.empty((len(slots), len(slots), size)), np.empty(size)
        for a, slot in enumerate(slots):
            moved = slopes
            if exact:
                shifted = new_registers(program, size)
                for i in range(size):
                    shifted[slot, i] = steps[i] = _FORWARD_STEP * (abs(registers[slot, i]) + 0.01)
                moved = slopes_at(arrays, values, start, shifted)
            for b, other in enumerate(slots):
                out, here, there, own = weights[a, b], slopes[other], moved[other], slopes[slot]
                for i in range(size):
                    out[i] = (there[i] - here[i]) / steps[i] if exact else own[i] * here[i]
        return _add_products(arrays, start, weights, slot_of, units, dense)

    return kernel(curvature)
