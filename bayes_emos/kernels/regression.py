"""The loss of a whole training set: linear predictors, a link, and a pointwise loss."""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import Kernel, kernel

BLOCK = 512  # cases at a time, so that the working arrays stay in the CPU's cache
KNOWN = -1


class Problem(NamedTuple):
    """A training set, with a row of ``columns`` and a row of ``terms`` for each term.

    A row of ``terms`` is ``(slot, index, stations)``: the column times coefficient ``index`` adds
    to predictor ``slot``. With the index ``KNOWN`` the column is added as it is. With a count of
    stations, the column holds each case's station, whose effect is found that far after ``index``.
    """

    columns: Floats
    terms: Integers
    obs: Floats


class Link(NamedTuple):
    """The step from linear predictors to a distribution's parameters.

    ``forward(predictors)`` gives the parameters. ``backward(predictors, parameters, loss)`` turns
    the rows of a pointwise loss into its derivatives in the predictors.
    """

    forward: Kernel
    backward: Kernel


def _sum_of_products(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


dot = kernel(_sum_of_products, reorder_sums=True)


@kernel
def _centre_effects(terms: Integers, values: Floats) -> None:
    """Make each set of station effects sum to 0, which takes away a ridge with the weights."""
    for j in range(len(terms)):
        if terms[j, 2]:
            effects = values[terms[j, 1] : terms[j, 1] + terms[j, 2]]
            mean = effects.sum() / effects.size
            for i in range(effects.size):
                effects[i] -= mean


@kernel
def _linear_predictors(problem: Problem, values: Floats, start: int, stop: int) -> Floats:
    """A row per predictor, for the cases from ``start`` up to ``stop``."""
    columns, terms, _ = problem
    predictors = np.zeros((terms[:, 0].max() + 1, stop - start))
    for j in range(len(terms)):
        row, column, index = predictors[terms[j, 0]], columns[j, start:stop], terms[j, 1]
        if terms[j, 2]:
            for i in range(row.size):
                row[i] += values[index + int(column[i])]
        else:
            coefficient = 1.0 if index == KNOWN else values[index]
            for i in range(row.size):
                row[i] += coefficient * column[i]
    return predictors


@kernel
def _add_gradient(problem: Problem, d_predictors: Floats, start: int, gradient: Floats) -> None:
    columns, terms, _ = problem
    for j in range(len(terms)):
        row, index = d_predictors[terms[j, 0]], terms[j, 1]
        column = columns[j, start : start + row.size]
        if terms[j, 2]:
            for i in range(row.size):
                gradient[index + int(column[i])] += row[i]
        elif index != KNOWN:
            gradient[index] += dot(row, column)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(target.size):  # several times faster than numba's assignment to a slice
        target[i] = source[i]


def _variant(*parts: Kernel) -> str:
    return "_".join(f"{part.__module__.rpartition('.')[2]}_{part.__name__}" for part in parts)


@cache
def summed_loss(link: Link, pointwise: Kernel) -> Kernel:
    """The kernel ``loss(problem, coefficients, gradient)``, which overwrites ``gradient``."""
    forward, backward = link

    def loss(problem: Problem, coefficients: Floats, gradient: Floats) -> float:
        obs, values, total = problem.obs, coefficients.copy(), 0.0
        _centre_effects(problem.terms, values)
        gradient[:] = 0.0
        for start in range(0, obs.size, BLOCK):
            stop = min(start + BLOCK, obs.size)
            predictors = _linear_predictors(problem, values, start, stop)
            parameters = forward(predictors)
            losses = pointwise(parameters, obs[start:stop])
            _add_gradient(problem, backward(predictors, parameters, losses), start, gradient)
            total += losses[0].sum()
        _centre_effects(problem.terms, gradient)
        return total

    return kernel(loss, _variant(forward, pointwise))


@cache
def in_blocks(pointwise: Kernel) -> Kernel:
    """The kernel ``apply(arguments, out)``, whose arguments are rows of parameters, then ``y``."""

    def apply(arguments: Floats, out: Floats) -> None:
        for start in range(0, out.shape[1], BLOCK):
            block = np.empty((len(arguments), min(BLOCK, out.shape[1] - start)))
            for row in range(len(block)):
                _copy(arguments[row, start:], block[row])
            result = pointwise(block[:-1], block[-1])
            for row in range(len(out)):
                _copy(result[row], out[row, start : start + BLOCK])

    return kernel(apply, _variant(pointwise))
