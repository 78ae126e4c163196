"""A model set up on its training data, and what a method makes of it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import resolve_groups
from bayes_emos.data.statistics import typical_amount
from bayes_emos.errors import InputError
from bayes_emos.families.model import Coefficient, Model
from bayes_emos.families.priors import AnyPrior
from bayes_emos.kernels.regression import Problem


@dataclass(frozen=True)
class Training:
    """The usable cases, with the model's coefficients and priors scaled to them."""

    model: Model
    data: EnsembleData
    scale: float
    coefficients: list[Coefficient]
    priors: list[AnyPrior]
    problem: Problem

    @classmethod
    def prepare(cls, data: EnsembleData, model: Model) -> Self:
        """Keep the cases that have an observation and a forecast."""
        if not isinstance(data, EnsembleData):
            raise InputError("Pass the data through bayes_emos.read or EnsembleData.from_arrays.")
        if not len(data):
            raise InputError("The training set is empty. Choose a period that holds some cases.")
        usable = data[~np.isnan(data.obs) & data.has_forecast]
        if not len(usable):
            raise InputError(
                "No case has both an observation and a forecast, so there is nothing to train "
                "on. Add a column 'obs', or name the observations with --obs-column."
            )
        if model.groups is not None:
            usable = replace(usable, groups=resolve_groups(usable.members, model.groups))
        scale = typical_amount(usable)
        coefficients = model.coefficients(usable.groups, scale)
        priors, problem = model.priors_of(coefficients), model.problem(usable, coefficients)
        return cls(model, usable, scale, coefficients, priors, problem)

    @property
    def start(self) -> Floats:
        """The coefficients at which searches begin."""
        return np.array([c.start for c in self.coefficients])

    def notes(self, offered: int) -> list[str]:
        """What was left out of the ``offered`` cases, and what makes the rest a thin basis."""
        cases, wet, notes = len(self.data), int((self.data.obs > 0).sum()), []
        if cases < offered:
            notes.append(f"Left out for want of an observation or forecast: {offered - cases:,}.")
        if wet in (0, cases):
            kind = "dry" if wet else "wet"
            notes.append(f"No training case is {kind}, so the fit knows little of {kind} days.")
        if cases < len(self.coefficients):
            notes.append("There are fewer cases than coefficients. Train on a longer period.")
        return notes


@dataclass(frozen=True)
class Estimate:
    """A vector of coefficients, or draws of shape ``(chain, draw, coefficient)``."""

    values: Floats
    doubts: tuple[str, ...] = ()
    diagnostics: dict[str, float] = field(default_factory=dict)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Sampling:
    """The settings of NUTS."""

    seed: int
    draws: int
    tune: int
    chains: int
    target_accept: float
    jobs: int
    quiet: bool

    def __post_init__(self) -> None:
        least = {"seed": 0, "draws": 4, "tune": 1, "chains": 1, "jobs": 1}
        for name, bound in least.items():
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or not bound <= value < 2**63:
                raise InputError(f"{name} is {value!r}. Give a whole number from {bound} up.")
        if not 0 < self.target_accept < 1:
            raise InputError("target_accept lies between 0 and 1. Try 0.99.")
