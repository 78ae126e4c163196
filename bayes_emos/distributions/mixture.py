"""What mixtures share: they work on a few cases at a time, to bound the memory."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.distributions.distribution import Distribution

_VALUES_AT_ONCE = 100_000  # components times cases


class Mixture(Distribution):
    """A distribution of many components, whose number is its ``breadth``."""

    @cached_property
    def _p_dry(self) -> Floats:
        return super().p_dry()

    def p_dry(self) -> Floats:
        return self._p_dry

    def _by_chunk(self, function: Callable[[Any, Floats], Floats], values: Floats) -> Floats:
        """Apply ``function(distribution, row)`` to each row of values, for some cases at a time.

        All rows share a chunk's distribution, and with it whatever that has worked out.
        """
        size, step = len(self), max(1, _VALUES_AT_ONCE // self.breadth)
        rows, results = values.reshape(math.prod(values.shape[:-1]), size), []
        if not len(rows):
            return values.copy()
        for start in range(0, max(size, 1), step):
            chunk = self.take(np.arange(start, min(start + step, size))) if size > step else self
            results.append(
                np.stack([function(chunk, row[start : start + step]) for row in rows], axis=-2)
            )
        joined = np.concatenate(results, axis=-1)
        return joined.reshape(*joined.shape[:-2], *values.shape)

    def quantile(self, level: Floats) -> Floats:
        return self._by_chunk(Distribution.quantile, level)

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        return self._by_chunk(lambda chunk, y: Distribution.crps_above(chunk, y, threshold), obs)
