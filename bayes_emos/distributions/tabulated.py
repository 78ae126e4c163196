"""A distribution that is known by its mass at 0 and by quantiles of its wet amounts.

The quantiles are evenly spaced in ``z``, the logit of the level among the wet amounts, so they
reach far into the upper tail. Between and beyond them, the amount's logarithm is linear in ``z``.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.distribution import Distribution

# Archives store quantiles at these levels, so they are part of the format.
LOGITS = np.linspace(-6, 10, 81)
_STEP = LOGITS[1] - LOGITS[0]
_LEAST_MM = 1e-9
_LEAST_RISE = 1e-9  # of the logarithm, so that a step in the CDF can be inverted
_LEAST_WET = 1e-9
_NODES = np.linspace(-12, 16, 561)
_CASES_AT_ONCE = 2000


def wet_quantiles(distribution: Distribution) -> Floats:
    """A row for each case, at the levels ``LOGITS``."""
    p_wet = np.maximum(1 - distribution.p_dry(), _LEAST_WET)
    return distribution.quantile(1 - p_wet * expit(-LOGITS)[:, None]).T


@dataclass(frozen=True, repr=False, eq=False)
class Tabulated(Distribution):
    """``logs`` has the logarithms of the :func:`wet_quantiles`, rising along each row."""

    dry: Floats
    logs: Floats

    has_closed_form_crps = True

    @classmethod
    def of(cls, p_dry: Floats, quantiles: Floats) -> Self:
        """From the chance of 0 mm and the :func:`wet_quantiles`."""
        logs = np.maximum.accumulate(np.log(np.maximum(quantiles, _LEAST_MM)), axis=1)
        return cls(p_dry, logs + _LEAST_RISE * np.arange(LOGITS.size))

    def __len__(self) -> int:
        return len(self.dry)

    def take(self, cases: Integers) -> Self:
        return type(self)(self.dry[cases], self.logs[cases])

    def _segment(self, index: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """``z`` and the logarithm at the start of a segment, and the logarithm's slope in ``z``."""
        first = np.clip(np.nan_to_num(index), 0, LOGITS.size - 2).astype(int)
        low, high = (self.logs[np.arange(len(self)), own] for own in (first, first + 1))
        return LOGITS[first], low, (high - low) / _STEP

    def _amount(self, z: Floats) -> Floats:
        start, low, slope = self._segment(np.floor((z - LOGITS[0]) / _STEP))
        return np.exp(low + slope * (z - start))

    def probabilities(self, y: Floats) -> Floats:
        amount = np.maximum(y, 1e-300)
        start, low, slope = self._segment((self.logs <= np.log(amount)[..., None]).sum(-1) - 1.0)
        z = np.where(y == 0, -np.inf, start + (np.log(amount) - low) / slope)
        above = (1 - self.dry) * expit(-z)
        return np.array([1 - above, above, above * expit(z) / slope / amount])

    def quantile(self, level: Floats) -> Floats:
        wet_level = np.clip((level - self.dry) / np.maximum(1 - self.dry, 1e-300), 0, 1)
        return self._amount(logit(wet_level))

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        """Twice the quantile score's integral over the level, by the trapezoid rule in ``z``."""
        if obs.ndim > 1:
            return np.array([self.crps_above(row, threshold) for row in obs])
        wet_levels, scores = expit(_NODES)[:, None], []
        weights = wet_levels * (1 - wet_levels) * (_NODES[1] - _NODES[0])
        for cases in np.array_split(np.arange(len(self)), 1 + len(self) // _CASES_AT_ONCE):
            own, y = self.take(cases), np.maximum(obs[cases], threshold)
            error = np.maximum(own._amount(_NODES[:, None]), threshold) - y
            levels = own.dry + (1 - own.dry) * wet_levels
            wet = (weights * error * ((error > 0) - levels)).sum(axis=0)
            scores.append(own.dry**2 * (y - threshold) + 2 * (1 - own.dry) * wet)
        return np.concatenate(scores)
