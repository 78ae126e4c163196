"""A model set up for one training set. Every engine works from this alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import regrouped
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.curvature import Curvature
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.posterior import FromCoefficients
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.program import ModelArrays
from bayes_emos.terms.term import Gap, TrainingSummary

type Inputs = dict[str, tuple[tuple[str, ...], np.ndarray]]

_VALUES_AT_ONCE = 500_000


class Point(NamedTuple):
    """Some cases, coefficients that meet their constraints, and their slopes in the coordinates."""

    arrays: ModelArrays
    values: Floats
    slopes: Floats


class Design(ABC):
    """The coefficients, and the way from them and some cases to a loss or a forecast.

    Cases other than the training set go through :meth:`matched` first.
    """

    summary: TrainingSummary
    coefficients: Coefficients

    @abstractmethod
    def arrays(self, train: EnsembleData) -> ModelArrays:
        """The training set as the loss takes it."""

    def order(self, obs: Floats) -> Integers:
        """The order in which the loss needs cases with these observations, and has its arrays."""
        return np.arange(obs.size)

    @abstractmethod
    def loss(self, score: str) -> Kernel:
        """The kernel that sums the score ``"crps"`` or ``"log"`` over the arrays."""

    @abstractmethod
    def prepare(self, data: EnsembleData) -> tuple[FromCoefficients, Floats]:
        """A function of columns and coefficients that gives the forecast, and the columns."""

    @abstractmethod
    def inputs(self, data: EnsembleData) -> Inputs:
        """What the model reads of the cases, as named arrays whose first dimension is ``case``."""

    @abstractmethod
    def canonical(self, values: Floats) -> Floats:
        """The one to report among coefficients that give the same forecast."""

    def curvature(self, score: str, points: Iterable[Point], *, exact: bool) -> Curvature:
        """The sum of the loss's Hessians at the points.

        Unless ``exact``, a cheaper stand-in that is positive may take their place.
        """
        coefficients, loss = self.coefficients, self.loss(score)
        total, up, down = np.zeros((3, coefficients.size, coefficients.size))
        for arrays, values, slopes in points:
            steps = 1e-5 * np.minimum(coefficients.step_scale, values - coefficients.limits[:, 0])
            for i, step in enumerate(np.diag(steps)):
                loss(arrays, values + step, up[i])
                loss(arrays, values - step, down[i])
            total += (up - down) / (2 * steps[:, None]) * np.outer(slopes, slopes)
        return Curvature(total, sparse.csr_array((0, 0)))

    def gaps(self, data: EnsembleData) -> dict[Gap, int]:
        """What the model would read of other rows, each with the number of cases that lack it."""
        return {}

    def without_penalised_blocks(self) -> Self:
        """The part of the model that has a point estimate."""
        return self

    def matched(self, data: EnsembleData) -> EnsembleData:
        """The cases with their members matched by name to the groups of training."""
        return regrouped(data, self.summary.groups)

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        """A row of coefficients per draw from the priors."""
        return self.canonical(self.coefficients.draw_prior(count, rng))

    def distribution(self, data: EnsembleData, values: Floats) -> Distribution:
        """The forecast for a vector of coefficients, or for a row of them per draw."""
        distribution, columns = self.prepare(data)
        return distribution(columns, values)

    def _log_likelihood(self, data: EnsembleData, draws: Floats) -> Floats:
        return -self.distribution(data, draws).log_score(data.obs)

    def log_likelihood(self, data: EnsembleData, draws: Floats) -> Floats:
        """The log of the mass at 0 or of the density per mm, with a row per draw."""
        out = np.empty((len(draws), len(data)))
        step = max(1, _VALUES_AT_ONCE // (len(draws) * len(data.members)))
        for start in range(0, len(data), step):
            out[:, start : start + step] = self._log_likelihood(data[start : start + step], draws)
        return out

    def simulate(self, data: EnsembleData, draws: Floats, rng: np.random.Generator) -> Floats:
        """Observations from the likelihood, with a row per draw."""
        distribution, columns = self.prepare(data)
        return np.vstack([distribution(columns, draw).sample(1, rng) for draw in draws])
