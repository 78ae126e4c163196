"""What every named model can do. A model is plain data: the content of a model file."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import ClassVar, Self

import msgspec

from bayes_emos.data.ensemble import Derivation, EnsembleData
from bayes_emos.data.groups import resolve_groups
from bayes_emos.design.objective import Objective, Start
from bayes_emos.engines.engine import Estimate, Settings
from bayes_emos.errors import InputError, require_one_of, require_whole
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.plan import Job, Plan, Solution
from bayes_emos.execution.runner import Runner
from bayes_emos.terms.priors import AnyPrior


class Model(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="family"
):
    """An estimator with a name, its options, a method of fitting, and priors.

    A subclass either solves a job itself, or plans the jobs of other models.
    """

    poolings: ClassVar[tuple[str, ...]] = ("regional", "local", "clustered")
    fit_class: ClassVar[type[Fit]]
    # The options that a stored model may lack, with the values that they had before they existed.
    former_options: ClassVar[Mapping[str, object]] = {}
    description: ClassVar[str] = "A model of your own"  # for a report and the help
    has_density: ClassVar[bool] = True  # of its forecast, above 0
    allows_for_changes: ClassVar[bool] = False  # for upgrades, and for cases that lack a system
    keeps_copula: ClassVar[bool] = False  # its fit learns how the errors of a run go together

    method: str = "bayes"
    groups: str | None = None
    priors: dict[str, AnyPrior] = {}
    pooling: str = "regional"
    clusters: int | None = None
    dependence: str = "none"

    def __post_init__(self) -> None:
        require_one_of("method", self.method, self.methods)
        require_one_of("pooling", self.pooling, self.poolings)
        require_one_of("dependence", self.dependence, ("none", "dates"))
        if self.dependence != "none" and not self.can_allow_for_dependence:
            raise InputError(
                f"The option dependence is for the posterior of a likelihood, which {self.name} is "
                "not. Use the method laplace or bayes"
            )
        if self.clusters is not None:
            require_whole("clusters", self.clusters, 1)
        for name, prior in self.priors.items():
            if not isinstance(prior, AnyPrior):
                raise InputError(f"The prior of {name} must be one from bayes_emos.priors")

    @property
    def methods(self) -> Collection[str]:
        """Those that the model can be fitted by."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        """The family and the method, such as ``csg:bayes``."""
        return f"{self.__struct_config__.tag}:{self.method}"

    @property
    def explanation(self) -> str:
        """A sentence on what it is."""
        return f"{self.description}."

    @property
    def is_sampled(self) -> bool:
        """Whether the fit has draws."""
        return False

    @property
    def needs_only_sums(self) -> bool:
        """Whether a cluster's workers can share the cases of one fit."""
        return False

    @property
    def can_be_streamed(self) -> bool:
        """Whether it is one fit by sums, which learns all it needs beforehand from a summary."""
        return False

    @property
    def takes_a_start(self) -> bool:
        """Whether its search can begin at an earlier posterior."""
        return self.method == "laplace"

    @property
    def pools_leads(self) -> bool:
        """Whether one fit serves all lead times, unasked."""
        return False

    @property
    def extra_columns(self) -> tuple[str, ...]:
        """The columns of the user's that the model reads."""
        return ()

    @property
    def can_allow_for_dependence(self) -> bool:
        """Whether the option ``dependence`` has a meaning."""
        return False

    @property
    def derivations(self) -> tuple[Derivation, ...]:
        """What the model reads of rows other than a case's own."""
        return ()

    @property
    def reads_other_places(self) -> bool:
        """Whether those include rows of other stations or grid points."""
        return False

    def known_upgrades(self, train: EnsembleData) -> tuple[str, ...]:
        """The dates of the changes in the forecast model that it allows for."""
        return ()

    def with_context(self, data: EnsembleData) -> EnsembleData:
        """The cases with what the model reads of other rows, so that they can be sent on alone."""
        return data.with_derived(*dict.fromkeys(self.derivations))

    def can_pool(self, pooling: str) -> bool:
        """Whether the family and the method allow this pooling."""
        return pooling in self.poolings and (self.is_sampled or pooling != "partial")

    def grouped(self, data: EnsembleData) -> EnsembleData:
        """The cases with their members in the model's groups, and with their context."""
        data = self.with_context(data)
        if self.groups is None:
            return data
        return replace(data, groups=resolve_groups(data.members, self.groups))

    def adapted(self, train: EnsembleData) -> Self:
        """The model with each option that depends on the data settled."""
        return self

    def plan(
        self, train: EnsembleData, settings: Settings, warm_start: Start | None = None
    ) -> Plan:
        """How to fit these usable cases as one set, whatever their lead times."""
        cases = self.grouped(train)
        return Job(self.adapted(cases), cases, settings, warm_start)

    def solve(self, job: Job, runner: Runner) -> Solution:
        """Do one of the model's own jobs, perhaps in another process."""
        raise NotImplementedError

    def restore(self, solution: Solution, train: EnsembleData) -> Fit:
        """The fit that a solution stands for."""
        raise NotImplementedError

    def bayesian_objective(self, train: EnsembleData) -> Objective:
        """The one likelihood, with its priors, that the adapted model samples."""
        raise InputError(f"{self.name} is no single model with a likelihood. Use csg, gev or bma.")

    def fit_from(self, objective: Objective, estimate: Estimate) -> Fit:
        """The fit for an estimate that was made elsewhere."""
        raise NotImplementedError
