"""Factors for the cases whose ensemble is not like the others."""

from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData, presence
from bayes_emos.data.systems import label_of, systems_of
from bayes_emos.data.upgrades import eras_of, upgrade_dates
from bayes_emos.errors import InputError
from bayes_emos.terms.priors import Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors

_SD = 0.4


class Upgrades(Term, frozen=True, kw_only=True, tag="upgrades"):
    """A factor that takes effect with each upgrade of the forecast model, on its ``dates``.

    The other coefficients stand for the era with the most training cases. So until cases from
    after an upgrade have come in, its factor keeps its prior, and the forecast is wider.
    """

    dates: tuple[str, ...]
    sd: float = _SD  # of each factor's logarithm

    def __post_init__(self) -> None:
        if not 0 < self.sd < np.inf:
            raise InputError(f"sd is {self.sd}. Give a positive number")
        if not upgrade_dates(self.dates):
            raise InputError('Give the dates of the upgrades, as in dates = ["2024-11-12"]')

    @property
    def names(self) -> tuple[str, ...]:
        return (f"upgrade_{self.on}",)

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        return {"main_era": [int(np.bincount(eras_of(train, self.dates)).argmax())]}

    def variable(self, summary: TrainingSummary) -> Variable:
        return log_factors(self.names[0], Normal(0, self.sd), "upgrade", upgrade_dates(self.dates))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        upgrades = np.arange(len(upgrade_dates(self.dates)))[:, None]
        is_after = eras_of(data, self.dates) > upgrades
        return Basis(1.0 * is_after - (summary.state["main_era"][0] > upgrades))


class AbsentSystems(Term, frozen=True, kw_only=True, tag="absent-systems"):
    """A factor for each system of a blend, in the cases that lack it.

    The other systems' members then stand in for its own, and the factor makes up for that. So the
    years before a system began can train the blend too.
    """

    @property
    def names(self) -> tuple[str, ...]:
        return (f"absent_{self.on}",)

    @staticmethod
    def _systems(summary: TrainingSummary) -> tuple[str, ...]:
        return systems_of(name for group in summary.groups for name in group)

    def variable(self, summary: TrainingSummary) -> Variable:
        labels = tuple(label_of([own]) for own in self._systems(summary))
        return log_factors(self.names[0], Normal(0, _SD), "system", labels)

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        there = presence(data)
        lacking: Floats = 1.0 - np.array([there[own] for own in self._systems(summary)])
        return Basis(lacking)
