"""The square of a censored logistic."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit, spence

from bayes_emos.arrays import Floats
from bayes_emos.distributions.parametric import Parametric
from bayes_emos.kernels import logistic


def _softplus_integral(z: Floats) -> Floats:
    """``∫ log(1 + e^t) dt`` up to ``z``, which is the dilogarithm ``-Li₂(-e^z)``."""
    below = -spence(1 + np.exp(-np.abs(z)))
    return np.where(z > 0, np.pi**2 / 6 + z**2 / 2 - below, below)


def _squared_cdf_integrals(z: Floats) -> tuple[Floats, Floats]:
    """The standard logistic's squared CDF, integrated once and twice up to ``z``."""
    softplus = -log_expit(-z)
    return softplus - expit(z), _softplus_integral(z) - softplus


@dataclass(frozen=True, repr=False, eq=False)
class LogisticDistribution(Parametric):
    """``max(0, X)²`` with ``X ~ Logistic(location, scale)``."""

    has_closed_form_crps: ClassVar[bool] = True

    location: Floats
    scale: Floats

    def mean(self) -> Floats:
        """``∫ 2r P(X > r) dr`` from 0 up."""
        return 2 * self.scale**2 * _softplus_integral(self.location / self.scale)

    def probabilities(self, y: Floats) -> Floats:
        z = ((root := np.sqrt(y)) - self.location) / self.scale
        below, above = expit(z), expit(-z)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([below, above, below * above / (2 * root * self.scale)])

    def quantile(self, level: Floats) -> Floats:
        amount = np.maximum(self.location + self.scale * logit(level), 0.0) ** 2
        return np.where(level <= self.p_dry(), 0.0, amount)

    def crps(self, obs: Floats) -> Floats:
        """In mm: ``∫ 2r (F(r) - 1{r ≥ √obs})² dr``, by parts on each side of the observation."""
        root = np.sqrt(obs)
        z, at_zero = (root - self.location) / self.scale, -self.location / self.scale
        (below, below_twice), (above, above_twice) = map(_squared_cdf_integrals, (z, -z))
        twice = above_twice - below_twice + _squared_cdf_integrals(at_zero)[1]
        return np.maximum(2 * self.scale * (root * (below + above) + self.scale * twice), 0.0)

    def log_score(self, obs: Floats) -> Floats:
        return self._apply(logistic.log_loss, obs, rows=1)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        noise = rng.logistic(size=(size, *self.scale.shape))
        return np.maximum(self.location + self.scale * noise, 0.0) ** 2
