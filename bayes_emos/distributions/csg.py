"""The censored shifted gamma."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from bayes_emos.arrays import Floats
from bayes_emos.distributions.parametric import Parametric, apply_kernel
from bayes_emos.kernels import csg


@dataclass(frozen=True, repr=False, eq=False)
class CSGDistribution(Parametric):
    """``max(0, X - shift)`` with ``X ~ Gamma(shape, scale)``."""

    has_closed_form_crps: ClassVar[bool] = True

    shape: Floats
    scale: Floats
    shift: Floats

    def mean(self) -> Floats:
        """``(θk - δ) Q(k, c) + θ w(c)``, with ``c = δ/θ`` and ``w(c)`` δ times the density at 0."""
        _, wet, density = self.probabilities(np.zeros(1))
        edge = np.where(self.shift == 0, 0.0, self.scale * self.shift * density)
        return np.maximum((self.scale * self.shape - self.shift) * wet + edge, 0.0)

    def probabilities(self, y: Floats) -> Floats:
        return self._apply(csg.probabilities, y, rows=3)

    def quantile(self, level: Floats) -> Floats:
        wet = ~(level <= self.p_dry())
        standard = np.zeros(wet.shape)
        standard[wet] = gammaincinv(
            *(np.broadcast_to(a, wet.shape)[wet] for a in (self.shape, level))
        )
        return np.maximum(self.scale * standard - self.shift, 0.0)

    def rough_quantile(self, level: Floats) -> Floats:
        """The usual approximations to the gamma's, and two Newton steps in its logarithm."""
        k = self.shape
        with np.errstate(all="ignore"):
            cube_root = 1 - 1 / (9 * k) + ndtri(level) / (3 * np.sqrt(k))
            x = np.maximum(k * cube_root**3, np.exp((np.log(level) + gammaln(k + 1)) / k))
            for _ in range(2):
                cdf, _, density = apply_kernel(csg.probabilities, [k, 1.0, 0.0], x, rows=3)
                x *= np.exp(np.nan_to_num((level - cdf) / (density * x)).clip(-1, 1))
        return np.fmax(self.scale * x - self.shift, 1e-3 * self.scale * k + 1e-12)

    def crps(self, obs: Floats) -> Floats:
        return self._apply(csg.crps, obs, rows=1)[0]

    def log_score(self, obs: Floats) -> Floats:
        return self._apply(csg.log_loss, obs, rows=1)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        draws = rng.standard_gamma(self.shape, (size, *self.shape.shape))
        return np.maximum(self.scale * draws - self.shift, 0.0)
