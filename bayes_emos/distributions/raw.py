"""The raw ensemble: the empirical distribution of its members."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.errors import InputError

_ROWS_AT_ONCE = 2048  # small parts stay in the CPU's cache


def count_present(members: Floats) -> Floats:
    """The number of members in each row that are not missing; NaN for none."""
    count = np.full(len(members), float(members.shape[1]))
    if (gaps := np.isnan(members.sum(axis=1))).any():  # the slower way, for the rows that need it
        count[gaps] -= np.isnan(members[gaps]).sum(axis=1)
    return np.where(count > 0, count, np.nan)


def mean_difference(members: Floats) -> Floats:
    """``MD = Σ |f_i - f_j| / M²``, from the gaps between the sorted members."""
    size, found = members.shape[1], np.empty(len(members))
    below = np.arange(1, size)
    for start in range(0, len(members), _ROWS_AT_ONCE):
        own = np.ascontiguousarray(members[start : start + _ROWS_AT_ONCE])
        gaps = np.diff(np.sort(own, axis=1), axis=1)
        sums = np.einsum("ck,k->c", gaps, below * (size - below) / size**2)
        if (lacking := np.isnan(sums) | (size == 1)).any():
            count = count_present(own[lacking])
            pairs = below * (count[:, None] - below)
            sums[lacking] = np.nansum(gaps[lacking] * pairs, axis=1) / count**2
        found[start : start + _ROWS_AT_ONCE] = 2 * sums
    return found


@dataclass(frozen=True, repr=False, eq=False)
class RawEnsemble(Distribution):
    """Equal mass on each member that is present. ``members`` has a sorted row for each case."""

    members: Floats

    @classmethod
    def of(cls, members: ArrayLike) -> Self:
        """Take an array of shape ``(cases, members)``, with NaN for a missing member."""
        amounts = np.asarray(members, dtype=float)
        if amounts.ndim != 2 or not amounts.shape[1]:
            raise InputError(f"The ensemble has shape {amounts.shape}; give (cases, members).")
        if np.any((amounts < 0) | np.isinf(amounts)):
            raise InputError("A member is negative or infinite. Mark missing ones as NaN.")
        return cls(np.sort(amounts, axis=1))

    def __len__(self) -> int:
        return len(self.members)

    def mean(self) -> Floats:
        """The mean of the members."""
        return np.nansum(self.members, axis=1) / count_present(self.members)

    def take(self, cases: Integers) -> Self:
        return type(self)(self.members[cases])

    def _ranked(self, rank: Floats) -> Floats:
        index = np.nan_to_num(np.clip(rank, 0, count_present(self.members) - 1)).astype(int)
        return np.where(np.isnan(rank), np.nan, self.members[np.arange(len(self)), index])

    def probabilities(self, y: Floats) -> Floats:
        count = np.where(np.isnan(y), np.nan, count_present(self.members))
        above = (self.members > y[..., None]).sum(axis=-1)
        return np.array([(count - above) / count, above / count, np.full(y.shape, np.nan)])

    def quantile(self, level: Floats) -> Floats:
        """Where the CDF is flat at the level, the middle of that stretch, as for a median."""
        rank = np.round(level * count_present(self.members), 9)
        return (self._ranked(np.ceil(rank) - 1) + self._ranked(np.floor(rank))) / 2

    def crps(self, obs: Floats) -> Floats:
        distance = np.nansum(np.abs(self.members - obs[..., None]), axis=-1)
        score = distance / count_present(self.members) - mean_difference(self.members) / 2
        return np.where(np.isnan(obs), np.nan, score)

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        return RawEnsemble(np.maximum(self.members, threshold)).crps(np.maximum(obs, threshold))

    def cdf_limits(self, y: Floats) -> Floats:
        counts = [test(self.members, y[..., None]).sum(-1) for test in (np.less, np.less_equal)]
        return np.array(counts) / count_present(self.members) + 0 * y

    def log_score(self, obs: Floats) -> Floats:
        """Members have no density."""
        return np.full(obs.shape, np.nan)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._ranked(np.floor(rng.random((size, len(self))) * count_present(self.members)))
