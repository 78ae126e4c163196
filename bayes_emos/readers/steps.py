"""The time that each amount covers, where its file does not say: by spacing and values."""

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, codes_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.intervals import PACKING_ERROR, SLACK, clock

_CASES_FOR_A_GLANCE = 50_000  # one fall among the first settles it
_STEPS_OF_A_PATTERN = 3
_STEPS_OF_A_COARSER_PATTERN = 12  # fewer might be the finer one with holes
_RISES_IN_BUCKETS = 20  # with no fall among them; chance would give that once in a million
RISES_TO_SUSPECT = 7


def runs_of(data: EnsembleData) -> Integers:
    """A number for each run at each place."""
    return codes_of(data.stations, np.round(clock(data) - data.leads, 3))


def _neighbours(series: Integers, positions: Floats) -> tuple[Integers, Integers]:
    """The pairs of rows that follow each other in a series, in order."""
    order = np.lexsort((positions, series))
    follows = (np.diff(series[order]) == 0) & (np.diff(positions[order]) > 0)
    return order[:-1][follows], order[1:][follows]


def _between_leads(leads: Floats) -> Floats:
    """Steps only grow with the lead time, so any other long gap is a hole, and so is a last one."""
    distinct = np.unique(leads[~np.isnan(leads)])
    gaps = np.diff(distinct)
    gaps[-1] = gaps[-2:].min()
    steps = np.minimum.accumulate(np.r_[gaps[0], gaps, np.inf][::-1])[::-1]
    return steps[np.searchsorted(distinct, leads)]


def lead_steps(data: EnsembleData) -> Floats:
    """The hours since the lead time before, for data with several. Some runs may be coarser."""
    runs, leads = runs_of(data), data.leads
    earlier, later = _neighbours(runs, leads)
    finest = np.full(runs.max() + 1, np.inf)
    np.minimum.at(finest, runs[later], leads[later] - leads[earlier])
    steps = _between_leads(leads)
    is_regular = np.bincount(runs[later], minlength=finest.size) >= _STEPS_OF_A_PATTERN
    for step in np.unique(finest[is_regular & (finest > steps.min())]):
        own = (is_regular & (finest == step))[runs]
        if not (leads[own] % step).any():
            steps[own] = _between_leads(leads[own])
    return steps


def time_steps(series: Integers, times: Floats) -> Floats:
    """The hours since the time before in each series; infinite if no series has two times.

    A series may change its step, and a reading may be early or late. After a hole, the step is the
    usual one of that stretch.
    """
    earlier, later = _neighbours(series, times)
    if not later.size:
        return np.full(times.size, np.inf)
    gaps, owner = pd.Series(np.round(times[later] - times[earlier], 2)), series[later]
    stretch = ((gaps.diff() != 0) | (np.diff(owner, prepend=-1) != 0)).cumsum()
    streak = gaps.groupby(stretch).transform("size")
    steady = gaps.where(streak >= _STEPS_OF_A_PATTERN)
    is_finest = steady == steady.groupby(owner).transform("min")
    by_series = steady.where(is_finest | (streak >= _STEPS_OF_A_COARSER_PATTERN)).groupby(owner)
    usual = np.fmin(by_series.ffill(), by_series.bfill())
    typical = steady.min() if steady.notna().any() else gaps.min()
    usual = usual.fillna(np.minimum(gaps.groupby(owner).transform("min"), typical))
    steps = np.full(times.size, typical)
    steps[earlier] = usual  # stays only for the first of a series
    steps[later] = np.where(gaps <= usual * (1 + SLACK), times[later] - times[earlier], usual)
    return steps


def never_falls(values: Floats, series: Integers, positions: Floats, times: Floats) -> int:
    """At how many distinct times the values rise along their series; 0 if any ever falls."""
    earlier, later = _neighbours(series, positions)
    rose = []
    for some in np.array_split(np.arange(later.size), 1 + later.size // 5000):
        change = values[later[some]] - values[earlier[some]]
        if (change < -PACKING_ERROR).any():
            return 0
        rose.append(later[some][(change > PACKING_ERROR).any(axis=1)])
    return np.unique(times[np.concatenate(rose)]).size


def rises_of_running_totals(values: Floats, data: EnsembleData) -> int:
    """The same along each run, or along time if there are no lead times to tell the runs by."""
    glance = slice(_CASES_FOR_A_GLANCE)
    for rows in [glance, slice(None)] if len(data) > _CASES_FOR_A_GLANCE else [slice(None)]:
        part, by_lead = data[rows], len(data.lead_times) > 1
        series = runs_of(part) if by_lead else codes_of(part.stations)
        positions = part.leads if by_lead else clock(part)
        earlier, later = (own[:5000] for own in _neighbours(series, positions))
        if (values[later] - values[earlier] < -PACKING_ERROR).any():
            return 0
    return never_falls(values, series, positions, clock(data) if data.period else positions)


def bucket_of(
    values: Floats,
    series: Integers,
    positions: Floats,
    times: Floats,
    offsets: range,
    rises: int = _RISES_IN_BUCKETS,
) -> tuple[int, int] | None:
    """The hours after which totals that grow step by step start anew, and the offset of that.

    ERA5-Land's grow through each day, and those of GEFS through six hours.
    """
    rows = slice(_CASES_FOR_A_GLANCE)
    values, series, positions, times = values[rows], series[rows], positions[rows], times[rows]
    if never_falls(values, series, positions, times):
        return None
    for hours in (24, 12, 6):
        for offset in (own for own in offsets if own < hours and (positions % hours == own).any()):
            buckets = codes_of(series, np.ceil((positions - offset) / hours))
            if never_falls(values, buckets, positions, times) >= rises:
                return hours, offset
    return None
