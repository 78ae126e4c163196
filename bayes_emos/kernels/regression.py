"""The loss of a whole training set: linear predictors, a link, and a pointwise loss."""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import Kernel, kernel

_BLOCK = 512  # cases at a time, so that the working arrays stay in the CPU's cache


class Problem(NamedTuple):
    """A training set. Coefficient ``j`` times ``columns[j]`` adds to predictor ``slots[j]``."""

    columns: Floats
    slots: Integers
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


_dot = kernel(_sum_of_products, reorder_sums=True)


@kernel
def linear_predictors(
    columns: Floats, slots: Integers, coefficients: Floats, start: int, stop: int
) -> Floats:
    """A row per predictor, for the cases from ``start`` up to ``stop``."""
    predictors = np.zeros((slots.max() + 1, stop - start))
    for j in range(slots.size):
        row, column, coefficient = predictors[slots[j]], columns[j, start:stop], coefficients[j]
        for i in range(row.size):
            row[i] += coefficient * column[i]
    return predictors


@cache
def summed_loss(link: Link, pointwise: Kernel) -> Kernel:
    """The kernel ``loss(problem, coefficients, gradient)``, which overwrites ``gradient``."""
    forward, backward = link

    def loss(problem: Problem, coefficients: Floats, gradient: Floats) -> float:
        columns, slots, obs = problem
        total = 0.0
        gradient[:] = 0.0
        for start in range(0, obs.size, _BLOCK):
            stop = min(start + _BLOCK, obs.size)
            predictors = linear_predictors(columns, slots, coefficients, start, stop)
            parameters = forward(predictors)
            losses = pointwise(parameters, obs[start:stop])
            d_predictors = backward(predictors, parameters, losses)
            total += losses[0].sum()
            for j in range(slots.size):
                gradient[j] += _dot(d_predictors[slots[j]], columns[j, start:stop])
        return total

    parts = (f"{part.__module__.rpartition('.')[2]}_{part.__name__}" for part in (*link, pointwise))
    return kernel(loss, "_".join(parts))
