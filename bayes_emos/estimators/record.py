"""How a fit came about."""

import math
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, Self

import msgspec
import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData, presence
from bayes_emos.data.places import station_places
from bayes_emos.data.runs import issue_hours
from bayes_emos.data.spacing import TrainedTotals
from bayes_emos.data.statistics import (
    ensemble_mean,
    least_wet_forecast,
    typical_amount,
    wet_forecast_mean,
)
from bayes_emos.data.systems import systems_of

_ADVICE = ("spare", "advised")  # what the reader leaves for `check`, and no fit needs
_installed_version = cache(version)


def _durations_by_lead(train: EnsembleData) -> tuple[float, ...]:
    if not (train.lead_times and np.isnan(train.duration or 0)):
        return ()
    by_lead = pd.Series(train.durations).groupby(train.leads)
    return tuple(by_lead.first()) if by_lead.nunique().max() == 1 else ()


def _leads_by_system(train: EnsembleData) -> dict[str, tuple[float, ...]]:
    if len(systems_of(train.members)) < 2:
        return {}
    leads = np.array(train.lead_times)
    return {
        system: tuple(leads[np.isin(leads, train.leads[is_there])].tolist())
        for system, is_there in presence(train).items()
    }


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
    high_forecast: float = 0.0  # an ensemble mean that one training case in 200 passed
    is_from_pymc: bool = False  # then its priors may have been other than the model's
    # Only a whole fit has the rest, and its parts do not.
    reading: dict[str, Any] = {}
    issue_hours: tuple[float, ...] = ()
    places: dict[str, tuple[float, float]] = {}
    stations_without_place: tuple[str, ...] = ()
    system_leads: dict[str, tuple[float, ...]] = {}  # of a blend: those that each system has

    @classmethod
    def of(cls, train: EnsembleData, seed: int, notes: Sequence[str] = ()) -> Self:
        """The record of a fit to these usable cases."""
        some = train.forecasts[:: 1 + len(train) // 20_000]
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
            least_forecast=float(np.nan_to_num(least_wet_forecast(train), posinf=0)),
            high_forecast=float(np.nanquantile(ensemble_mean(some), 0.995)),
        )

    def of_whole(self, train: EnsembleData, notes: Sequence[str]) -> Self:
        """With what new runs are read by and held against, and with further notes first."""
        places = station_places(train).drop("", errors="ignore")
        return msgspec.structs.replace(
            self,
            notes=(*notes, *self.notes),
            reading={name: own for name, own in train.reading.items() if name not in _ADVICE},
            issue_hours=issue_hours(train),
            places=dict(zip(places.index, map(tuple, places.to_numpy().tolist()), strict=True)),
            stations_without_place=tuple(
                sorted({*pd.unique(train.stations)} - {"", *places.index})
            ),
            system_leads=_leads_by_system(train),
        )

    @property
    def station_places(self) -> pd.DataFrame:
        """The ``places`` as a table by station."""
        columns = ["latitude", "longitude"]
        return pd.DataFrame(list(self.places.values()), list(self.places), columns, float)

    @property
    def for_reading(self) -> dict[str, Any]:
        """The arguments of ``read_like`` that make new forecasts like those of training."""
        places = self.station_places if self.places else None
        like = {"trained": self.totals, "training": self.reading, "training_places": places}
        return like | {"is_for_forecast": True}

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
