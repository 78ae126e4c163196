"""What every kind of forecast can do."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from bayes_emos.arrays import Floats, Integers, Seed
from bayes_emos.errors import InputError


class Forecast(ABC):
    """A predictive distribution of precipitation, in mm, for each of several cases.

    An argument is one number for all cases, or an array whose last axis runs over the cases:
    ``forecast.quantile([[0.1], [0.9]])`` has a row per level. A missing argument, or a case with
    no forecast, gives NaN.
    """

    @abstractmethod
    def __len__(self) -> int:
        """The number of cases."""

    @abstractmethod
    def mean(self) -> Floats:
        """The expected amount."""

    @abstractmethod
    def _probabilities(self, y: Floats) -> Floats:
        """The CDF, the exceedance and the wet density at ``y ≥ 0``, along a new first axis."""

    @abstractmethod
    def _quantile(self, level: Floats) -> Floats: ...

    @abstractmethod
    def _crps(self, obs: Floats) -> Floats: ...

    @abstractmethod
    def _log_score(self, obs: Floats) -> Floats: ...

    @abstractmethod
    def _sample(self, size: int, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def _take(self, cases: Integers) -> "Forecast":
        """The forecasts of some cases, in that order."""

    def _outline(self) -> "Forecast":
        """A forecast near this one whose quantiles are cheap, to start searches from."""
        return self

    def by_draw(self) -> "list[Forecast]":
        """The forecast that each posterior draw makes alone; of a point fit, the one forecast."""
        return [self]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} cases>"

    def cdf(self, amount: ArrayLike) -> Floats:
        """``P(Y ≤ amount)``."""
        return self._probability(amount, row=0, below_zero=0.0)

    def exceedance(self, threshold: ArrayLike) -> Floats:
        """``P(Y > threshold)``, which keeps its digits far in the tail."""
        return self._probability(threshold, row=1, below_zero=1.0)

    def p_dry(self) -> Floats:
        """``P(Y = 0)``."""
        return self.cdf(0.0)

    def quantile(self, level: ArrayLike) -> Floats:
        """The least amount whose CDF reaches ``level``; 0 up to the probability of a dry day."""
        levels = self._per_case(level)
        if np.any((levels < 0) | (levels > 1)):
            raise InputError("A quantile's level lies between 0 and 1: give 0.9 for 90%.")
        return self._quantile(levels)

    def sample(self, size: int = 1, *, seed: Seed = None) -> Floats:
        """Random amounts of shape ``(size, cases)``, independent between cases."""
        return self._sample(size, np.random.default_rng(seed))

    def crps(self, obs: ArrayLike) -> Floats:
        """The continuous ranked probability score, ``∫ (F(x) - 1{x ≥ obs})² dx``, in mm."""
        return self._crps(self._observations(obs))

    def log_score(self, obs: ArrayLike) -> Floats:
        """Minus the log of the mass at 0, or of the density per mm above it."""
        return self._log_score(self._observations(obs))

    def _per_case(self, values: ArrayLike) -> Floats:
        array = np.asarray(values, dtype=float)
        if array.ndim and array.shape[-1] not in (1, len(self)):
            raise InputError(
                f"Got {array.shape[-1]} values for {len(self)} cases. Give one value, one for "
                "each case, or a column such as [[0.1], [0.9]] for several per case."
            )
        return np.broadcast_to(array, (*array.shape[:-1], len(self)))

    def _probability(self, amount: ArrayLike, row: int, below_zero: float) -> Floats:
        y = self._per_case(amount)
        value = np.clip(self._probabilities(np.clip(y, 0.0, 1e100))[row], 0.0, 1.0)
        return np.where((y < 0) & ~np.isnan(value), below_zero, value)

    def _observations(self, obs: ArrayLike) -> Floats:
        amounts = self._per_case(obs)
        if np.any((amounts < 0) | np.isinf(amounts)):
            raise InputError("An observation is negative or infinite. Mark missing ones as NaN.")
        return amounts
