"""The censored shifted gamma as a forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from bayes_emos.arrays import Floats
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.kernels import csg
from bayes_emos.kernels.compiler import Kernel

_BLOCK = 2048


@dataclass(frozen=True, repr=False, eq=False)
class CSGForecast(Forecast):
    """``max(0, X - shift)`` with ``X ~ Gamma(shape, scale)``.

    The parameters' last axis runs over the cases. Inside a mixture, a first runs over the draws.
    """

    shape: Floats
    scale: Floats
    shift: Floats

    def __len__(self) -> int:
        return self.shape.shape[-1]

    def mean(self) -> Floats:
        """``θ k Q(k+1, c) - δ Q(k, c)``, with ``c = δ/θ``."""
        wet = CSGForecast(self.shape + 1, self.scale, self.shift).exceedance(0.0)
        return np.maximum(self.scale * self.shape * wet - self.shift * self.exceedance(0.0), 0.0)

    def _apply(self, kernel: Kernel, y: Floats, rows: int) -> Floats:
        arrays = np.broadcast_arrays(self.shape, self.scale, self.shift, y)
        flat = np.array(arrays).reshape(4, -1)
        out = np.empty((rows, flat.shape[1]))
        for start in range(0, flat.shape[1], _BLOCK):
            block = flat[:, start : start + _BLOCK].copy()
            out[:, start : start + _BLOCK] = kernel(block[:3], block[3])[:rows]
        return out.reshape(rows, *arrays[0].shape)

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
