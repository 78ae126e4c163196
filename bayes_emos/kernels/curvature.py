"""The Hessian of any additive model's loss.

It is found in three steps: in the family's parameters, by differences of the loss's exact gradient;
from there in the linear predictors, by the chain rule; and from those in the coefficients.
"""

from functools import cache

import numpy as np

from bayes_emos.arrays import Floats, Integers, Mask
from bayes_emos.kernels.chunks import CHUNK, copy, dot
from bayes_emos.kernels.compiler import Kernel, kernel
from bayes_emos.kernels.elementary import log
from bayes_emos.kernels.program import (
    ADD,
    CENTRE,
    DIVIDE,
    EXP,
    INDEXED,
    INTERCEPT,
    MULTIPLY,
    POWER,
    ModelArrays,
    new_registers,
    run_backwards,
    run_forwards,
)

_RELATIVE_STEP = 1e-5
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
def _linear_predictors(program: Integers, registers: int) -> Integers:
    """For each register, its number among those that sum terms; or -1."""
    numbers, count = np.full(registers, -1), 0
    for j in range(len(program)):
        if INTERCEPT <= program[j, 0] <= INDEXED and numbers[program[j, 1]] < 0:
            numbers[program[j, 1]] = count
            count += 1
    return numbers


@kernel
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = left[i] * right[i]


@kernel
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] += left[i] * right[i]


@kernel
def _partials(operation: int, x: Floats, y: Floats, out: Floats) -> Floats:
    """The derivatives of ``out``, an operation on ``x`` and ``y``: in x, y, xx, xy and yy."""
    rows = np.zeros((5, x.size))
    d_x, d_y, d_xx, d_xy, d_yy = rows[0], rows[1], rows[2], rows[3], rows[4]
    if operation == ADD:
        d_x[:] = 1.0
    elif operation == MULTIPLY:
        copy(y, d_x)
        copy(x, d_y)
        d_xy[:] = 1.0
    elif operation == DIVIDE:
        for i in range(x.size):
            d_x[i] = 1 / y[i]
        for i in range(x.size):
            d_y[i], d_xy[i] = -out[i] * d_x[i], -d_x[i] * d_x[i]
        for i in range(x.size):
            d_yy[i] = -2 * d_y[i] * d_x[i]
    elif operation == POWER:
        logs = np.empty(x.size)
        for i in range(x.size):
            logs[i] = log(x[i])
        for i in range(x.size):
            if x[i] != 0.0:
                ratio = out[i] / x[i]
                d_x[i], d_y[i] = ratio * y[i], out[i] * logs[i]
                d_xx[i], d_yy[i] = d_x[i] * (y[i] - 1) / x[i], d_y[i] * logs[i]
                d_xy[i] = ratio * (1 + y[i] * logs[i])
    else:
        copy(out, d_x)
        copy(out, d_xx)
    return rows


@kernel
def _add_outer(
    factor: Floats, left: int, right: int, slopes: Floats, depends: Mask, hessians: Floats
) -> None:
    """Add ``factor`` times the outer product of two registers' slopes, in the lower triangle."""
    scaled = np.empty(factor.size)
    for a in range(len(hessians)):
        if depends[left, a]:
            _multiply(factor, slopes[left, a], scaled)
            for b in range(a + 1):
                if depends[right, b]:
                    _add_product(scaled, slopes[right, b], hessians[a, b])


@kernel
def _add_chain_rule(
    program: Integers,
    registers: Floats,
    d_loss: Floats,
    in_parameters: Floats,
    predictors: Integers,
    hessians: Floats,
) -> None:
    """Add each case's Hessian in the linear predictors, from that ``in_parameters``.

    That is ``Jᵀ H J`` for the parameters, and the same for each operation with its own second
    derivatives, times the loss's derivative in its result. ``J`` holds the registers' slopes in the
    linear predictors. Each register depends on only a few of those, and the others are skipped.
    """
    count, size = len(hessians), registers.shape[1]
    slopes, factor = np.empty((len(registers), count, size)), np.empty(size)
    depends = np.zeros((len(registers), count), np.bool_)
    for register, a in enumerate(predictors):
        if a >= 0:
            slopes[register, a], depends[register, a] = 1.0, True
    for j in range(len(program)):
        operation, target, operands = program[j, 0], program[j, 1], program[j, 2:4]
        if operation < ADD or operation == CENTRE:
            continue
        x, y = registers[operands[0]], registers[operands[1]]
        partials = _partials(operation, x, y, registers[target])
        arity = 1 if operation in (ADD, EXP) else 2
        for k in range(arity):
            for a in range(count):
                if depends[operands[k], a]:
                    if not depends[target, a]:
                        slopes[target, a], depends[target, a] = 0.0, True
                    _add_product(partials[k], slopes[operands[k], a], slopes[target, a])
            for other in range(arity):
                second = partials[2 + k + other]
                if dot(second, second) != 0.0:  # most are 0 for every case
                    _multiply(second, d_loss[target], factor)
                    _add_outer(factor, operands[k], operands[other], slopes, depends, hessians)
    for row in range(len(in_parameters)):
        for other in range(len(in_parameters)):
            _add_outer(in_parameters[row, other], row, other, slopes, depends, hessians)


@kernel
def _design_rows(
    arrays: ModelArrays, start: int, size: int, units: Floats, predictors: Integers, shared: int
) -> tuple[Floats, Integers, Integers]:
    """A chunk's design matrix, in ``units``: its rows, their coefficients and linear predictors.

    The first rows are those of the shared coefficients, with the predictor -1 if one has no part in
    these cases. Each further row is of a sparse term, whose coefficient differs from case to case.
    """
    program, count = arrays.program, shared
    for j in range(len(program)):
        count += INTERCEPT <= program[j, 0] <= INDEXED and program[j, 2] >= shared
    rows, indices = np.zeros((count, size)), np.empty((count - shared, size), np.int64)
    owners, sparse, ones, zeros = np.full(count, -1), shared, np.ones(size), np.zeros(size)
    for j in range(len(program)):
        operation, first = program[j, 0], program[j, 2]
        if not INTERCEPT <= operation <= INDEXED:
            continue
        weights = ones if operation == INTERCEPT else arrays.columns[program[j, 3], start:]
        offsets = arrays.columns[program[j, 4], start:] if operation == INDEXED else zeros
        owner = predictors[program[j, 1]]
        if first >= shared:
            for i in range(size):
                index = first + int(offsets[i])
                indices[sparse - shared, i] = index
                rows[sparse, i] = weights[i] * units[index]
            owners[sparse] = owner
            sparse += 1
        elif operation == INDEXED:
            for i in range(size):
                index = first + int(offsets[i])
                rows[index, i] += weights[i] * units[index]
                owners[index] = owner
        else:
            for i in range(size):
                rows[first, i] = weights[i] * units[first]
            owners[first] = owner
    return rows, indices, owners


@kernel
def _run_bounds(left: Integers, right: Integers) -> Integers:
    """The start of each run of cases in which neither index changes, and the end of the last."""
    bounds, count = np.zeros(left.size + 1, np.int64), 1
    for i in range(1, left.size + 1):
        if i == left.size or left[i] != left[i - 1] or right[i] != right[i - 1]:
            bounds[count] = i
            count += 1
    return bounds[:count]


def _dot_of_each_run(left: Floats, right: Floats, bounds: Integers, out: Floats) -> None:
    for run in range(bounds.size - 1):
        total = 0.0
        # Unsigned indices cannot wrap around, which lets the loop be vectorised.
        for i in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
            total += left[i] * right[i]
        out[run] = total


_sum_runs = kernel(_dot_of_each_run, reorder_sums=True)


@kernel
def _add_products(
    rows: Floats, indices: Integers, owners: Integers, hessians: Floats, dense: Floats
) -> tuple[Integers, Floats]:
    """Add ``X hessians Xᵀ`` to ``dense``, the matrix's columns for the shared coefficients.

    Returns the rest: the rows and columns, and the values, of entries that are to be summed.
    """
    shared, (sparse, size) = dense.shape[1], indices.shape
    pairs, values = np.empty((2, sparse**2 * size), np.int64), np.empty(sparse**2 * size)
    weighted, sums, filled = np.empty((len(hessians), size)), np.empty(size), 0
    for a, owner in enumerate(owners):
        if owner < 0:
            continue
        for other in range(len(hessians)):
            _multiply(hessians[max(owner, other), min(owner, other)], rows[a], weighted[other])
        if a < shared:
            for b in range(a + 1):
                if owners[b] >= 0:
                    total = dot(weighted[owners[b]], rows[b])
                    dense[a, b] += total
                    dense[b, a] += total * (a != b)
            continue
        own = indices[a - shared]
        bounds = _run_bounds(own, own)
        for b in range(shared):
            if owners[b] >= 0:
                _sum_runs(weighted[owners[b]], rows[b], bounds, sums)
                for run in range(bounds.size - 1):
                    dense[own[bounds[run]], b] += sums[run]
        for b in range(shared, len(rows)):
            theirs = indices[b - shared]
            bounds = _run_bounds(own, theirs)
            _sum_runs(weighted[owners[b]], rows[b], bounds, values[filled:])
            for i in bounds[:-1]:
                pairs[0, filled], pairs[1, filled] = own[i] - shared, theirs[i] - shared
                filled += 1
    return pairs[:, :filled].copy(), values[:filled].copy()


@cache
def summed_curvature(pointwise: Kernel) -> Kernel:
    """The kernel ``curvature(arrays, coefficients, units, exact, start, dense)`` for a chunk.

    Unless ``exact``, the outer product of each case's gradient stands in for its Hessian: that is
    cheaper, and positive even far from the optimum.
    """
    in_parameters = curvature_of(pointwise)

    def curvature(
        arrays: ModelArrays, values: Floats, units: Floats, exact: bool, start: int, dense: Floats
    ) -> tuple[Integers, Floats]:
        program, size = arrays.program, min(CHUNK, arrays.obs.size - start)
        registers, obs = new_registers(program, size), arrays.obs[start : start + size]
        run_forwards(arrays, values, start, registers)
        parameters = registers[: arrays.parameter_count]
        d_loss = run_backwards(program, registers, pointwise(parameters, obs)[1:])
        predictors = _linear_predictors(program, len(registers))
        hessians = np.zeros((predictors.max() + 1, predictors.max() + 1, size))
        if exact:
            own = in_parameters(parameters, obs)
            _add_chain_rule(program, registers, d_loss, own, predictors, hessians)
        else:
            for first, a in enumerate(predictors):
                for second, b in enumerate(predictors):
                    if 0 <= b <= a:
                        _multiply(d_loss[first], d_loss[second], hessians[a, b])
        rows, indices, owners = _design_rows(arrays, start, size, units, predictors, dense.shape[1])
        return _add_products(rows, indices, owners, hessians, dense)

    return kernel(curvature)
