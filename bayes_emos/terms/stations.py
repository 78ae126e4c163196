"""An effect for each station."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.pools import named_stations
from bayes_emos.terms.priors import Gamma, Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors

NEW_STATION = "(new station)"


class Stations(Term, frozen=True, kw_only=True, tag="stations"):
    """A factor ``exp(u)`` for each station, with ``u ~ N(0, τ²)`` and ``τ`` learnt.

    One more coefficient serves every station that has no name, or that training did not see.
    """

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        return {"stations": list(named_stations(train))}

    def variable(self, summary: TrainingSummary) -> Variable:
        stations = summary.state["stations"]
        # The prior keeps τ off 0, where the sampler would meet a funnel.
        between = Variable(f"tau_{self.on}", Gamma(3, 12), 0.25)
        return log_factors(
            f"u_{self.on}",
            Normal(0, 1),
            "station",
            (*stations, NEW_STATION),
            parent=between,
            is_random_effect=True,
            centred=len(stations),  # takes away a ridge with the coefficients that it multiplies
        )

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        stations = summary.state["stations"]
        index = pd.Index(stations).get_indexer(data.stations) % (len(stations) + 1)
        return Basis(np.ones((1, len(data))), index[None])
