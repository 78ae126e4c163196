"""An effect for each station."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.pools import named_stations
from bayes_emos.data.sharing import shared
from bayes_emos.errors import InputError
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, penalised

NEW_STATION = "(new station)"


@shared
def station_basis(data: EnsembleData, summary: TrainingSummary) -> Basis:
    """Each case reads its station's coefficient, or else the last one."""
    stations = summary.state["stations"]
    index = pd.Index(stations, object).get_indexer(pd.Index(data.stations, object))
    index %= len(stations) + 1
    return Basis(np.ones((1, len(data))), index[None])


class Stations(Term, frozen=True, kw_only=True, tag="stations"):
    """A factor ``exp(u)`` for each station, with ``u ~ N(0, τ²)`` and ``τ`` learnt.

    One more coefficient serves every station that has no name, or that training did not see.
    """

    sd: float = 0.25  # the mean of τ's gamma prior
    shape: float = 3.0  # and its shape: a larger one holds τ nearer to that mean

    def __post_init__(self) -> None:
        for name, value in {"sd": self.sd, "shape": self.shape}.items():
            if not 0 < value < np.inf:
                raise InputError(f"{name} is {value}. Give a positive number")

    @property
    def names(self) -> tuple[str, ...]:
        return f"u_{self.on}", f"tau_{self.on}"

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        return {"stations": list(named_stations(train))}

    def _effects(self, summary: TrainingSummary, **options: Any) -> Variable:
        (name, scale_name), labels = self.names, (*summary.state["stations"], NEW_STATION)
        options |= {"scale_name": scale_name, "usual_scale": self.sd, "scale_shape": self.shape}
        return penalised(name, "station", labels, is_sparse=True, **options)

    def variable(self, summary: TrainingSummary) -> Variable:
        # Centring takes away a ridge with the coefficients that the effects multiply.
        return self._effects(summary, centred=len(summary.state["stations"]))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return station_basis(data, summary)
