"""One fit to an archive whose members do not fit into memory.

The archive is read three times, part by part. The first pass keeps each case's labels and a few
statistics of its members. From those the gauges are paired, suspects are found and the model is set
up, exactly as for cases in memory. The second pass keeps the model's columns, on which the engine
works. The third scores the fit on its training cases, and keeps only sums.
"""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import resolve_groups
from bayes_emos.data.shared_weather import DATE_BLOCK, block_numbers, likelihood_power
from bayes_emos.data.statistics import least_wet_forecast, wet_forecast_mean
from bayes_emos.design.objective import Objective, StreamedCases
from bayes_emos.errors import InputError, in_callers_terms, speaking_of_flags
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.parametric import ParametricModel, thin_basis
from bayes_emos.estimators.parametric_fit import ParametricFit
from bayes_emos.estimators.plan import Job
from bayes_emos.estimators.record import Record
from bayes_emos.estimators.request import Request, unused_predictors
from bayes_emos.estimators.starting import started_at
from bayes_emos.execution.parts import Recipe, holding
from bayes_emos.execution.runner import Runner
from bayes_emos.joint.learning import ScoredPairs, copula_of, scored_pairs
from bayes_emos.readers.large_archive import POSITION, Division, LargeArchive, Part


class _Survey(NamedTuple):
    """What the first pass finds. The ``objective`` holds no cases."""

    model: ParametricModel
    objective: Objective
    record: Record
    reading_notes: tuple[str, ...]


class _Score(NamedTuple):
    """What the third pass keeps of a part."""

    cases: int
    crps: float
    pairs: list[ScoredPairs]
    wet_members: int
    wet_mean: float
    least_wet: float


def _training_cases(
    part: Part, model: ParametricModel, obs: Floats, blocks: np.ndarray
) -> EnsembleData:
    """Those of a part's cases that the first pass gave an observation."""
    if len(data := part.cases()) != obs.size:
        raise InputError(f"{part.folder} was damaged during the fit. Run the command again.")
    data = model.grouped(data)
    data = replace(data, obs=obs, extras=data.extras | {DATE_BLOCK: blocks})
    return data[~np.isnan(obs)] if np.isnan(obs).any() else data


def _streamed(
    usable: EnsembleData, model: ParametricModel, parts: list[Part], sizes: list[int]
) -> StreamedCases:
    """Each part is told its observations, with NaN for a case that is not trained on."""
    obs, blocks = np.full(sum(sizes), np.nan), np.zeros(sum(sizes), np.int16)
    rows, ends = usable.extras[POSITION].astype(int), np.cumsum(sizes)[:-1]
    obs[rows], blocks[rows] = usable.obs, block_numbers(usable)
    recipes = [
        Recipe(partial(_training_cases, part, model, own, numbers), part.files)
        for part, own, numbers in zip(
            parts, np.split(obs, ends), np.split(blocks, ends), strict=True
        )
        if not np.isnan(own).all()
    ]
    return StreamedCases(recipes, len(usable), int(blocks.max()) + 1, likelihood_power(usable))


@speaking_of_flags()  # a worker cannot know who asked
def _surveyed(
    archive: LargeArchive, division: Division, request: Request, parts: list[Any]
) -> _Survey | None:
    sizes = [len(own.cases) for own in parts[:-1] if own]
    members = parts[0].members if parts[0] else ()
    if (train := archive.summarised(parts, division.reading)) is None:
        return None
    assert isinstance(request.model, ParametricModel)
    if request.model.groups is not None:
        train = replace(train, groups=resolve_groups(members, request.model.groups))
    usable, notes = request.screened(train)
    model = request.model.adapted(usable)
    objective = model.objective(usable)
    record = Record.of(usable, request.settings.seed, thin_basis(objective))
    record = msgspec.structs.replace(record, members=members)
    record = record.of_whole(usable, [*notes, *unused_predictors(train, model)])
    streamed = _streamed(usable, model, division.runs, sizes)
    none = copy(usable[np.empty(0, int)])
    return _Survey(model, replace(objective, data=none, streamed=streamed), record, train.notes)


def _scored(fit: Fit, cases: EnsembleData) -> _Score:
    share = len(cases) / fit.record.training_cases
    return _Score(
        len(cases),
        fit._training_crps(cases),
        scored_pairs(cases, partial(fit.cdf_at_obs, cases), share),
        int(np.count_nonzero(cases.forecasts > 0)),
        wet_forecast_mean(cases)[0],
        least_wet_forecast(cases),
    )


def _with_scores(fit: ParametricFit, recipes: list[Recipe], runner: Runner) -> Fit:
    """With all that needs the members of its training cases."""
    with holding(recipes, partial(_scored, fit.for_workers(None)), runner, "Scoring") as parts:
        cases, crps, pairs, wet_members, wet_mean, least_wet = zip(
            *parts.gathered(list), strict=True
        )
    record = msgspec.structs.replace(
        fit.record,
        forecast_scale=float(np.dot(wet_members, wet_mean) / max(sum(wet_members), 1)),
        least_forecast=float(np.nan_to_num(min(least_wet), posinf=0)),
    )
    mean_crps = float(np.average(crps, weights=cases))
    return replace(fit, record=record, _trained_on=mean_crps, _stored_copula=copula_of(pairs))


def _as_it_is(part: Any) -> Any:
    return part


def _fit(task: tuple[LargeArchive, Request], runner: Runner) -> Fit | None:
    archive, request = task
    if (division := archive.divided()) is None:
        return None
    recipes = [Recipe(part.summary, part.files) for part in division.runs]
    recipes.append(Recipe(division.gauges.gauges, division.gauges.files))
    with holding(recipes, _as_it_is, runner, "Reading") as parts:
        survey = parts.gathered(partial(_surveyed, archive, division, request._replace(start=None)))
    if survey is None:
        return None
    model, objective, record, notes = survey
    job, of_start = started_at(Job(model, objective.data, request.settings), request.start)
    estimate = model.engine.run(replace(objective, warm_start=job.warm_start), job.settings, runner)
    notes = (*map(in_callers_terms, notes), *record.notes, *of_start)
    record = msgspec.structs.replace(record, notes=notes)
    fit = ParametricFit(model, record, np.nan, objective.design.summary, estimate)
    return _with_scores(fit, objective.streamed.parts, runner)


def streamed_fit(archive: LargeArchive, request: Request, runner: Runner) -> Fit | None:
    """None if the archive cannot be read in parts. The notes of its reading are in the record."""
    here = replace(runner.sharing_sums(), resume=None)
    (fit,) = here.map(_fit, [(archive, request)], 1, "Fitting")
    return fit
