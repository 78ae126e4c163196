"""The design of any EMOS: terms add up to linear predictors, which a link makes parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.distributions.parametric import ParametricForecast, apply_kernel
from bayes_emos.families.design import Coefficient, Design
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.regression import KNOWN, Link, Problem, summed_loss

type Column = Callable[[EnsembleData], Floats]


def _constant(value: float, data: EnsembleData) -> Floats:
    return np.full(len(data), value)


def _of_members(statistic: Callable[[Floats], Floats], data: EnsembleData) -> Floats:
    return statistic(data.forecasts)


def constant(value: float = 1.0) -> Column:
    """A column with one value for all cases."""
    return partial(_constant, value)


def of_members(statistic: Callable[[Floats], Floats]) -> Column:
    """A column with a statistic of each case's ensemble."""
    return partial(_of_members, statistic)


@dataclass(frozen=True)
class Term:
    """What adds to the linear predictor ``slot``.

    ``column`` gives a row for each of the coefficients, which multiplies it; with no coefficient
    its one row is added as it is. Station effects are the exception: one row holds each case's
    position among them, and the last is that of a station not seen in training.
    """

    slot: int
    column: Column
    coefficients: Sequence[Coefficient] = ()

    @property
    def by_station(self) -> bool:
        """Whether the coefficients are station effects."""
        return bool(self.coefficients) and self.coefficients[0].dim == "station"


class LinearDesign(Design):
    """Terms, a link, the pointwise losses by name, and the class of the forecast."""

    def __init__(
        self,
        terms: Sequence[Term],
        link: Link,
        losses: Mapping[str, Kernel],
        kind: type[ParametricForecast],
    ) -> None:
        self._terms, self._link, self._losses, self._kind = terms, link, losses, kind
        own = [c for term in terms for c in term.coefficients]
        with_parents = dict.fromkeys([*own, *(c.parent for c in own if c.parent)])
        self.coefficients = sorted(with_parents, key=lambda c: c.dim == "station")
        index = {c: i for i, c in enumerate(self.coefficients)}
        rows = []
        for term in terms:
            if term.by_station:
                rows.append((term.slot, index[term.coefficients[0]], len(term.coefficients) - 1))
            else:
                indices = [index[c] for c in term.coefficients] or [KNOWN]
                rows += [(term.slot, i, 0) for i in indices]
        self._table = np.array(rows, dtype=np.int64)

    def columns(self, data: EnsembleData) -> Floats:
        return np.ascontiguousarray(np.vstack([term.column(data) for term in self._terms]))

    def problem(self, train: EnsembleData) -> Problem:
        return Problem(self.columns(train), self._table, np.array(train.obs))

    def loss(self, score: str) -> Kernel:
        return summed_loss(self._link, self._losses[score])

    def _parameters(self, columns: Floats, values: Floats) -> list[Floats]:
        slots, index, stations = self._table.T
        factors = np.where(index == KNOWN, 1.0, values[..., index]) * (stations == 0)
        predictors = np.zeros((slots.max() + 1, *values.shape[:-1], columns.shape[1]))
        for slot in np.unique(slots):
            np.matmul(factors[..., slots == slot], columns[slots == slot], out=predictors[slot])
        for j in np.flatnonzero(stations):
            predictors[slots[j]] += values[..., index[j] + columns[j].astype(int)]
        parameters = self._link.forward(predictors.reshape(len(predictors), -1))
        return list(parameters.reshape(len(parameters), *predictors.shape[1:]))

    def distribution(self, columns: Floats, values: Floats) -> ParametricForecast:
        return self._kind(*self._parameters(columns, values)[: len(fields(self._kind))])

    def log_likelihood(self, columns: Floats, values: Floats, obs: Floats) -> Floats:
        return -apply_kernel(self._losses["log"], self._parameters(columns, values), obs, 1)[0]

    def canonical(self, values: Floats) -> Floats:
        """Centre the station effects, as the loss does."""
        centred = values.copy()
        for _, first, count in self._table[self._table[:, 2] > 0]:
            effects = centred[..., first : first + count + 1]
            effects -= effects[..., :-1].mean(axis=-1, keepdims=True)
        return centred
