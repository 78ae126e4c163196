"""Any fit as a tree of independent jobs, which all go through the runner at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import batched, groupby
from typing import TYPE_CHECKING, Any

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.objective import Start
from bayes_emos.engines.engine import Estimate, Settings
from bayes_emos.engines.sums import part_count
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.record import Record
from bayes_emos.execution.runner import Runner
from bayes_emos.terms.term import TrainingSummary

if TYPE_CHECKING:
    from bayes_emos.estimators.model import Model

_POINT_FITS_AT_ONCE = 50  # a task should outweigh the cost of sending it
_MANY_CASES = 20_000


@dataclass(frozen=True, eq=False)
class Job:
    """An adapted model, its usable cases, and where a search may start."""

    model: "Model"
    data: EnsembleData
    settings: Settings
    warm_start: Start | None = None


@dataclass(frozen=True)
class Solution:
    """A job's result as plain data, which can leave a worker and be kept for a resumed run."""

    record: Record
    summary: TrainingSummary
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class Combination:
    """Plans by name, and the function that makes one fit of theirs."""

    parts: Mapping[Any, "Plan"]
    combine: Callable[[dict[Any, Fit]], Fit]


type Plan = Job | Combination


def jobs_of(plan: Plan) -> Iterator[Job]:
    """The leaves of the tree, in order."""
    if isinstance(plan, Job):
        yield plan
    else:
        for part in plan.parts.values():
            yield from jobs_of(part)


def _solve(jobs: tuple[Job, ...], runner: Runner) -> list[Solution]:
    return [job.model.solve(job, runner) for job in jobs]


def _assemble(plan: Plan, solutions: Mapping[Job, Solution]) -> Fit:
    if isinstance(plan, Job):
        return plan.model.restore(solutions[plan], plan.data)
    return plan.combine({name: _assemble(part, solutions) for name, part in plan.parts.items()})


def run_plans(plans: Sequence[Plan], runner: Runner) -> list[Fit]:
    """The fit of each plan."""
    jobs = [job for plan in plans for job in jobs_of(plan)]
    if len(jobs) == 1 and jobs[0].model.needs_only_sums and part_count(len(jobs[0].data)) > 1:
        runner = runner.sharing_sums()
    runs = groupby(jobs, lambda job: job.model.is_sampled or len(job.data) > _MANY_CASES)
    tasks = [t for slow, run in runs for t in batched(run, 1 if slow else _POINT_FITS_AT_ONCE)]
    solved = [each for batch in runner.map(_solve, tasks, len(tasks), "Fitting") for each in batch]
    solutions = dict(zip(jobs, solved, strict=True))
    return [_assemble(plan, solutions) for plan in plans]
