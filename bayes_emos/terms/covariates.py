"""Columns of the user's as predictors."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import coordinate
from bayes_emos.errors import InputError
from bayes_emos.terms.priors import Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors

_MOST_DEVIATIONS = 4  # since the column enters an exponent


def _required(name: str, data: EnsembleData) -> Floats:
    if name not in data.extras:
        raise InputError(
            f"The model needs the column {name!r} as a predictor. Add it to the data; in Python, "
            f"read with predictors=[{name!r}]."
        )
    return coordinate(data, name)


class Covariates(Term, frozen=True, kw_only=True, tag="covariates"):
    """A factor for each of the ``columns``, standardised. A missing value counts as the mean."""

    columns: tuple[str, ...]

    def __post_init__(self) -> None:
        if isinstance(self.columns, str) or not 0 < len(set(self.columns)) == len(self.columns):
            raise InputError('Name each of the columns once, as in columns = ["temp"]')

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def _column(self, name: str, data: EnsembleData) -> Floats:
        return _required(name, data)

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        state = {}
        for name in self.columns:
            column = self._column(name, train)
            known = np.zeros(1) if np.isnan(column).all() else column[~np.isnan(column)]
            state[f"mean[{name}]"] = float(known.mean())
            state[f"sd[{name}]"] = float(known.std()) or 1.0
        return state

    def variable(self, summary: TrainingSummary) -> Variable:
        return log_factors(f"slope_{self.on}", Normal(0, 0.3), "predictor", tuple(self.columns))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        deviations = [
            (self._column(name, data) - summary.state[f"mean[{name}]"])
            / summary.state[f"sd[{name}]"]
            for name in self.columns
        ]
        return Basis(np.clip(np.nan_to_num(deviations), -_MOST_DEVIATIONS, _MOST_DEVIATIONS))


def has_heights(train: EnsembleData) -> bool:
    """Whether the cases' elevations are known, and differ."""
    heights = coordinate(train, "elevation")
    return np.unique(heights[~np.isnan(heights)]).size > 1


class Elevation(Covariates, frozen=True, kw_only=True, tag="elevation"):
    """A factor for the height. Cases without one, even all, count as at the mean height.

    Any other ``columns`` are the user's, and each gets a slope of its own.
    """

    columns: tuple[str, ...] = ("elevation",)

    @property
    def names(self) -> tuple[str, ...]:
        return (f"height_{self.on}",)

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name != "elevation")

    def _column(self, name: str, data: EnsembleData) -> Floats:
        return coordinate(data, name) if name == "elevation" else _required(name, data)

    def variable(self, summary: TrainingSummary) -> Variable:
        slopes = replace(super().variable(summary), name=self.names[0])
        return slopes if self.columns[1:] else replace(slopes, dim=None, labels=())
