"""What the package's own code asks of any kind of fit."""

from abc import ABC, abstractmethod
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import msgspec

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import DURATION, EnsembleData
from bayes_emos.data.places import has_place, with_places
from bayes_emos.data.statistics import regrouped
from bayes_emos.data.systems import groups_in
from bayes_emos.design.posterior import Posterior
from bayes_emos.design.search_state import EarlierPosterior
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.errors import InputError
from bayes_emos.estimators.compatibility import (
    Caution,
    gaps_in_input,
    mismatches,
    new_stations,
    new_upgrades,
    require_duration,
    unused_members,
)
from bayes_emos.estimators.record import Record
from bayes_emos.joint.copula import Copula
from bayes_emos.joint.learning import cdf_values, learn_copula
from bayes_emos.readers.arguments import Data, as_data
from bayes_emos.storage.group import Group
from bayes_emos.terms.term import Gap


class StoredFit(NamedTuple):
    """A fit's group in a file, with its attributes decoded and any groups of parts read."""

    group: Group
    attrs: dict[str, Any]
    model: Any
    parts: dict[str, Any]

    @property
    def shared_fields(self) -> tuple[Any, Record, float]:
        """The first arguments of any kind of fit."""
        return self.model, msgspec.convert(self.attrs, Record), float(self.attrs["train_crps"])


class Forecaster(ABC):
    """The base of :class:`Fit`. Its methods take internal types, and are not stable for users."""

    model: Any
    record: Record

    def as_cases(self, data: Data) -> EnsembleData:
        """Cases as they are, and anything else read as the training set was.

        A known station that comes without coordinates gets those that it had in training.
        """
        cases = as_data(data, self.model.extra_columns, **self.record.for_reading)
        return cases if has_place(cases).all() else with_places(cases, self.record.station_places)

    def _regrouped(self, cases: EnsembleData) -> EnsembleData:
        return regrouped(cases, groups_in(self.record.groups, cases.members))

    def accepted(self, data: Data) -> EnsembleData:
        """The cases with the fit's members, and with what the model reads of other rows."""
        require_duration(cases := self.as_cases(data), self.record)
        return self.model.with_context(self._regrouped(cases))

    def with_periods(self, cases: EnsembleData) -> EnsembleData:
        """Periods that are not known are taken to be like those of training."""
        if cases.duration is not None or not (self.record.duration or self.record.durations):
            return cases
        return replace(
            cases, extras=cases.extras | {DURATION: self.record.durations_at(cases.leads)}
        )

    @abstractmethod
    def distribution_of(self, data: EnsembleData, draws: int | None = None) -> Distribution:
        """The forecast of cases that were :meth:`accepted`, without labels or warnings."""

    def cdf_at_obs(self, cases: EnsembleData, rows: Integers) -> Floats:
        """The :func:`cdf_values` of some of the cases, which were :meth:`accepted`."""
        # Naming the draws skips the shortcut's set-up, which those values do not need.
        draws = getattr(self.model, "forecast_draws", None)
        return cdf_values(self.distribution_of(cases[rows], draws), cases.obs[rows])

    def copula_from(self, cases: EnsembleData) -> Copula:
        """How its errors go together in these cases, which were :meth:`accepted` and are usable."""
        return learn_copula(cases, partial(self.cdf_at_obs, cases))

    @property
    def own_copula(self) -> Copula:
        """What the fit itself knows of that."""
        return Copula()

    def gaps(self, data: EnsembleData) -> Counter[Gap]:
        """What the model would read of other rows, with the number of cases that lack it."""
        return Counter()

    def cautions_for(self, given: EnsembleData) -> list[Caution]:
        """The ways in which cases, with all their members, are not what the fit was made for."""
        data, found = given, []
        with suppress(InputError):  # a member that is needed is missing, which predict will say
            data = self._regrouped(given)
            found = unused_members(given, data, self.record)
        found += mismatches(data, self.record) + new_upgrades(data, self.model, self.record)
        return (
            found + new_stations(data, self._stations_known(data)) + gaps_in_input(self.gaps(data))
        )

    @abstractmethod
    def _stations_known(self, data: EnsembleData) -> set[str]:
        """Those of training, if the forecast for these cases depends on their names."""

    @abstractmethod
    def for_workers(self, draws: int | None) -> Any:
        """A copy to send to workers: without the training cases, and with only the draws needed."""

    @classmethod
    @abstractmethod
    def from_stored(cls, stored: StoredFit) -> Self:
        """The fit that was saved as this group."""

    @property
    def main(self) -> Any:
        """The fit whose coefficients stand for this one: itself, or a blend's largest part."""
        return self

    @property
    def penalised_labels(self) -> list[str]:
        """Those of the coefficients in penalised blocks, which a summary leaves out."""
        return []

    @property
    def single_posterior(self) -> Posterior | None:
        """The design and the draws, if the fit is one posterior and has no parts."""
        return None

    @property
    def warm_start(self) -> Floats | None:
        """Where the search of a fit to similar cases could begin."""
        return None

    def as_start(self) -> EarlierPosterior | None:
        """The same for a posterior, whose coefficients a later fit may not all share."""
        return None
