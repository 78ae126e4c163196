"""The censored generalised extreme value distribution."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import boxcox

from bayes_emos.arrays import Floats
from bayes_emos.distributions.parametric import Parametric
from bayes_emos.kernels import gev


@dataclass(frozen=True, repr=False, eq=False)
class GEVDistribution(Parametric):
    """``max(0, X)`` with ``P(X ≤ x) = exp(-(1 + shape (x - location)/scale)^(-1/shape))``."""

    has_closed_form_crps: ClassVar[bool] = True

    location: Floats
    scale: Floats
    shape: Floats

    def mean(self) -> Floats:
        """``∫ 1 - F`` from 0 up."""
        return self._apply(gev.mean, np.zeros(1), rows=1)[0]

    def probabilities(self, y: Floats) -> Floats:
        return self._apply(gev.probabilities, y, rows=3)

    def _amount(self, exponential: Floats) -> Floats:
        return np.maximum(self.location - self.scale * boxcox(exponential, -self.shape), 0.0)

    def quantile(self, level: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(level <= self.p_dry(), 0.0, self._amount(-np.log(level)))

    def crps(self, obs: Floats) -> Floats:
        return self._apply(gev.crps, obs, rows=1)[0]

    def log_score(self, obs: Floats) -> Floats:
        return self._apply(gev.log_loss, obs, rows=1)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._amount(rng.standard_exponential((size, *self.shape.shape)))
