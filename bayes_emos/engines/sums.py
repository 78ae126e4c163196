"""Sums over a large training set, on several threads or on the workers of a cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.objective import Objective
from bayes_emos.execution.parts import Recipe, holding
from bayes_emos.execution.runner import Runner

type Summed = Callable[[Callable[[Any], Any]], Any]

_LEAST_CASES_A_PART = 4096
_MOST_CASES_A_PART = 250_000
_USUAL_PARTS = 16


def part_count(cases: int) -> int:
    """Into how many parts the cases are cut."""
    even = min(cases // (2 * _LEAST_CASES_A_PART) * 2, _USUAL_PARTS)
    return max(even, -(-cases // _MOST_CASES_A_PART))


def _by_station(data: EnsembleData) -> Integers:
    """In this order, successive cases touch the same few entries of a gradient or a curvature."""
    return np.lexsort((data.leads, data.dates, pd.factorize(data.stations, sort=True)[0]))


def _recipes(data: EnsembleData) -> list[Recipe]:
    rows = np.array_split(_by_station(data), part_count(len(data)))
    return [Recipe(partial(data.__getitem__, own)) for own in rows]


def _part(
    objective: Objective, prepared: Callable[[Objective], Any] | None, cases: EnsembleData
) -> Any:
    if (np.diff(order := _by_station(cases)) < 0).any():
        cases = cases[order]
    own = replace(objective, data=cases)
    return own if prepared is None else prepared(own)


@contextmanager
def summing(
    objective: Objective, runner: Runner, prepared: Callable[[Objective], Any] | None = None
) -> Iterator[Summed]:
    """Yield ``summed(function)``, the sum of ``function(part)`` over parts of the cases.

    A part is an objective, or what ``prepared`` makes of one. The parts depend neither on the
    runner nor on the order of the cases, and so the sum does not.
    """
    if part_count(objective.case_count) == 1 and prepared is None:
        yield lambda function: function(objective)
        return
    recipes = objective.streamed.parts if objective.streamed else _recipes(objective.data)
    bare = replace(objective, warm_start=None, streamed=None)
    with holding(recipes, partial(_part, bare, prepared), runner, "Preparing the cases") as parts:
        yield parts.summed


def loss_and_gradient(values: Floats, part: Objective) -> Floats:
    """The loss, and after it the gradient."""
    out = np.empty(values.size + 1)
    out[0] = part.loss(part.arrays, values, out[1:])
    return out
