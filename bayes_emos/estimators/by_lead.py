"""A fit of its own for each lead time."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import WARNING, InputError
from bayes_emos.estimators.by_system import BySystem
from bayes_emos.estimators.compatibility import lead_remedy
from bayes_emos.estimators.composite import PartitionedFit
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.forecaster import StoredFit
from bayes_emos.estimators.model import Model
from bayes_emos.estimators.plan import Combination, Plan
from bayes_emos.estimators.record import Record
from bayes_emos.execution.runner import task_seed
from bayes_emos.terms.term import Gap


def _label(hours: float) -> str:
    return f"{hours:g}h"


class ByLeadFit(PartitionedFit):
    """Its parts are named by their lead times, such as ``24h``."""

    kind, dim = "leads", "lead"

    def _part_of(self, data: EnsembleData) -> np.ndarray:
        leads, codes = np.unique(data.leads, return_inverse=True)
        for lead in leads[~np.isin(leads, self.record.leads)]:
            cause, remedy = f"the lead time {lead:g} h", lead_remedy(self.record)
            if np.isnan(lead):
                cause, remedy = "no lead time", "Add a column 'lead' in hours."
            raise InputError(
                f"Some cases have {cause}, and the fit has {', '.join(self.parts)}. {remedy}"
            )
        return np.array(list(map(_label, leads)))[codes]

    def gaps(self, data: EnsembleData) -> Counter[Gap]:
        parts = self.parts.values()
        return sum((p.gaps(data[np.isin(data.leads, p.record.leads)]) for p in parts), Counter())

    def _training_crps(self, data: EnsembleData) -> float:
        total = sum(part.train_crps * part.record.training_cases for part in self.parts.values())
        return total / len(data)

    @classmethod
    def from_stored(cls, stored: StoredFit) -> Self:
        return cls(*stored.shared_fields, stored.parts)


@dataclass(frozen=True)
class ByLead:
    """The estimator that fits ``model`` to each lead time."""

    model: Model

    def plan(self, train: EnsembleData, settings: Settings) -> Plan:
        """With a single lead time, that is the model's own plan."""
        train = self.model.with_context(train)
        if len(train.lead_times) < 2:
            return BySystem(self.model).plan(train, settings)
        if np.isnan(train.leads).any():
            raise InputError("Some cases have no lead time. Fill it in, or use --pool-leads.")
        plans = {}
        for lead, rows in rows_by_label(train.leads).items():
            own = replace(settings, seed=task_seed(settings.seed, _label(lead)))
            plans[_label(lead)] = BySystem(self.model).plan(train[rows], own)

        def combine(parts: dict[str, Fit]) -> Fit:
            every = [(name, note) for name, part in parts.items() for note in part.record.notes]
            notes = [f"{name}: {note}" for name, note in every if not note.startswith(WARNING)]
            # A warning would be much the same for each lead time, so the first stands for all.
            notes += [note for _, note in every if note.startswith(WARNING)][:1]
            record = Record.of(self.model.grouped(train), settings.seed, notes)
            return ByLeadFit(self.model, record, train, parts)

        return Combination(plans, combine)
