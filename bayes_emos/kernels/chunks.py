"""Work on a few cases at a time, so that the working arrays stay in the CPU's cache."""

from functools import cache

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import Kernel, kernel

CHUNK = 512


def _sum_of_products(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


dot = kernel(_sum_of_products, reorder_sums=True)
sum_of = kernel(_sum, reorder_sums=True)


@kernel
def copy(source: Floats, target: Floats) -> None:
    """Fill ``target`` from the start of ``source``, several times faster than a slice would."""
    for i in range(target.size):
        target[i] = source[i]


@cache
def in_chunks(pointwise: Kernel) -> Kernel:
    """The kernel ``apply(arguments, out)``, whose arguments are rows of parameters, then ``y``."""

    def apply(arguments: Floats, out: Floats) -> None:
        for start in range(0, out.shape[1], CHUNK):
            chunk = np.empty((len(arguments), min(CHUNK, out.shape[1] - start)))
            for row in range(len(chunk)):
                copy(arguments[row, start:], chunk[row])
            result = pointwise(chunk[:-1], chunk[-1])
            for row in range(len(out)):
                copy(result[row], out[row, start : start + CHUNK])

    return kernel(apply)
