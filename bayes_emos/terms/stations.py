"""An effect for each station."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.pools import named_stations
from bayes_emos.errors import InputError
from bayes_emos.terms.priors import Gamma, Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors

NEW_STATION = "(new station)"


class Stations(Term, frozen=True, kw_only=True, tag="stations"):
    """A factor ``exp(u)`` for each station, with ``u ~ N(0, τ²)`` and ``τ`` learnt.

    One more coefficient serves every station that has no name, or that training did not see.
    """

    sd: float = 0.25  # the prior mean of τ

    def __post_init__(self) -> None:
        if not 0 < self.sd < np.inf:
            raise InputError(f"sd is {self.sd}. Give a positive number")

    @property
    def width(self) -> Variable:
        """``τ``. Its prior keeps it off 0, where a sampler would meet a funnel."""
        return Variable(f"tau_{self.on}", Gamma(3, 3 / self.sd), self.sd)

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        return {"stations": list(named_stations(train))}

    def variable(self, summary: TrainingSummary) -> Variable:
        stations = summary.state["stations"]
        return log_factors(
            f"u_{self.on}",
            Normal(0, 1),
            "station",
            (*stations, NEW_STATION),
            parent=self.width,
            is_random_effect=True,
            centred=len(stations),  # takes away a ridge with the coefficients that it multiplies
        )

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        stations = summary.state["stations"]
        index = pd.Index(stations, object).get_indexer(pd.Index(data.stations, object))
        index %= len(stations) + 1
        return Basis(np.ones((1, len(data))), index[None])
