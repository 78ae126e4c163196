"""An effect for each station."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.pools import named_stations
from bayes_emos.errors import InputError
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, penalised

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
    def names(self) -> tuple[str, ...]:
        return f"u_{self.on}", f"tau_{self.on}"

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        return {"stations": list(named_stations(train))}

    def _effects(self, summary: TrainingSummary, **options: Any) -> Variable:
        (name, scale_name), labels = self.names, (*summary.state["stations"], NEW_STATION)
        scale: dict[str, Any] = {"scale_name": scale_name, "usual_scale": self.sd}
        return penalised(name, "station", labels, is_sparse=True, **scale, **options)

    def variable(self, summary: TrainingSummary) -> Variable:
        # Centring takes away a ridge with the coefficients that the effects multiply.
        return self._effects(summary, centred=len(summary.state["stations"]))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        stations = summary.state["stations"]
        index = pd.Index(stations, object).get_indexer(pd.Index(data.stations, object))
        index %= len(stations) + 1
        return Basis(np.ones((1, len(data))), index[None])
