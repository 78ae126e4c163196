"""What is normal for a place and a time of year: percentiles of its long record."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, codes_of, rows_by_label
from bayes_emos.data.climate import SEASON, Climate, ObservedTotals
from bayes_emos.data.dates import HOURS_A_MONTH
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.spacing import issued_at, period_hours, with_known_periods
from bayes_emos.errors import InputError, listed

_ENOUGH = 20  # independent totals
_ENOUGH_BEYOND = 3  # of those, beyond the percentile
_FEWEST = 8  # for an answer at all, which is warned of
_SAME_MONTH = 15 * 24.0
_NEAR_KM = 300.0

# How a percentile came about, from best to worst.
OWN, FROM_NEIGHBOURS, FROM_OTHER_SEASONS, TOO_SHORT, UNKNOWN = range(5)
_REMARKS = {
    FROM_NEIGHBOURS: "Other stations fill in",
    FROM_OTHER_SEASONS: "Other times of year fill in",
    TOO_SHORT: "The percentile rests on very few observations",
    UNKNOWN: "There is no percentile",
}


class _Sample(NamedTuple):
    """Where to look for observations, and how many independent ones will do."""

    within: float  # hours on either side of the day of the year
    others: int  # stations to borrow from
    km: float  # how far those may be
    least: int
    origin: int


class Normals(NamedTuple):
    """Percentiles in mm, with a row for each level; and the sample that each case's came from."""

    amounts: Floats
    origin: Integers

    def caution(self, cases: EnsembleData) -> str | None:
        """Say where the station's own record was too short."""
        counts = np.bincount(self.origin, minlength=UNKNOWN + 1)
        remarks = [
            f"{text} for {counts[origin]:,} of the {len(cases):,} cases."
            for origin, text in _REMARKS.items()
            if counts[origin]
        ]
        if not remarks:
            return None
        where = listed([name for name in pd.unique(cases.stations[self.origin != OWN]) if name], 4)
        record = f"The record of {where}" if where else "The record"
        return " ".join([f"{record} is too short to say what is normal.", *remarks])


def _others(table: ObservedTotals, known: Floats, rows: Integers, count: int) -> Integers:
    """For each station, those with observations in ``known`` that are most like it.

    Those are the nearest ones. Without coordinates they are the nearest in their mean amount, and
    for a station with no reading at all, some from the driest to the wettest.
    """
    from scipy.spatial import KDTree

    sizes = (~np.isnan(known)).sum(axis=1)
    means = np.nansum(known, axis=1) / np.where(sizes > 0, sizes, np.nan)
    able = np.flatnonzero(sizes >= sizes.max() / 2)
    count = min(count, able.size)
    by_mean = able[np.argsort(means[able], kind="stable")]
    found = np.tile(
        by_mean[((np.arange(count) + 0.5) * able.size / count).astype(int)], (rows.size, 1)
    )
    for points in (means[:, None], table.points):
        is_known = ~np.isnan(points[:, 0])
        if (near := able[is_known[able]]).size >= count and is_known[rows].any():
            nearest = KDTree(points[near]).query(points[rows[is_known[rows]]], range(1, count + 1))
            found[is_known[rows]] = near[nearest[1]]
    return found


def _amounts(
    table: ObservedTotals, rows: Integers, end: float, until: float, sample: _Sample
) -> Floats:
    """A row for each of these stations, with NaN for no observation."""
    columns = np.flatnonzero(table.in_season(end, until, sample.within))
    own = table.amounts[np.ix_(rows, columns)]
    if not (sample.others and columns.size):
        return own
    known = table.amounts[:, columns]
    near = _others(table, known, rows, sample.others + 1)
    is_far = np.linalg.norm(table.points[near] - table.points[rows, None], axis=-1) > sample.km
    borrowed = np.where((is_far | (near == rows[:, None]))[..., None], np.nan, known[near])
    return np.hstack([own, borrowed.reshape(rows.size, -1)])


def _percentiles(samples: Floats, sizes: Integers, levels: Floats) -> Floats:
    """At the position ``level · (n + 1)``, which a new amount passes with the chance 1 - level."""
    ordered, rows = np.sort(samples), np.arange(len(samples))
    position = (levels[:, None] * (sizes + 1) - 1).clip(0, sizes - 1)
    low, high = ordered[rows, position.astype(int)], ordered[rows, np.ceil(position).astype(int)]
    return low + position % 1 * (high - low)


def _samples(hours: float, enough: int) -> Iterator[_Sample]:
    """In the order in which they are tried.

    Rain differs more between seasons than between neighbours, so neighbours come first. A short
    record of the right place and season is still better than a long one from far away.
    """
    if hours >= HOURS_A_MONTH:  # seasonal forecasts compare a month with that month of other years
        yield _Sample(_SAME_MONTH, 0, 0, enough, OWN)
    yield _Sample(SEASON, 0, 0, enough, OWN)
    yield _Sample(SEASON, 3, _NEAR_KM, enough, FROM_NEIGHBOURS)
    yield _Sample(SEASON, 10, _NEAR_KM, enough, FROM_NEIGHBOURS)
    yield _Sample(2 * SEASON, 0, 0, enough, FROM_OTHER_SEASONS)
    yield _Sample(SEASON, 0, 0, _ENOUGH, TOO_SHORT)
    yield _Sample(SEASON, 10, _NEAR_KM, _ENOUGH, FROM_NEIGHBOURS)
    yield _Sample(2 * SEASON, 10, _NEAR_KM, _ENOUGH, FROM_OTHER_SEASONS)
    yield _Sample(SEASON, 10, np.inf, enough, FROM_NEIGHBOURS)
    yield _Sample(np.inf, 0, 0, enough, FROM_OTHER_SEASONS)
    yield _Sample(np.inf, 10, np.inf, enough, FROM_OTHER_SEASONS)
    yield _Sample(np.inf, 10, np.inf, _FEWEST, TOO_SHORT)


def normals(cases: EnsembleData, levels: Sequence[float]) -> Normals:
    """The percentiles for each case, from what had been observed when its run was issued.

    All levels come from one sample, which is large enough for the most extreme.
    """
    if np.isnat(cases.dates).any():
        raise InputError(
            "A percentile depends on the time of year, and some cases have no date. Add the dates, "
            "or give the thresholds in mm."
        )
    wanted = np.array(levels, float)
    found = Normals(np.full((wanted.size, len(cases)), np.nan), np.full(len(cases), UNKNOWN))
    if not len(cases):
        return found
    climate, hours = Climate.of(cases), with_known_periods(cases).durations
    enough = max(_ENOUGH, math.ceil(_ENOUGH_BEYOND / np.minimum(wanted, 1 - wanted).min() - 1e-6))
    ends, issued = period_hours(cases)[1], issued_at(cases)
    for rows in rows_by_label(codes_of(hours, ends, issued)).values():
        end, until = ends[rows[0]], issued[rows[0]]
        table = climate.totals(hours[rows[0]], end)
        stations = table.stations.get_indexer(cases.stations[rows])
        for sample in _samples(table.hours, enough):
            samples = _amounts(table, stations, end, until, sample)
            sizes = (~np.isnan(samples)).sum(axis=1)
            # Successive totals that overlap count as one, but those of different years never do.
            done = sizes >= sample.least * max(
                1, round(min(table.hours, 2 * sample.within) / table.spacing)
            )
            found.amounts[:, rows[done]] = _percentiles(samples[done], sizes[done], wanted)
            found.origin[rows[done]] = sample.origin
            if not (rows := rows[~done]).size:
                break
            stations = stations[~done]
    return found
