"""The estimator of any model with coefficients: set up a design, and hand it to an engine."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import typical_amount
from bayes_emos.design.design import Design
from bayes_emos.design.objective import Objective, Start
from bayes_emos.engines import ENGINES
from bayes_emos.engines.engine import Engine, Estimate, Settings
from bayes_emos.errors import InputError
from bayes_emos.estimators.by_station import ByStation
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.model import Model
from bayes_emos.estimators.parametric_fit import ParametricFit
from bayes_emos.estimators.plan import Job, Plan, Solution
from bayes_emos.estimators.record import Record
from bayes_emos.execution.runner import Runner
from bayes_emos.terms.term import TrainingSummary


def thin_basis(objective: Objective) -> list[str]:
    """What makes the cases a thin basis."""
    cases, wet, notes = len(objective.data), int((objective.data.obs > 0).sum()), []
    if wet in (0, cases):
        kind = "dry" if wet else "wet"
        notes.append(f"No training case is {kind}, so the fit knows little of {kind} days.")
    if cases < objective.coefficients.size:
        notes.append("There are fewer cases than coefficients. Train on a longer period.")
    return notes


def _solution(objective: Objective, estimate: Estimate, seed: int) -> Solution:
    record = Record.of(objective.data, seed, thin_basis(objective))
    return Solution(record, objective.design.summary, estimate)


class ParametricModel(Model, frozen=True, kw_only=True):
    """A subclass says what it learns beforehand, and builds its design from that."""

    engines: ClassVar[Mapping[str, Engine]] = ENGINES
    fit_class: ClassVar[type[Fit]] = ParametricFit
    forecast_draws: ClassVar[int] = 200

    @property
    def methods(self) -> Collection[str]:
        return self.engines

    @property
    def engine(self) -> Engine:
        """That of the method."""
        return self.engines[self.method]

    @property
    def explanation(self) -> str:
        how = [self.engine.description, f"with {self.pooling} pooling" * self.is_by_station]
        return ", ".join(filter(None, [self.description, *how])) + "."

    @property
    def is_sampled(self) -> bool:
        return self.engine.gives_draws

    @property
    def needs_only_sums(self) -> bool:
        return self.engine.needs_only_sums

    @property
    def can_allow_for_dependence(self) -> bool:
        return self.engine.is_bayesian

    @property
    def is_by_station(self) -> bool:
        """Whether stations or clusters are fitted apart."""
        return self.pooling in ("local", "clustered")

    @abstractmethod
    def learn(self, train: EnsembleData, scale: float) -> dict[str, Any]:
        """The summary's ``state``: what has to be known of the cases before the fit proper."""

    @abstractmethod
    def design(self, summary: TrainingSummary) -> Design:
        """The coefficients, the loss and the forecast."""

    def objective(self, train: EnsembleData, warm_start: Start | None = None) -> Objective:
        """The adapted model on its usable cases."""
        scale = typical_amount(train)
        summary = TrainingSummary(train.groups, scale, self.learn(train, scale))
        return Objective(
            self.design(summary), train, self.engine.score, warm_start, self.dependence
        )

    def plan(
        self, train: EnsembleData, settings: Settings, warm_start: Start | None = None
    ) -> Plan:
        if self.is_by_station:
            return ByStation(self).plan(train, settings)
        return super().plan(train, settings, warm_start)

    def solve(self, job: Job, runner: Runner) -> Solution:
        objective = self.objective(job.data, job.warm_start)
        estimate = self.engine.run(objective, job.settings, runner)
        return _solution(objective, estimate, job.settings.seed)

    def restore(self, solution: Solution, train: EnsembleData) -> Fit:
        return ParametricFit(self, solution.record, train, solution.summary, solution.estimate)

    def bayesian_objective(self, train: EnsembleData) -> Objective:
        if not self.engine.is_bayesian:
            raise InputError(f"{self.name} has no likelihood to sample. Use the method bayes.")
        if self.is_by_station:
            raise InputError("That pooling makes several models. Use regional or partial pooling.")
        return self.objective(train)

    def fit_from(self, objective: Objective, estimate: Estimate) -> Fit:
        return self.restore(_solution(objective, estimate, seed=0), objective.data)
