"""Starting a fit where an earlier one ended."""

from dataclasses import replace
from typing import cast

from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.plan import Job, Plan, jobs_of


def _with_starts(plan: Plan, earlier: Fit) -> Plan:
    """Each part begins at the earlier fit's part of the same name."""
    if not isinstance(plan, Job):
        known = earlier.parts
        parts = {
            name: _with_starts(part, known[str(name)]) if str(name) in known else part
            for name, part in plan.parts.items()
        }
        return replace(plan, parts=parts)
    is_alike = earlier.model.name == plan.model.name and plan.model.takes_a_start
    return replace(plan, warm_start=earlier.as_start()) if is_alike and not earlier.parts else plan


def started_at[P: Plan](plan: P, earlier: Fit | str | None) -> tuple[P, list[str]]:
    """The plan with its starts, and a note. A fit that is missing or does not serve is no error."""
    if earlier is None:
        return plan, []
    if isinstance(earlier, str):
        return plan, [
            f"There is no fit to start from in {earlier}, so this one starts from nothing."
        ]
    plan = cast("P", _with_starts(plan, earlier))
    if all(job.warm_start is None for job in jobs_of(plan)):
        return plan, [
            f"A start needs the same model and the method laplace, and the earlier fit is of "
            f"{earlier.model.name}. So this one starts from nothing."
        ]
    return plan, ["The search began at the earlier fit."]
