"""The daily cycle."""

from typing import Any

import numpy as np

from bayes_emos.arrays import Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError
from bayes_emos.terms.priors import Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors


def _hours(data: EnsembleData) -> Integers:
    return np.where(np.isnat(data.dates), -1, data.dates.astype("datetime64[h]").astype(int) % 24)


def hours_covered(train: EnsembleData) -> list[int]:
    """The hours of the day at which the cases end."""
    return [hour for hour in np.unique(_hours(train)).tolist() if hour >= 0]


class HourOfDay(Term, frozen=True, kw_only=True, tag="hour-of-day"):
    """A factor for each hour at which training cases end. Any other hour gets none."""

    @property
    def names(self) -> tuple[str, ...]:
        return (f"hour_{self.on}",)

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        if len(hours := hours_covered(train)) < 2:
            raise InputError("The term hour-of-day needs cases at several hours. Leave it out.")
        return {"hours": hours}

    def variable(self, summary: TrainingSummary) -> Variable:
        labels = tuple(f"{hour:02}:00" for hour in summary.state["hours"])
        return log_factors(self.names[0], Normal(0, 0.2), "hour", labels, centred=len(labels))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        matches = _hours(data) == np.array(summary.state["hours"])[:, None]
        return Basis(matches.any(axis=0, keepdims=True) * 1.0, matches.argmax(axis=0)[None])
