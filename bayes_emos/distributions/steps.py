"""Distributions whose CDF is a step function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.distribution import Distribution

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, repr=False, eq=False)
class StepDistribution(Distribution):
    """Each case's CDF lies between two neighbouring rows of a table.

    Attributes
    ----------
    amounts
        Where the CDFs jump, in rising order from 0.
    table
        A CDF in each row, with a column for each amount.
    position
        Each case's row, with a fraction for the way to the next; NaN for no forecast.
    """

    amounts: Floats
    table: Floats
    position: Floats

    def __len__(self) -> int:
        return self.position.size

    def take(self, cases: Integers) -> Self:
        return replace(self, position=self.position[cases])

    def _interpolated(self, values: Callable[[Integers], Floats], position: Floats) -> Floats:
        row = np.nan_to_num(position).astype(int)
        first, second = values(row), values(np.minimum(row + 1, len(self.table) - 1))
        return first + (position - row) * (second - first)

    def _cdf_at(self, column: Integers) -> Floats:
        cdf = self._interpolated(lambda row: self.table[row, column], self.position)
        return cdf * (column >= 0)

    def mean(self) -> Floats:
        """The expected amount."""
        means = (1 - self.table[:, :-1]) @ np.diff(self.amounts)
        return self._interpolated(means.take, self.position)

    def cdf_limits(self, y: Floats) -> Floats:
        columns = (np.searchsorted(self.amounts, y, side) - 1 for side in ("left", "right"))
        return np.array([self._cdf_at(column) + 0 * y for column in columns])

    def probabilities(self, y: Floats) -> Floats:
        cdf = self.cdf_limits(y)[1]
        return np.array([cdf, 1 - cdf, np.full(cdf.shape, np.nan)])

    def quantile(self, level: Floats) -> Floats:
        low, high = np.zeros(level.shape, int), np.full(level.shape, self.amounts.size - 1)
        while (low < high).any():
            reached = self._cdf_at(middle := (low + high) // 2) >= level - 1e-12
            low, high = (
                np.where(reached, low, np.minimum(middle + 1, high)),
                np.where(reached, middle, high),
            )
        return self.amounts[high] + 0 * (level + self.position)

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        edges, y = np.maximum(self.amounts, threshold), np.maximum(obs, threshold)
        positions, amounts = np.broadcast_to(self.position, y.shape).ravel(), y.ravel()
        scores, step = np.maximum(amounts - edges[-1], 0.0), _VALUES_AT_ONCE // edges.size
        for start in range(0, amounts.size, step):
            rows = slice(start, start + step)
            cdf = self._interpolated(lambda row: self.table[row, :-1].T, positions[rows]).T
            before = np.clip(amounts[rows, None], edges[:-1], edges[1:]) - edges[:-1]
            scores[rows] += (before * cdf**2 + (np.diff(edges) - before) * (1 - cdf) ** 2).sum(1)
        return (scores + 0 * positions).reshape(y.shape)

    def log_score(self, obs: Floats) -> Floats:
        """Steps have no density."""
        return np.full(obs.shape, np.nan)
