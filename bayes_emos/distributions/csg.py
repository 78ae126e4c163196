"""The censored shifted gamma as a forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from bayes_emos.arrays import Floats
from bayes_emos.distributions.parametric import ParametricForecast
from bayes_emos.kernels import csg


@dataclass(frozen=True, repr=False, eq=False)
class CSGForecast(ParametricForecast):
    """``max(0, X - shift)`` with ``X ~ Gamma(shape, scale)``."""

    shape: Floats
    scale: Floats
    shift: Floats

    def mean(self) -> Floats:
        """``θ k Q(k+1, c) - δ Q(k, c)``, with ``c = δ/θ``."""
        wet = CSGForecast(self.shape + 1, self.scale, self.shift).exceedance(0.0)
        return np.maximum(self.scale * self.shape * wet - self.shift * self.exceedance(0.0), 0.0)

    def _probabilities(self, y: Floats) -> Floats:
        return self._apply(csg.probabilities, y, rows=3)

    def _quantile(self, level: Floats) -> Floats:
        amount = np.maximum(self.scale * gammaincinv(self.shape, level) - self.shift, 0.0)
        return np.where(level <= self.p_dry(), 0.0, amount)

    def _crps(self, obs: Floats) -> Floats:
        return self._apply(csg.crps, obs, rows=1)[0]

    def _log_score(self, obs: Floats) -> Floats:
        return self._apply(csg.log_loss, obs, rows=1)[0]

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        draws = rng.standard_gamma(self.shape, (size, *self.shape.shape))
        return np.maximum(self.scale * draws - self.shift, 0.0)
