"""A model set up on its training data, and what a method makes of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import resolve_groups
from bayes_emos.errors import InputError, require_whole
from bayes_emos.families.design import Coefficient, Design, Setting
from bayes_emos.families.model import Model
from bayes_emos.families.priors import AnyPrior
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.regression import Problem


def usable_cases(data: EnsembleData, model: Model) -> EnsembleData:
    """The cases that have an observation and a forecast, in the model's groups."""
    if not isinstance(data, EnsembleData):
        raise InputError("Pass the data through bayes_emos.read or EnsembleData.from_arrays.")
    if not len(data):
        raise InputError("The training set is empty. Choose a period that holds some cases.")
    usable = data if (kept := data.is_verifiable).all() else data[kept]
    if not len(usable):
        raise InputError(
            "No case has both an observation and a forecast, so there is nothing to train "
            "on. Add a column 'obs', or name the observations with --obs-column."
        )
    if model.groups is None:
        return usable
    return replace(usable, groups=resolve_groups(usable.members, model.groups))


@dataclass(frozen=True)
class Training:
    """The usable cases, with the model's coefficients and priors scaled to them."""

    model: Model
    data: EnsembleData
    setting: Setting
    design: Design
    priors: list[AnyPrior]

    @classmethod
    def prepare(cls, data: EnsembleData, model: Model) -> Self:
        """Keep the usable cases, and settle what the model leaves to them."""
        usable = usable_cases(data, model)
        model = model.adapted(usable)
        setting = model.setting(usable)
        design = model.design(setting)
        return cls(model, usable, setting, design, model.priors_of(design.coefficients))

    @cached_property
    def problem(self) -> Problem:
        """The cases as the loss takes them."""
        return self.design.problem(self.data)

    @property
    def coefficients(self) -> list[Coefficient]:
        """What is to be estimated."""
        return self.design.coefficients

    @property
    def loss(self) -> Kernel:
        """The summed loss that the method works on."""
        return self.design.loss(self.model.score)

    @property
    def start(self) -> Floats:
        """The coefficients at which searches begin."""
        return np.array([c.start for c in self.coefficients])

    @property
    def units(self) -> Floats:
        """A change that matters, for each coefficient."""
        return np.array([c.unit for c in self.coefficients])

    def notes(self) -> list[str]:
        """What makes the cases a thin basis."""
        cases, wet, notes = len(self.data), int((self.data.obs > 0).sum()), []
        if wet in (0, cases):
            kind = "dry" if wet else "wet"
            notes.append(f"No training case is {kind}, so the fit knows little of {kind} days.")
        if cases < len(self.coefficients):
            notes.append("There are fewer cases than coefficients. Train on a longer period.")
        return notes


@dataclass(frozen=True)
class Estimate:
    """A vector of coefficients, or draws of shape ``(chain, draw, coefficient)``."""

    values: np.ndarray
    doubts: tuple[str, ...] = ()
    diagnostics: dict[str, int | float] = field(default_factory=dict)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Sampling:
    """The settings of NUTS."""

    seed: int = 0
    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float = 0.95

    def __post_init__(self) -> None:
        for name, least in {"seed": 0, "draws": 4, "tune": 1, "chains": 1}.items():
            require_whole(name, getattr(self, name), least)
        if not 0 < self.target_accept < 1:
            raise InputError("target_accept lies between 0 and 1. Try 0.99.")
