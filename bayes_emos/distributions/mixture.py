"""What mixtures share: quantiles by inversion, and the CRPS by quadrature."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.numerics import invert_cdf

_VALUES_AT_ONCE = 100_000  # components times cases


class Mixture(Forecast):
    """A forecast of many components. It works on a few cases at a time, to bound the memory."""

    @property
    @abstractmethod
    def _breadth(self) -> int:
        """The number of components of a case."""

    @abstractmethod
    def _take(self, cases: Integers) -> Self: ...

    @cached_property
    def _dry(self) -> Floats:
        return self._probabilities(np.zeros(len(self)))[0]

    def _probabilities_of(self, cases: Integers, y: Floats) -> Floats:
        """Those of some cases of a chunk."""
        return self._take(cases)._probabilities(y)

    def _by_chunk(self, function: Callable[[Self, Floats], Floats], values: Floats) -> Floats:
        """Apply ``function(forecast, row)`` to each row of values, for some cases at a time.

        All rows share a chunk's forecast, and with it whatever that has worked out.
        """
        size, step = len(self), max(1, _VALUES_AT_ONCE // self._breadth)
        rows, results = values.reshape(math.prod(values.shape[:-1]), size), []
        if not len(rows):
            return values.copy()
        for start in range(0, max(size, 1), step):
            chunk = self._take(np.arange(start, min(start + step, size))) if size > step else self
            results.append(
                np.stack([function(chunk, row[start : start + step]) for row in rows], axis=-2)
            )
        joined = np.concatenate(results, axis=-1)
        return joined.reshape(*joined.shape[:-2], *values.shape)

    def _quantile(self, level: Floats) -> Floats:
        def invert(chunk: Mixture, level: Floats) -> Floats:
            p_dry = chunk._dry
            amount = np.where(np.isnan(p_dry + level), np.nan, np.where(level < 1, 0.0, np.inf))
            wet = np.flatnonzero((level > p_dry) & (level < 1))
            guess = chunk._take(wet)._outline()._rough_quantile(level[wet])
            amount[wet] = invert_cdf(
                lambda x, i: chunk._probabilities_of(wet[i], x), level[wet], guess
            )
            return amount

        return self._by_chunk(invert, level)

    def _crps(self, obs: Floats) -> Floats:
        return self._crps_above(obs, 0.0)

    def _crps_above(self, obs: Floats, threshold: float) -> Floats:
        return self._by_chunk(lambda chunk, y: Forecast._crps_above(chunk, y, threshold), obs)
