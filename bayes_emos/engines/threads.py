"""Sums over a large training set on several threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.program import ModelArrays

type Summed = Callable[[Callable[[ModelArrays], Any]], Any]

_CASES_A_PART = 4096
_MOST_PARTS = 16


@contextmanager
def summing(arrays: ModelArrays, threads: int) -> Iterator[Summed]:
    """Yield ``summed(function)``, the sum of ``function(part)`` over parts of the cases.

    The parts do not depend on ``threads``, and so neither does the sum.
    """
    cases = arrays.obs.size
    count = min(cases // (2 * _CASES_A_PART) * 2, _MOST_PARTS)
    if not count:
        yield lambda function: function(arrays)
        return
    parts = [arrays.take(slice(i * cases // count, (i + 1) * cases // count)) for i in range(count)]
    with ThreadPoolExecutor(threads) as pool:
        yield lambda function: reduce(add, pool.map(function, parts))


def loss_and_gradient(loss: Kernel, values: Floats, arrays: ModelArrays) -> Floats:
    """The loss, and after it the gradient, as one vector."""
    out = np.empty(values.size + 1)
    out[0] = loss(arrays, values, out[1:])
    return out
