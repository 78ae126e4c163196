"""The time that each amount covers, as far as the spacing of the rows tells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, Mask, codes_of
from bayes_emos.data.dates import HOURS_A_MONTH, is_month_start, months_later
from bayes_emos.data.ensemble import EnsembleData, day_starts, is_by_month, with_durations
from bayes_emos.data.intervals import HOUR, SLACK, clock
from bayes_emos.data.runs import run_codes

_STEPS_OF_A_PATTERN = 3
_STEPS_OF_A_COARSER_PATTERN = 12  # fewer might be the finer one with holes


def successive(series: Integers, positions: Floats) -> tuple[Integers, Integers]:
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
    runs, leads = run_codes(data), data.leads
    earlier, later = successive(runs, leads)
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
    earlier, later = successive(series, times)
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


def source_steps(data: EnsembleData) -> dict[str, Floats]:
    """The ``hours`` since each row's predecessor, the ``first_lead`` and the number of leads.

    As a derivation it still tells of the whole source after some lead times have been picked.
    """
    if len(data.lead_times) > 1:
        hours = lead_steps(data)
    else:
        hours = time_steps(codes_of(data.stations), clock(data))
    whole = {"first_lead": min(data.lead_times, default=0.0), "lead_times": len(data.lead_times)}
    return {"hours": hours} | {name: np.full(len(data), float(n)) for name, n in whole.items()}


def with_known_periods(data: EnsembleData) -> EnsembleData:
    """The cases with a length for every period, by the spacing of the rows where none is stated.

    Rows that are more than a day apart are taken as daily totals, unless they are calendar months.
    """
    if not np.isnan(data.durations).any():
        return data
    steps = data.derived(source_steps)["hours"]
    is_monthly = (
        data.names_days
        and is_month_start(data.dates)
        and not any(lead % HOURS_A_MONTH for lead in data.lead_times)
        and (bool(data.lead_times) or 28 * 24 <= steps.min() <= 31 * 24)
    )
    guess = HOURS_A_MONTH if is_monthly else 24.0 if data.names_days else np.minimum(steps, 24.0)
    return with_durations(data, np.where(np.isnan(data.durations), guess, data.durations))


def period_hours(data: EnsembleData) -> tuple[Floats, Floats]:
    """The start and the end of each case's period, in hours since 1970."""
    start, end = (with_known_periods(data).time_bounds - np.datetime64(0, "s")).T / HOUR
    return start, end


def tells_hours(data: EnsembleData) -> Mask:
    """The cases whose period ends at a known hour of the day."""
    return ~np.isnan(day_starts(data)) | (not data.names_days)


def issued_at(data: EnsembleData) -> Floats:
    """When each case's run was issued, in hours since 1970; with no lead time, as its period began.

    Where named days do not tell the hour, a run counts as issued at the start of its likeliest
    day: with a lead time of 30 h that is the day of the rain, and with 36 or 42 h the day before.
    """
    start, end = period_hours(data := with_known_periods(data))
    if is_by_month(data):
        first = months_later(data.dates, HOURS_A_MONTH - np.nan_to_num(data.leads))
        return np.minimum((first - np.datetime64(0, "s")) / HOUR, start)
    whole_days = (data.leads + 12) // 24 * 24
    return np.fmin(end - np.where(tells_hours(data), data.leads, whole_days), start)


class TrainedTotals(NamedTuple):
    """The totals that a fit was trained on: their length, and their lead times, in hours."""

    hours: float
    leads: tuple[float, ...]

    def shorter_step(self, data: EnsembleData) -> float | None:
        """The spacing of rows that do not state their periods, if they are steps of these totals.

        Rows that are closer than a total is long might also be totals that overlap. They can be
        only if none ends before a whole total has passed: then they are taken as such if they are
        of one lead time, or if the totals of training overlapped too.
        """
        if not len(data):
            return None
        source = data.derived(source_steps)
        step = float(np.median(source["hours"]))
        if not step < self.hours * (1 - SLACK):
            return None
        may_overlap = source["lead_times"][0] == 1 or self.overlap
        return None if may_overlap and source["first_lead"][0] >= self.hours else step

    @property
    def overlap(self) -> bool:
        """Whether the totals of successive lead times share some hours."""
        return bool((np.diff(self.leads) < self.hours * (1 - SLACK)).any())
