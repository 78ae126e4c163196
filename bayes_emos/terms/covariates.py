"""Columns of the user's as predictors."""

from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError
from bayes_emos.terms.priors import Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors

_MOST_DEVIATIONS = 4  # since the column enters an exponent


def _column(name: str, data: EnsembleData) -> Floats:
    if name not in data.extras:
        raise InputError(
            f"The model needs the column {name!r} as a predictor. Add it to the data; in Python, "
            f"read with predictors=[{name!r}]."
        )
    return np.where(np.isfinite(data.extras[name]), data.extras[name], np.nan)


class Covariates(Term, frozen=True, kw_only=True, tag="covariates"):
    """A factor for each of the ``columns``, standardised. A missing value counts as the mean."""

    columns: tuple[str, ...]

    def __post_init__(self) -> None:
        if isinstance(self.columns, str) or not 0 < len(set(self.columns)) == len(self.columns):
            raise InputError('Name each of the columns once, as in columns = ["temp"]')

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        state = {}
        for name in self.columns:
            column = _column(name, train)
            known = np.zeros(1) if np.isnan(column).all() else column[~np.isnan(column)]
            state[f"mean[{name}]"] = float(known.mean())
            state[f"sd[{name}]"] = float(known.std()) or 1.0
        return state

    def variable(self, summary: TrainingSummary) -> Variable:
        return log_factors(f"slope_{self.on}", Normal(0, 0.3), "predictor", tuple(self.columns))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        deviations = [
            (_column(name, data) - summary.state[f"mean[{name}]"]) / summary.state[f"sd[{name}]"]
            for name in self.columns
        ]
        return Basis(np.clip(np.nan_to_num(deviations), -_MOST_DEVIATIONS, _MOST_DEVIATIONS))
