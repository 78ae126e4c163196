"""What a family declares. Every method of fitting, and the fit file, work from this alone."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import Groups
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.errors import InputError
from bayes_emos.families.priors import AnyPrior
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.regression import Problem


@dataclass(frozen=True)
class Coefficient:
    """One non-negative coefficient.

    Attributes
    ----------
    name, group
        Coefficients of one name form a variable, with a value for each group of members.
    slot
        The linear predictor that it adds to.
    start
        Where searches begin. It also sets the size of their steps.
    prior
        The default prior.
    floor
        The least value of a point estimate, where 0 would leave the distribution undefined.
    """

    name: str
    slot: int
    start: float
    prior: AnyPrior
    floor: float = 0.0
    group: str | None = None

    @property
    def label(self) -> str:
        """The name as ArviZ prints it, such as ``a[gfs]``."""
        return self.name if self.group is None else f"{self.name}[{self.group}]"


class Model(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="family"
):
    """A family with its options, a method of fitting, and priors: the content of a model file."""

    methods: ClassVar[tuple[str, ...]] = ("bayes", "crps", "ml")

    method: str = "bayes"
    groups: str | None = None
    priors: dict[str, AnyPrior] = {}

    def __post_init__(self) -> None:
        require_one_of("method", self.method, self.methods)
        for name, prior in self.priors.items():
            if not isinstance(prior, AnyPrior):
                raise InputError(f"The prior of {name} must be one from bayes_emos.priors")

    @property
    def name(self) -> str:
        """The family and the method, such as ``csg:bayes``."""
        return f"{self.__struct_config__.tag}:{self.method}"

    @abstractmethod
    def coefficients(self, groups: Groups, scale: float) -> list[Coefficient]:
        """The coefficients, for training data whose typical wet amount is ``scale``."""

    @abstractmethod
    def columns(self, data: EnsembleData, groups: Groups) -> Floats:
        """What each coefficient multiplies. ``groups`` are those of the training data."""

    @abstractmethod
    def loss(self) -> Kernel:
        """The summed loss that the method works on."""

    @abstractmethod
    def forecast(self, predictors: Floats) -> Forecast:
        """The distributions for linear predictors of shape ``(slots, ..., cases)``."""

    def priors_of(self, coefficients: Sequence[Coefficient]) -> list[AnyPrior]:
        """Each one's prior: that given for its label, else for its name, else the default."""
        known = list(dict.fromkeys(key for c in coefficients for key in (c.name, c.label)))
        for name in self.priors:
            if name not in known:
                raise InputError(f"There is a prior for {name!r}. Use one of: {', '.join(known)}.")
        return [self.priors.get(c.label, self.priors.get(c.name, c.prior)) for c in coefficients]

    def problem(self, train: EnsembleData, coefficients: Sequence[Coefficient]) -> Problem:
        """The training set as the kernels take it."""
        return Problem(
            np.ascontiguousarray(self.columns(train, train.groups)),
            np.array([c.slot for c in coefficients], dtype=np.int64),
            np.array(train.obs),
        )


def require_one_of(option: str, value: str, choices: Sequence[str]) -> None:
    """Refuse an unknown choice, and list the known ones."""
    if value not in choices:
        raise InputError(f"Unknown {option} {value!r}. Use one of: {', '.join(choices)}")
