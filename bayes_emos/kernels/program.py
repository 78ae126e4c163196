"""Any additive model as a short program, which is run forwards, and backwards for its gradient.

A register holds a value for each case of a chunk. An instruction is a row
``(operation, target, first, second, third)``, and adds this to the register ``target``:

    CONSTANT    constants[first]
    INTERCEPT   coefficients[first]
    DENSE       coefficients[first] · columns[second]
    INDEXED     coefficients[first + columns[third]] · columns[second]
    ADD         the register ``first``
    MULTIPLY, DIVIDE, POWER, EXP    that function of the registers ``first`` and ``second``

The first registers are the family's parameters. ``CENTRE`` is a constraint and no step: from the
``third`` coefficients that begin at ``first``, it subtracts the mean of the first ``second``.
Since the model is data here, a new term or link compiles nothing.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.chunks import CHUNK, copy, dot, sum_of
from bayes_emos.kernels.compiler import Kernel, kernel
from bayes_emos.kernels.elementary import exp, log

CONSTANT, INTERCEPT, DENSE, INDEXED, ADD, MULTIPLY, DIVIDE, POWER, EXP, CENTRE = range(10)


class ModelArrays(NamedTuple):
    """A model and its cases as the kernels take them. The last axis of ``columns`` is the case."""

    columns: Floats
    program: Integers
    constants: Floats
    obs: Floats
    parameter_count: int

    def take(self, cases: slice | Integers) -> "ModelArrays":
        """The same model on some of the cases."""
        columns = np.ascontiguousarray(self.columns[:, cases])
        return self._replace(columns=columns, obs=self.obs[cases].copy())


@kernel
def centre(program: Integers, values: Floats) -> None:
    """Apply the constraints to the coefficients."""
    for j in range(len(program)):
        if program[j, 0] == CENTRE:
            effects = values[program[j, 2] : program[j, 2] + program[j, 4]]
            mean = sum_of(effects[: program[j, 3]]) / program[j, 3]
            for i in range(effects.size):
                effects[i] -= mean


@kernel
def _centre_gradient(program: Integers, gradient: Floats) -> None:
    for j in range(len(program)):
        if program[j, 0] == CENTRE:
            slopes = gradient[program[j, 2] : program[j, 2] + program[j, 4]]
            share = sum_of(slopes) / program[j, 3]
            for i in range(program[j, 3]):
                slopes[i] -= share


@kernel
def new_registers(program: Integers, size: int) -> Floats:
    """Empty registers for ``size`` cases."""
    last = 0
    for j in range(len(program)):
        last = max(last, program[j, 1])
    return np.zeros((last + 1, size))


@kernel
def run_forwards(arrays: ModelArrays, values: Floats, start: int, registers: Floats) -> None:
    """Add to the ``registers`` what the program gives for their cases, from ``start`` on."""
    columns, program, constants = arrays.columns, arrays.program, arrays.constants
    size = registers.shape[1]
    for j in range(len(program)):
        operation, first, second = program[j, 0], program[j, 2], program[j, 3]
        out = registers[program[j, 1]]
        if operation <= INTERCEPT:
            value = constants[first] if operation == CONSTANT else values[first]
            for i in range(size):
                out[i] += value
        elif operation == DENSE:
            value, column = values[first], columns[second, start:]
            for i in range(size):
                out[i] += value * column[i]
        elif operation == INDEXED:
            column, index = columns[second, start:], columns[program[j, 4], start:]
            for i in range(size):
                out[i] += values[first + int(index[i])] * column[i]
        elif operation != CENTRE:
            x, y = registers[first], registers[second]
            if operation == ADD:
                for i in range(size):
                    out[i] += x[i]
            elif operation == MULTIPLY:
                for i in range(size):
                    out[i] += x[i] * y[i]
            elif operation == DIVIDE:
                for i in range(size):
                    out[i] += x[i] / y[i]
            elif operation == POWER:
                for i in range(size):
                    out[i] += exp(y[i] * log(x[i]))
            else:
                for i in range(size):
                    out[i] += exp(x[i])


@kernel
def run_backwards(program: Integers, registers: Floats, d_parameters: Floats) -> Floats:
    """The derivatives of a function of each case in all registers, from those in the parameters."""
    size, slopes = registers.shape[1], np.zeros(registers.shape)
    for row in range(len(d_parameters)):
        copy(d_parameters[row], slopes[row])
    for j in range(len(program) - 1, -1, -1):
        operation = program[j, 0]
        if operation < ADD or operation == CENTRE:
            continue
        d_out, d_x, d_y = slopes[program[j, 1]], slopes[program[j, 2]], slopes[program[j, 3]]
        # Only ADD shares its target with other instructions, so ``out`` is this step's result.
        out, x, y = registers[program[j, 1]], registers[program[j, 2]], registers[program[j, 3]]
        if operation == ADD:
            for i in range(size):
                d_x[i] += d_out[i]
        elif operation == MULTIPLY:
            for i in range(size):
                d_x[i] += d_out[i] * y[i]
            for i in range(size):
                d_y[i] += d_out[i] * x[i]
        elif operation == DIVIDE:
            for i in range(size):
                ratio = d_out[i] / y[i]
                d_x[i] += ratio
                d_y[i] -= ratio * out[i]
        elif operation == POWER:
            for i in range(size):
                d_x[i] += 0.0 if x[i] == 0.0 else d_out[i] * out[i] * y[i] / x[i]
            for i in range(size):
                d_y[i] += 0.0 if x[i] == 0.0 else d_out[i] * out[i] * log(x[i])
        else:
            for i in range(size):
                d_x[i] += d_out[i] * out[i]
    return slopes


@kernel
def _add_gradient(arrays: ModelArrays, slopes: Floats, start: int, gradient: Floats) -> None:
    columns, program = arrays.columns, arrays.program
    for j in range(len(program)):
        operation, first, slope = program[j, 0], program[j, 2], slopes[program[j, 1]]
        if operation == INTERCEPT:
            gradient[first] += sum_of(slope)
        elif operation == DENSE:
            gradient[first] += dot(slope, columns[program[j, 3], start:])
        elif operation == INDEXED:
            column, index = columns[program[j, 3], start:], columns[program[j, 4], start:]
            for i in range(slope.size):
                gradient[first + int(index[i])] += slope[i] * column[i]


@kernel
def parameters_by_draw(arrays: ModelArrays, draws: Floats, out: Floats) -> None:
    """Fill ``out``, of shape ``(parameter, draw, case)``, from draws that meet the constraints."""
    for start in range(0, out.shape[2], CHUNK):
        size = min(CHUNK, out.shape[2] - start)
        for draw in range(len(draws)):
            registers = new_registers(arrays.program, size)
            run_forwards(arrays, draws[draw], start, registers)
            for row in range(len(out)):
                copy(registers[row], out[row, draw, start : start + size])


@cache
def summed_loss(pointwise: Kernel) -> Kernel:
    """The kernel ``loss(arrays, coefficients, gradient)``, which overwrites ``gradient``."""

    def loss(arrays: ModelArrays, coefficients: Floats, gradient: Floats) -> float:
        obs, values, total = arrays.obs, coefficients.copy(), 0.0
        centre(arrays.program, values)
        gradient[:] = 0.0
        for start in range(0, obs.size, CHUNK):
            size = min(CHUNK, obs.size - start)
            registers = new_registers(arrays.program, size)
            run_forwards(arrays, values, start, registers)
            losses = pointwise(registers[: arrays.parameter_count], obs[start : start + size])
            slopes = run_backwards(arrays.program, registers, losses[1:])
            _add_gradient(arrays, slopes, start, gradient)
            total += sum_of(losses[0])
        _centre_gradient(arrays.program, gradient)
        return total

    return kernel(loss)
