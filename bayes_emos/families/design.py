"""A model set up for one training set. Every method of fitting works from this alone."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import msgspec

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.families.priors import AnyPrior
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.regression import Problem

NON_NEGATIVE = (0.0, math.inf)
ANY_SIGN = (-math.inf, math.inf)


class Setting(msgspec.Struct, frozen=True):
    """What a model takes from its training data before the fit proper.

    Attributes
    ----------
    groups
        The exchangeable members.
    scale
        The typical wet amount, which scales starts and default priors.
    plug_ins
        Numbers that are estimated beforehand and then held fixed, by label.
    stations
        Those that have effects of their own.
    """

    groups: tuple[tuple[str, ...], ...]
    scale: float
    plug_ins: dict[str, float] = {}
    stations: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Coefficient:
    """One number to estimate.

    Attributes
    ----------
    name, at, dim
        Coefficients of one name form a variable, with this one ``at`` a label along ``dim``.
    start, step
        Where searches begin, and the size of their steps; by default that of the start.
    prior
        The default prior: of the coefficient, or of its ratio to ``parent``.
    limits
        Its range.
    margin
        How far a point estimate keeps from the limits, where the distribution is undefined.
    """

    name: str
    start: float
    prior: AnyPrior
    limits: tuple[float, float] = NON_NEGATIVE
    margin: float = 0.0
    step: float | None = None
    at: str | None = None
    dim: str = "member"
    parent: "Coefficient | None" = None

    @property
    def label(self) -> str:
        """The name as ArviZ prints it, such as ``a[gfs]``."""
        return self.name if self.at is None else f"{self.name}[{self.at}]"

    @property
    def unit(self) -> float:
        """A change that matters."""
        return self.step or self.start


class Design(ABC):
    """The coefficients, and the way from them and the cases to a loss or a forecast."""

    coefficients: list[Coefficient]

    @abstractmethod
    def columns(self, data: EnsembleData) -> Floats:
        """All that the model needs to know of the cases, with a column for each."""

    @abstractmethod
    def problem(self, train: EnsembleData) -> Problem:
        """The training set as the loss takes it."""

    @abstractmethod
    def loss(self, score: str) -> Kernel:
        """The kernel that sums the score ``"crps"`` or ``"log"`` over a problem."""

    @abstractmethod
    def distribution(self, columns: Floats, values: Floats) -> Forecast:
        """The forecast for a vector of coefficients, or for a row of them per draw."""

    @abstractmethod
    def canonical(self, values: Floats) -> Floats:
        """The one to report among coefficients that give the same forecast."""

    def log_likelihood(self, columns: Floats, values: Floats, obs: Floats) -> Floats:
        """The log of the mass at 0 or of the density per mm, for each draw and case."""
        return -self.distribution(columns, values)._log_score(obs)
