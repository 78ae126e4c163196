"""One model on one training set, by whichever method; and many such, through the runner."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import batched, groupby

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.execution.runner import Runner
from bayes_emos.families.design import Setting
from bayes_emos.families.model import Model
from bayes_emos.inference.cautions import wet_forecast_mean
from bayes_emos.inference.optimiser import minimise
from bayes_emos.inference.result import Record
from bayes_emos.inference.single import SingleFit
from bayes_emos.inference.training import Estimate, Sampling, Training

_POINT_FITS_AT_ONCE = 50  # a task should outweigh the cost of sending it
_MANY_CASES = 20_000
_installed_version = cache(version)


@dataclass(frozen=True)
class Job:
    """An adapted model, its usable cases, and where a search may start."""

    model: Model
    data: EnsembleData
    sampling: Sampling
    start: Floats | None = None


@dataclass(frozen=True)
class _Solution:
    record: Record
    setting: Setting
    estimate: Estimate


def record_of(data: EnsembleData, scale: float, seed: int, notes: Sequence[str] = ()) -> Record:
    """The record of a fit to these usable cases."""
    return Record(
        members=data.members,
        groups=data.groups,
        units="mm",
        scale=scale,
        training_period=data.period,
        training_cases=len(data),
        seed=int(seed),
        package_version=_installed_version("bayes-emos"),
        notes=tuple(notes),
        leads=data.lead_times,
        forecast_scale=wet_forecast_mean(data)[0],
        duration=float(np.nan_to_num(data.duration or 0)),
    )


def _estimate(job: Job, training: Training, runner: Runner) -> Estimate:
    if not job.model.is_sampled:
        return minimise(training, job.start, runner.jobs)
    from bayes_emos.inference import gibbs, nuts  # slow to import, and point fits never need them

    sample = gibbs.sample_gibbs if job.model.method == "gibbs" else nuts.sample_with_care
    return sample(training, job.sampling, runner)


def _solve(jobs: tuple[Job, ...], runner: Runner) -> list[_Solution]:
    solutions = []
    for job in jobs:
        training = Training.prepare(job.data, job.model)
        record = record_of(job.data, training.setting.scale, job.sampling.seed, training.notes())
        solutions.append(_Solution(record, training.setting, _estimate(job, training, runner)))
    return solutions


def solve_all(jobs: Sequence[Job], runner: Runner) -> Iterator[SingleFit]:
    """The fit of each job, in order."""
    runs = groupby(jobs, lambda job: job.model.is_sampled or len(job.data) > _MANY_CASES)
    tasks = [t for slow, run in runs for t in batched(run, 1 if slow else _POINT_FITS_AT_ONCE)]
    solved = (each for batch in runner.map(_solve, tasks, len(tasks), "Fitting") for each in batch)
    for job, found in zip(jobs, solved, strict=True):
        yield SingleFit(job.model, found.record, job.data, found.setting, found.estimate)
