"""Sums over a large training set, on several threads or on the workers of a cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.design.curvature import Curvature
from bayes_emos.design.objective import Objective
from bayes_emos.execution.runner import Runner

type Summed = Callable[[Callable[[Objective], Any]], Any]

_LEAST_CASES_A_PART = 4096
_MOST_CASES_A_PART = 250_000
_USUAL_PARTS = 16


def part_count(cases: int) -> int:
    """Into how many parts the cases are cut."""
    even = min(cases // (2 * _LEAST_CASES_A_PART) * 2, _USUAL_PARTS)
    return max(even, -(-cases // _MOST_CASES_A_PART))


@contextmanager
def summing(objective: Objective, runner: Runner) -> Iterator[Summed]:
    """Yield ``summed(function)``, the sum of ``function(part)`` over parts of the cases.

    The parts do not depend on the runner, and so neither does the sum.
    """
    if (count := part_count(len(objective.data))) == 1:
        yield lambda function: function(objective)
        return

    # A station's cases then touch the same few entries of a gradient or a curvature.
    by_station = np.argsort(pd.factorize(objective.data.stations)[0], kind="stable")
    rows = np.array_split(by_station, count)

    def part(i: int) -> Objective:
        return replace(objective, data=objective.data[rows[i]])

    with ExitStack() as cleanup:
        if runner.sums_on is not None:
            from bayes_emos.execution.cluster import ScatteredParts

            yield ScatteredParts(runner.sums_on, part, count, cleanup).summed
        else:
            pool = cleanup.enter_context(ThreadPoolExecutor(runner.jobs))
            parts = [part(i) for i in range(count)]
            yield lambda function: reduce(iadd, pool.map(function, parts))


def loss_and_gradient(values: Floats, part: Objective) -> Floats:
    """The loss, and after it the gradient: for a vector of coefficients, or for each row."""
    rows, loss, arrays = values.reshape(-1, values.shape[-1]), part.loss, part.arrays
    out = np.empty((len(rows), rows.shape[1] + 1))
    for row, own in zip(rows, out, strict=True):
        own[0] = loss(arrays, row, own[1:])
    return out if values.ndim > 1 else out[0]


def loss_curvature(values: Floats, part: Objective, *, exact: bool) -> Curvature:
    """See :meth:`Design.curvature`."""
    return part.design.curvature(part.score, values, part.arrays, exact=exact)
