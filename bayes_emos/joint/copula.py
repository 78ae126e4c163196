"""A Gaussian copula over the lead times and the places of a run.

An outcome ``y`` with the forecast ``F`` has the normal score ``z = Φ⁻¹(F(y))``. The scores of one
run are jointly normal. Their correlation is that for the lag in lead time, times that for the
distance.
"""

import math
from collections.abc import Callable
from typing import Protocol

import msgspec
import numpy as np

from bayes_emos.arrays import Floats, Integers, rows_by_label
from bayes_emos.data import vecchia
from bayes_emos.data.layout import Layout
from bayes_emos.kernels.conditioning import condition

type Noise = Callable[[int], Floats]  # that many rows of standard normals, a column per scenario

_VALUES_AT_ONCE = 500_000
_NEIGHBOURS = 20
_NEARLY_ALL = 1 - 1e-6  # of the variance, so that places may coincide


class Need(Protocol):
    """What is to be forecast jointly."""

    @property
    def over_leads(self) -> bool: ...

    @property
    def over_places(self) -> bool: ...


class Decay(msgspec.Struct, frozen=True):
    """The correlation ``common + share · exp(-apart / range)``, and 1 for a case with itself.

    ``apart`` and ``range`` are in hours between lead times, and in km between places.
    """

    common: float = 0.0
    share: float = 0.0
    range: float = 1.0

    def at(self, apart: Floats) -> Floats:
        """The correlation of distinct cases that are so far apart."""
        return self.common + self.share * np.exp(-apart / self.range)


class Copula(msgspec.Struct, frozen=True):
    """A part is None if the cases that it was learnt from could not show it."""

    leads: Decay | None = None
    places: Decay | None = None

    def __or__(self, other: "Copula") -> "Copula":
        """With the other's parts in place of those that are missing."""
        return Copula(self.leads or other.leads, self.places or other.places)

    def lacks(self, need: Need) -> str:
        """The parts that are needed and missing, for a message; empty if there are none."""
        names = ["lead times"] * (not self.leads and need.over_leads)
        return " and ".join(names + ["places"] * (not self.places and need.over_places))

    def sampler(self, points: Floats, leads: Floats) -> Callable[[Noise], Floats]:
        """A function from noise to normal scores, of shape ``(places, leads, scenarios)``."""
        in_time, in_space = self.leads or Decay(), self.places or Decay()
        correlation = in_time.at(np.abs(leads[:, None] - leads))
        np.fill_diagonal(correlation, 1.0)
        root, count = np.linalg.cholesky(correlation), len(points)
        field = _field(points, in_space.range)

        def scores(noise: Noise) -> Floats:
            series = 1 if count == 1 else 1 + 2 * count
            over_leads = root @ noise(series * leads.size).reshape(series, leads.size, -1)
            if count == 1:
                return over_leads
            common, smooth, own = np.split(over_leads, [1, 1 + count])
            # In place, since a large new array costs more than the sum.
            own *= math.sqrt(1 - in_space.common - in_space.share)
            own += math.sqrt(in_space.common) * common
            smooth *= math.sqrt(in_space.share)
            own += field(smooth.reshape(count, -1)).reshape(own.shape)
            return own

        return scores

    def ranks(self, layout: Layout, size: int, seed: int) -> Integers:
        """The rank of each of ``size`` scenarios in each case. Runs are independent."""
        scores = self.sampler(layout.points, layout.leads)
        ranks = np.empty((layout.run.size, size), np.int64)
        for run, rows in rows_by_label(layout.run).items():
            time = round(60 * layout.run_times[run]) % 2**63
            noise = independent_noise(size, np.random.default_rng([seed, time]))
            of_run = scores(noise)
            for some in np.array_split(rows, 1 + rows.size * size // _VALUES_AT_ONCE):
                ranks[some] = ranks_of(of_run[layout.place[some], layout.lead[some]])
        return ranks


def _field(points: Floats, field_range: float) -> Callable[[Floats], Floats]:
    """A function that gives independent rows, one for each point, the correlation exp(-d / range).

    The row of a point without coordinates stays independent.
    """
    rows = vecchia.scattered(np.flatnonzero(~np.isnan(points[:, 0])))
    if (count := rows.size) < 2:
        return lambda noise: noise
    placed = np.column_stack([points[rows], np.zeros(count)])
    near = vecchia.earlier_neighbours(placed, _NEIGHBOURS)
    weights, sd = vecchia.kriging(
        placed, vecchia.with_nowhere(placed)[near], field_range, _NEARLY_ALL
    )

    def correlated(noise: Floats) -> Floats:
        noise = np.ascontiguousarray(noise)
        condition(noise, *map(np.ascontiguousarray, (rows, near, weights, sd)))
        return noise

    return correlated


def independent_noise(size: int, rng: np.random.Generator) -> Noise:
    """Plain random numbers for ``size`` scenarios."""
    return lambda rows: rng.standard_normal((rows, size))


def ranks_of(scores: Floats) -> Integers:
    """From 0 for the least, along the last axis."""
    ranks = np.empty(scores.shape, np.int64)
    np.put_along_axis(ranks, scores.argsort(), np.arange(scores.shape[-1]), axis=-1)
    return ranks
