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
from bayes_emos.design.objective import Objective
from bayes_emos.execution.runner import Runner

type Summed = Callable[[Callable[[Any], Any]], Any]

_LEAST_CASES_A_PART = 4096
_MOST_CASES_A_PART = 250_000
_USUAL_PARTS = 16


def part_count(cases: int) -> int:
    """Into how many parts the cases are cut."""
    even = min(cases // (2 * _LEAST_CASES_A_PART) * 2, _USUAL_PARTS)
    return max(even, -(-cases // _MOST_CASES_A_PART))


@contextmanager
def summing(
    objective: Objective, runner: Runner, prepared: Callable[[Objective], Any] | None = None
) -> Iterator[Summed]:
    """Yield ``summed(function)``, the sum of ``function(part)`` over parts of the cases.

    A part is an objective, or what ``prepared`` makes of one. The parts depend neither on the
    runner nor on the order of the cases, and so the sum does not.
    """
    data, count = objective.data, part_count(len(objective.data))
    if count == 1 and prepared is None:
        yield lambda function: function(objective)
        return

    # A station's cases then touch the same few entries of a gradient or a curvature.
    keys = data.leads, data.dates, pd.factorize(data.stations, sort=True)[0]
    rows = np.array_split(np.lexsort(keys), count)

    def part(i: int) -> Any:
        own = replace(objective, data=data[rows[i]])
        return own if prepared is None else prepared(own)

    with ExitStack() as cleanup:
        if runner.sums_on is not None:
            from bayes_emos.execution.cluster import ScatteredParts

            yield ScatteredParts(runner.sums_on, part, count, cleanup).summed
        else:
            each = map if count == 1 else cleanup.enter_context(ThreadPoolExecutor(runner.jobs)).map
            parts = list(each(part, range(count)))
            yield lambda function: reduce(iadd, each(function, parts))


def loss_and_gradient(values: Floats, part: Objective) -> Floats:
    """The loss, and after it the gradient."""
    out = np.empty(values.size + 1)
    out[0] = part.loss(part.arrays, values, out[1:])
    return out
