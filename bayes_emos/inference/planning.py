"""Any fit as a flat list of independent jobs, and the way to put their results together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from bayes_emos.arrays import Floats, rows_by_label
from bayes_emos.data import pools
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import typical_amount
from bayes_emos.errors import InputError
from bayes_emos.execution.runner import Runner, task_seed
from bayes_emos.families.model import Model
from bayes_emos.families.stack import Stack
from bayes_emos.inference.composite import REGIONAL, LeadFits, PooledFit, StackedFit, lead_label
from bayes_emos.inference.result import Fit, Record
from bayes_emos.inference.solving import Job, record_of, solve_all
from bayes_emos.inference.stacking import crps_forms, stack_weights
from bayes_emos.inference.training import Sampling, usable_cases
from bayes_emos.scoring.significance import date_codes

# A fold only has to rank the components, for which one short chain is enough.
_FOLD_SAMPLING = {"chains": 1, "draws": 200, "tune": 200}
_FOLD_DRAWS = 25


@dataclass(frozen=True)
class Plan:
    """``assemble`` takes the fits of the ``jobs``, in order."""

    jobs: list[Job]
    assemble: Callable[[Iterator[Fit]], Fit]

    def run(self, runner: Runner) -> Fit:
        """Do the jobs."""
        return self.assemble(iter(list(solve_all(self.jobs, runner))))


def _record(data: EnsembleData, sampling: Sampling, *notes: str) -> Record:
    return record_of(data, typical_amount(data), sampling.seed, notes)


def _seeded(sampling: Sampling, label: str) -> Sampling:
    return replace(sampling, seed=task_seed(sampling.seed, label))


def plan_together(
    train: EnsembleData, model: Model, sampling: Sampling, start: Floats | None = None
) -> Plan:
    """Fit all the cases as one set, whatever their lead times."""
    usable = usable_cases(train, model)
    if isinstance(model, Stack):
        return _stack(usable, model, sampling)
    model = model.adapted(usable)
    if model.pooling in ("local", "clustered"):
        return _pooled(usable, model, sampling)
    return Plan([Job(model, usable, sampling, start)], next)


def plan_by_lead(train: EnsembleData, model: Model, sampling: Sampling) -> Plan:
    """Fit each lead time on its own."""
    usable = usable_cases(train, model)
    if len(usable.lead_times) < 2:
        return plan_together(usable, model, sampling)
    if np.isnan(usable.leads).any():
        raise InputError("Some cases have no lead time. Fill it in, or use --pool-leads.")
    rows = {lead_label(lead): own for lead, own in rows_by_label(usable.leads).items()}
    plans = {
        name: plan_together(usable[own], model, _seeded(sampling, name))
        for name, own in rows.items()
    }

    def assemble(fits: Iterator[Fit]) -> Fit:
        parts = {name: plan.assemble(fits) for name, plan in plans.items()}
        notes = (f"{name}: {note}" for name, part in parts.items() for note in part.record.notes)
        return LeadFits(model, _record(usable, sampling, *notes), usable, parts)

    return Plan([job for plan in plans.values() for job in plan.jobs], assemble)


def _pooled(data: EnsembleData, model: Model, sampling: Sampling) -> Plan:
    rows = pools.station_rows(data)
    size = len(model.design(model.setting(data)).coefficients)
    if model.pooling == "local":
        sets = {f"station {name}": [name] for name in rows}
    else:
        found = pools.clusters(data, model.clusters, size, sampling.seed)
        sets = {f"cluster {i}": names for i, names in enumerate(found, 1)}
    jobs = {REGIONAL: Job(model, data, sampling)}
    pool_of: dict[str, str] = {}
    for pool, names in sets.items():
        own = data[np.concatenate([rows[name] for name in names])]
        if pools.supports_a_fit(own.obs, size):
            jobs[pool] = Job(model, own, _seeded(sampling, pool) if model.is_sampled else sampling)
            pool_of |= dict.fromkeys(names, pool)
    notes = [] if rows else ["The cases name no stations, so the fit is regional."]
    if thin := len(rows) - len(pool_of):
        notes.append(
            f"Stations with too few cases or wet days, which use the regional fit: {thin:,}."
        )

    def assemble(fits: Iterator[Fit]) -> Fit:
        parts = {pool: next(fits) for pool in jobs}
        return PooledFit(model, _record(data, sampling, *notes), data, parts, pool_of)

    return Plan(list(jobs.values()), assemble)


def _stack(data: EnsembleData, model: Stack, sampling: Sampling) -> Plan:
    components = {}
    for i, component in enumerate(model.components, 1):
        passed = {"groups": model.groups} if model.groups else {}
        if model.pooling != "auto" and component.can_pool(model.pooling):
            passed["pooling"] = model.pooling
        name = f"{component.name} ({i})" if component.name in components else component.name
        components[name] = msgspec.structs.replace(component, **passed)
    days = date_codes(data.dates, len(data))
    enough = days.max() + 1 >= 2 * model.folds
    held_out = (
        list(rows_by_label(days * model.folds // (days.max() + 1)).values()) if enough else []
    )
    folds = [
        [
            plan_together(
                data[np.delete(np.arange(len(data)), rows)],
                component,
                replace(sampling, **_FOLD_SAMPLING),
            )
            for component in components.values()
        ]
        for rows in held_out
    ]
    finals = {
        name: plan_together(data, component, sampling) for name, component in components.items()
    }

    def assemble(fits: Iterator[Fit]) -> Fit:
        parts = {name: plan.assemble(fits) for name, plan in finals.items()}
        forms = np.zeros((len(data), len(parts), len(parts)))
        for rows, plans in zip(held_out, folds, strict=True):
            forecasts = [plan.assemble(fits)._predict(data[rows], _FOLD_DRAWS) for plan in plans]
            forms[rows] = crps_forms(forecasts, data.obs[rows])
        notes = (
            [] if enough else ["There are too few dates to hold any out, so the weights are equal."]
        )
        weights = stack_weights(forms, days, sampling.seed)
        return StackedFit(model, _record(data, sampling, *notes), data, parts, weights)

    every = [*finals.values(), *(plan for plans in folds for plan in plans)]
    return Plan([job for plan in every for job in plan.jobs], assemble)
