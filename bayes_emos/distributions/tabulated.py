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
_WEIGHTS = (expit(_NODES) * expit(-_NODES) * (_NODES[1] - _NODES[0]))[:, None]
_CASES_AT_ONCE = 2000
_EXACT_EVERY = 5  # of the LOGITS; a spline gives the quantiles in between
_TAIL_SAMPLES = 32
_UNSEEN_MM = 0.1  # the mean wet amount, where no sample was wet


def wet_quantiles(distribution: Distribution, logits: Floats = LOGITS) -> Floats:
    """A row for each case, at these levels."""
    p_wet = np.maximum(1 - distribution.p_dry(), _LEAST_WET)
    return distribution.quantile(1 - p_wet * expit(-logits)[:, None]).T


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
        return cls(p_dry, logs + _LEAST_RISE * np.arange(logs.shape[1]))

    @classmethod
    def like(cls, distribution: Distribution) -> Self:
        """A close copy, whose quantiles cost next to nothing however many are asked for."""
        from scipy.interpolate import CubicSpline

        p_dry, size = distribution.p_dry(), len(distribution)
        if np.isnan(distribution.outline().probabilities(np.ones(size))[2]).all():
            return cls.of(p_dry, wet_quantiles(distribution))  # steps are not smooth
        exact = cls.of(p_dry, wet_quantiles(distribution, LOGITS[::_EXACT_EVERY])).logs
        spline = CubicSpline(LOGITS[::_EXACT_EVERY], np.eye(exact.shape[1]))(LOGITS)
        return cls.of(p_dry, np.exp(np.einsum("cn,ln->cl", exact, spline)))

    @classmethod
    def of_samples(cls, samples: Floats) -> Self:
        """From a row of many equally likely amounts for each case.

        Beyond the few largest, the tail is exponential with their mean excess. So no amount is
        called impossible merely because no sample reached it.
        """
        ordered, size = np.sort(samples), samples.shape[1]
        wet = (ordered > 0).sum(axis=1, keepdims=True)
        position = (size - wet + expit(LOGITS) * wet - 0.5).clip(0, size - 1)
        below = np.minimum(position.astype(int), size - 2)
        low, high = (np.take_along_axis(ordered, own, axis=1) for own in (below, below + 1))
        start, count = ordered[:, [-_TAIL_SAMPLES - 1]], wet.clip(0.5, _TAIL_SAMPLES)
        excess = (ordered[:, -_TAIL_SAMPLES:] - start).sum(axis=1, keepdims=True) / count
        rarity = np.log(count / np.maximum(wet, 0.5) / expit(-LOGITS))
        tail = start + np.where(wet > 0, excess, _UNSEEN_MM) * rarity
        quantiles = np.where(rarity > 0, tail, low + (position - below) * (high - low))
        return cls.of(1 - np.maximum(wet[:, 0], 0.5) / size, quantiles)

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

    def _chunks(self) -> list[Integers]:
        return np.array_split(np.arange(len(self)), 1 + len(self) // _CASES_AT_ONCE)

    def mean(self) -> Floats:
        """The quantile's integral over the level, by the trapezoid rule in ``z``."""
        wet = [_WEIGHTS[:, 0] @ self.take(own)._amount(_NODES[:, None]) for own in self._chunks()]
        return (1 - self.dry) * np.concatenate(wet)

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        """Twice the quantile score's integral over the level, by the trapezoid rule in ``z``."""
        if obs.ndim > 1:
            return np.array([self.crps_above(row, threshold) for row in obs])
        wet_levels, scores = expit(_NODES)[:, None], []
        for cases in self._chunks():
            own, y = self.take(cases), np.maximum(obs[cases], threshold)
            error = np.maximum(own._amount(_NODES[:, None]), threshold) - y
            levels = own.dry + (1 - own.dry) * wet_levels
            wet = (_WEIGHTS * error * ((error > 0) - levels)).sum(axis=0)
            scores.append(own.dry**2 * (y - threshold) + 2 * (1 - own.dry) * wet)
        return np.concatenate(scores)
