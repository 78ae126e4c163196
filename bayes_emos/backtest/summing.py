"""Totals and areas in a backtest: each step is forecast as ever, and a copula joins them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.areas import Areas
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.sums import Sums
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.tabulated import Tabulated
from bayes_emos.errors import InputError
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.joint.learning import learn_copula
from bayes_emos.joint.totals import distribution_of_sums
from bayes_emos.readers.areas import AreaSource, read_areas
from bayes_emos.readers.options import Lengths, lengths_of


@dataclass(frozen=True)
class Summing:
    """What is to be verified in place of the single steps at stations. False if nothing is."""

    lengths: Sequence[float]
    areas: Areas | None

    @classmethod
    def of(cls, totals: Lengths, areas: AreaSource | None) -> Self:
        """Check the user's options."""
        if len(lengths := lengths_of(totals)) > 1:
            raise InputError("Totals of different lengths are scored apart. Give one to --totals.")
        return cls(lengths, read_areas(areas))

    def __bool__(self) -> bool:
        return bool(self.lengths) or self.areas is not None

    def sums(self, steps: EnsembleData, stations: Sequence[str]) -> Sums:
        """Of these steps. An area may have any of the ``stations``."""
        return Sums.of(steps, self.lengths, self.areas and self.areas.among(stations))

    def settings(self) -> dict[str, object]:
        """For a report."""
        areas = self.areas and self.areas.table.to_dict("split", index=False)["data"]
        return {"totals": self.lengths[0] if self.lengths else None, "areas": areas}


def as_columns(distribution: Distribution) -> dict[str, Floats]:
    """A forecast as columns with a value for each case, which a backtest keeps like scores."""
    table = Tabulated.like(distribution)
    return {"p_dry": table.dry} | {f"log_{i}": row for i, row in enumerate(table.logs.T)}


def forecast_of_sums(
    sums: Sums, columns: Mapping[str, Floats], data: EnsembleData, cdf: Floats, seed: int
) -> Forecast:
    """From the steps' :func:`as_columns`, and the ``cdf`` of the training cases in ``data``."""
    trained = np.flatnonzero(~np.isnan(cdf))
    copula = learn_copula(data[trained], cdf[trained].take)
    if lacking := copula.lacks(sums):
        raise InputError(
            f"The training period has too few runs to learn how errors go together over {lacking}. "
            "Choose a later --test-from, or a longer --window."
        )
    p_dry, *logs = columns.values()
    return Forecast(
        distribution_of_sums(sums, Tabulated(p_dry, np.column_stack(logs)), copula, seed)
    )
