"""A blend of forecast systems, with a fit to fall back on when one of them is absent."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import msgspec
import numpy as np

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import EnsembleData, presence, with_members
from bayes_emos.data.predictors import matching_predictors
from bayes_emos.data.shared_weather import date_blocks
from bayes_emos.data.systems import label_of, likely_sets, members_in, system_of, systems_of
from bayes_emos.design.objective import Start
from bayes_emos.design.posterior import Posterior
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import WARNING, InputError
from bayes_emos.estimators.composite import PartitionedFit
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.forecaster import StoredFit
from bayes_emos.estimators.model import Model
from bayes_emos.estimators.plan import Combination, Plan
from bayes_emos.estimators.record import Record
from bayes_emos.joint.copula import Copula
from bayes_emos.terms.term import Gap

if TYPE_CHECKING:
    import xarray as xr

_CASES_TO_RANK = 20_000
_FEWEST_CASES = 30  # in which some systems are all present, for them to get a fit


class BlendFit(PartitionedFit):
    """Its parts are named by their systems, as ``ec+uk``, ``ec`` and ``uk``.

    They stand in order of their skill, and each case is forecast by the first whose systems it has.
    The coefficients that the fit shows are those of the part with the most systems.
    """

    kind, dim = "systems", "system"

    @property
    def main(self) -> Fit:
        return max(self.parts.values(), key=lambda part: len(part.record.members))

    def _part_of(self, data: EnsembleData) -> np.ndarray:
        there, chosen = presence(data), np.full(len(data), "", object)
        for name, part in reversed(self.parts.items()):
            if set(needed := systems_of(part.record.members)) <= there.keys():
                # A case without any member gets no forecast, whichever part is asked.
                chosen[np.all([there[own] for own in needed], axis=0) | ~data.has_forecast] = name
        if (is_left := chosen == "").any():
            systems = label_of(name for name, own in there.items() if own[is_left.argmax()])
            raise InputError(
                f"Some cases have only the members of {systems}, and the fit is for "
                f"{', '.join(self.parts)}. Add another system with --system, or refit."
            )
        return chosen

    def _part_for_none(self, data: EnsembleData) -> str:
        there = set(systems_of(data.members))
        return min(
            self.parts, key=lambda n: len({*systems_of(self.parts[n].record.members)} - there)
        )

    def gaps(self, data: EnsembleData) -> Counter[Gap]:
        parts = rows_by_label(self._part_of(data)).items()
        return sum((self.parts[name].gaps(data[rows]) for name, rows in parts), Counter())

    @property
    def parameters(self) -> dict[str, float]:
        return self.main.parameters

    @property
    def parameter_sd(self) -> dict[str, float]:
        return self.main.parameter_sd

    @property
    def penalised_labels(self) -> list[str]:
        return self.main.penalised_labels

    @property
    def single_posterior(self) -> Posterior | None:
        return self.main.single_posterior

    @property
    def own_copula(self) -> Copula:
        return self.main.own_copula

    def _training_crps(self, data: EnsembleData) -> float:
        if self.main.record.training_cases == len(data):
            return self.main.train_crps
        return super()._training_crps(data)

    def _arviz_groups(
        self, cases: EnsembleData, draws: int, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        return self.main._arviz_groups(cases, draws, rng)

    @classmethod
    def from_stored(cls, stored: StoredFit) -> Self:
        return cls(*stored.shared_fields, stored.parts)


def _for_systems(
    model: Model, data: EnsembleData, systems: tuple[str, ...]
) -> tuple[Model, EnsembleData]:
    """Without the members, the priors and the predictors of the other systems."""
    others = set(systems_of(data.members)) - {*systems, ""}
    data = with_members(data, members_in(data.members, systems))
    data = replace(
        data, extras={n: v for n, v in data.extras.items() if system_of(n) not in others}
    )
    priors = {n: p for n, p in model.priors.items() if system_of(n.partition("[")[2]) not in others}
    options: dict[str, object] = {"groups": None, "priors": priors}
    if wanted := getattr(model, "predictors", ()):
        options["predictors"] = tuple(n for n in wanted if system_of(n) not in others)
    return msgspec.structs.replace(model, **options), data


def _by_skill(parts: dict[str, Fit], common: EnsembleData) -> dict[str, Fit]:
    """The whole blend first, unless a far better system clearly beats it in the training cases.

    The other parts follow by their CRPS in those cases, which have all the systems.
    """
    if len(common) < _FEWEST_CASES:
        return parts
    some = common[:: 1 + len(common) // _CASES_TO_RANK]
    blocks, whole = date_blocks(some), next(iter(parts))
    each = {n: part.distribution_of(some).outline().crps(some.obs) for n, part in parts.items()}
    scores = {name: np.array([own[rows].sum() for rows in blocks]) for name, own in each.items()}

    def rank(name: str) -> tuple[int, float]:
        gain = scores[whole] - scores[name]
        is_clear = gain.mean() > 2 * gain.std() / np.sqrt(gain.size)
        return -1 if is_clear else int(name != whole), -gain.mean()

    return {name: parts[name] for name in sorted(parts, key=rank)}


@dataclass(frozen=True)
class BySystem:
    """The estimator that fits ``model`` to each set of systems."""

    model: Model

    def plan(
        self, train: EnsembleData, settings: Settings, warm_start: Start | None = None
    ) -> Plan:
        """With a single system, that is the model's own plan."""
        if len(systems_of(train.members)) < 2:
            return self.model.plan(train, settings, warm_start)
        train, model = self.model.grouped(train), self.model
        if patterns := getattr(model, "predictors", ()):  # each part keeps those of its own systems
            model = msgspec.structs.replace(model, predictors=matching_predictors(train, patterns))
        there, plans = presence(train), {}
        fewest = min(_FEWEST_CASES, max(int(own.sum()) for own in there.values()))
        enough = tuple(name for name, own in there.items() if own.sum() >= fewest)
        for systems in likely_sets(enough):
            each = [there[name] for name in systems]
            if np.all(each, axis=0).sum() >= fewest:
                rows = (np.any if model.allows_for_changes else np.all)(each, axis=0)
                own, cases = _for_systems(model, train[rows], systems)
                plans[label_of(systems)] = own.plan(cases, settings)
        notes = [
            f"{WARNING}The system {label_of([name])} has only {own.sum()} training "
            "cases, so it is not used."
            for name, own in there.items()
            if name not in enough and own.any()
        ]

        def combine(parts: dict[str, Fit]) -> Fit:
            main, used = next(iter(parts.values())), np.any([there[n] for n in enough], axis=0)
            record = Record.of(train[used], settings.seed, [*notes, *main.record.notes])
            ranked = _by_skill(parts, train[np.all([there[n] for n in enough], axis=0)])
            return BlendFit(model.adapted(train), record, train[used], ranked)

        return Combination(plans, combine)
