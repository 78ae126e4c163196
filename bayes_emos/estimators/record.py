"""How a fit came about."""

import math
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Self

import msgspec
import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.spacing import TrainedTotals
from bayes_emos.data.statistics import typical_amount, wet_forecast_mean

_installed_version = cache(version)


def _durations_by_lead(train: EnsembleData) -> tuple[float, ...]:
    if not (train.lead_times and np.isnan(train.duration or 0)):
        return ()
    by_lead = pd.Series(train.durations).groupby(train.leads)
    return tuple(by_lead.first()) if by_lead.nunique().max() == 1 else ()


class Record(msgspec.Struct, frozen=True):
    """What ``Fit.record`` holds. Older files lack the fields that have defaults."""

    members: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]
    units: str
    scale: float
    training_period: tuple[str, ...]
    training_cases: int
    seed: int
    package_version: str
    notes: tuple[str, ...]
    leads: tuple[float, ...] = ()
    forecast_scale: float = 0.0
    duration: float = 0.0
    durations: tuple[float, ...] = ()  # for each of the leads, if they differ
    least_forecast: float = 0.0

    @classmethod
    def of(cls, train: EnsembleData, seed: int, notes: Sequence[str] = ()) -> Self:
        """The record of a fit to these usable cases."""
        least = train.forecasts.min(where=train.forecasts > 0, initial=np.inf)
        return cls(
            members=train.members,
            groups=train.groups,
            units="mm",
            scale=typical_amount(train),
            training_period=train.period,
            training_cases=len(train),
            seed=int(seed),
            package_version=_installed_version("bayes-emos"),
            notes=tuple(notes),
            leads=train.lead_times,
            forecast_scale=wet_forecast_mean(train)[0],
            duration=float(np.nan_to_num(train.duration or 0)),
            durations=_durations_by_lead(train),
            least_forecast=float(np.nan_to_num(least, posinf=0)),
        )

    @property
    def totals(self) -> TrainedTotals | None:
        """Those of training, if they are known to be of one length."""
        return TrainedTotals(self.duration, self.leads) if self.duration else None

    def durations_at(self, leads: Floats) -> Floats:
        """The hours that training's amounts covered at these lead times; NaN if not known."""
        known = pd.Series(self.durations, self.leads[: len(self.durations)], float)
        return known.reindex(leads).fillna(self.duration or np.nan).to_numpy()

    def describes(self, cases: EnsembleData) -> bool:
        """Whether these usable cases can be the training set."""
        own = len(cases), cases.period, cases.lead_times if self.leads else ()
        same_size = own == (self.training_cases, self.training_period, self.leads)
        return same_size and math.isclose(typical_amount(cases), self.scale, rel_tol=1e-6)
