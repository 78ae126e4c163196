"""Models as plain data: the content of a model file."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import msgspec

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import typical_amount
from bayes_emos.errors import InputError, require_whole
from bayes_emos.families.design import Coefficient, Design, Setting
from bayes_emos.families.priors import AnyPrior, Normal


class Model(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="family"
):
    """A family with its options, a method of fitting, and priors."""

    methods: ClassVar[tuple[str, ...]] = ("bayes", "crps", "ml", "gibbs")
    poolings: ClassVar[tuple[str, ...]] = ("regional", "local", "clustered")
    forecast_draws: ClassVar[int] = 200

    method: str = "bayes"
    groups: str | None = None
    priors: dict[str, AnyPrior] = {}
    pooling: str = "regional"
    clusters: int | None = None

    def __post_init__(self) -> None:
        require_one_of("method", self.method, self.methods)
        require_one_of("pooling", self.pooling, self.poolings)
        if self.clusters is not None:
            require_whole("clusters", self.clusters, 1)
        for name, prior in self.priors.items():
            if not isinstance(prior, AnyPrior):
                raise InputError(f"The prior of {name} must be one from bayes_emos.priors")

    @property
    def name(self) -> str:
        """The family and the method, such as ``csg:bayes``."""
        return f"{self.__struct_config__.tag}:{self.method}"

    @property
    def is_sampled(self) -> bool:
        """Whether the method gives a posterior."""
        return self.method in ("bayes", "gibbs")

    @property
    def score(self) -> str:
        """What the method works on: the ``"crps"`` or the ``"log"`` score."""
        return "crps" if self.method in ("crps", "gibbs") else "log"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        """The columns of the user's that the model reads."""
        return ()

    def can_pool(self, pooling: str) -> bool:
        """Whether the family and the method allow this pooling."""
        return pooling in self.poolings and (self.is_sampled or pooling != "partial")

    def adapted(self, train: EnsembleData) -> Self:
        """The model with each option that depends on the data settled."""
        return self

    def setting(self, train: EnsembleData) -> Setting:
        """Take from the training cases what has to be known before the fit."""
        return Setting(train.groups, typical_amount(train))

    @abstractmethod
    def design(self, setting: Setting) -> Design:
        """The coefficients and the link."""

    def priors_of(self, coefficients: Sequence[Coefficient]) -> list[AnyPrior]:
        """Each one's prior: that given for its label, else for its name, else the default."""
        known = list(dict.fromkeys(key for c in coefficients for key in (c.name, c.label)))
        for name in self.priors:
            if name not in known:
                raise InputError(f"There is a prior for {name!r}. Use one of: {', '.join(known)}.")
        priors = [self.priors.get(c.label, self.priors.get(c.name, c.prior)) for c in coefficients]
        for c, prior in zip(coefficients, priors, strict=True):
            if c.limits[0] < 0 and not isinstance(prior, Normal):
                raise InputError(f"{c.label} may be negative, so give it a Normal prior.")
            if c.limits[0] >= 0 and isinstance(prior, Normal):
                raise InputError(f"{c.label} is never negative. Use TruncatedNormal for Normal.")
        return priors


def require_one_of(option: str, value: str, choices: Sequence[str]) -> None:
    """Refuse an unknown choice, and list the known ones."""
    if value not in choices:
        raise InputError(f"Unknown {option} {value!r}. Use one of: {', '.join(choices)}")
