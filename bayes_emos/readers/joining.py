"""Observations from a source of their own, joined to the forecasts on time and place."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, Mask, codes_of
from bayes_emos.data.dates import HOURS_A_MONTH, is_month_start
from bayes_emos.data.ensemble import (
    EnsembleData,
    day_starts,
    is_by_month,
    with_durations,
    with_record,
)
from bayes_emos.data.intervals import (
    PACKING_ERROR,
    SLACK,
    Intervals,
    clock,
    least_step,
    period_ends,
    snapped,
    time_text,
    totals,
)
from bayes_emos.data.spacing import period_hours, tells_hours, with_known_periods
from bayes_emos.errors import InputError, listed
from bayes_emos.readers import months
from bayes_emos.readers.blocks import Block, differ
from bayes_emos.readers.gauges import are_months, timed_readings
from bayes_emos.readers.locating import at_their_gauges, matched_gauges
from bayes_emos.readers.options import Reading
from bayes_emos.readers.plausibility import better_shift

_ON_TIME = 2 / 60  # hours
_FEW_CORRECTIONS = 5


def as_record(gauges: EnsembleData, cases: EnsembleData, reading: Reading) -> EnsembleData:
    """Timed readings under the names of the cases' stations, and moved by any ``obs_shift``."""
    names = {gauge: own for own, gauge in matched_gauges(cases, gauges, reading).items()}
    codes, theirs = pd.factorize(gauges.stations)
    stations = np.array([names.get(name, name) for name in theirs], object)[codes]
    dates = gauges.dates + np.timedelta64(round(3600 * reading.obs_shift), "s")
    gauges = replace(gauges, stations=stations, dates=dates)
    if is_by_month(with_known_periods(cases)) and gauges.names_days and is_month_start(dates):
        return with_durations(gauges, np.maximum(gauges.durations, HOURS_A_MONTH))
    return with_durations(gauges := months.by_month(gauges), gauges.durations)


def _gauge_of_each_station(
    cases: EnsembleData, gauges: EnsembleData, reading: Reading, is_stored: bool
) -> dict[str, str]:
    """An archive's gauges may all lack forecasts for a while, since its files come in any order."""
    own, theirs = pd.unique(cases.stations).tolist(), pd.unique(gauges.stations).tolist()
    found = matched_gauges(cases, gauges, reading)
    if not (found or is_stored):
        raise InputError(
            f"The forecasts are for {listed(own, 3) or 'no named place'}, and the observations "
            f"for {listed(theirs, 3) or 'no named place'}. Give both the same station names, or "
            "choose them with --station-column; for a grid give --point, or add latitude and "
            "longitude to the observations."
        )
    served = found.keys() | set(pd.unique(cases.stations[~np.isnan(cases.obs)]))
    if alone := [name for name in own if name not in served]:
        reading.warn(f"Stations with forecasts and no gauge: {listed(alone)}.")
    used = set(found.values())
    reading.name("Gauges with no forecasts", [name for name in theirs if name not in used])
    return found


def _gauge_codes(
    cases: EnsembleData, gauges: EnsembleData, gauge_of: dict[str, str]
) -> tuple[Integers, Integers]:
    """A number for the gauge of each case, and of each reading."""
    theirs, names = pd.factorize(gauges.stations)
    codes, own = pd.factorize(cases.stations)
    index = pd.Index(names).get_indexer([gauge_of.get(name) for name in own])
    return index[codes] % (names.size + 1), theirs


def _forecast_durations(cases: EnsembleData, step: float) -> float:
    """The hours that a forecast covers, beside gauges that are read every ``step`` hours."""
    period = cases.duration
    own_step = least_step(cases.leads) if len(cases.lead_times) > 1 else least_step(clock(cases))
    if period is not None and np.isnan(period):
        raise InputError("The forecasts' steps differ in length. Give --period, such as 24h.")
    if (period or own_step or step) < step * (1 - SLACK):
        raise InputError(
            f"The forecasts come in steps of {period or own_step:g} h, and the observations of "
            f"{step:g} h. Give --period {step:g}h."
        )
    return period or max(step, min(own_step or 24.0, 24.0))


def _used(readings: Intervals, periods: Intervals) -> Mask:
    """The readings that end within one of the periods."""
    starts, ends = np.sort(periods.boundaries())
    times = np.nan_to_num(readings.end)
    stamps = Intervals(readings.series, times, times).boundaries()[1]
    return np.searchsorted(starts, stamps) > np.searchsorted(ends, stamps)


def _hours_of_day(times: Floats) -> str:
    """The commonest few, for a message."""
    hours = pd.Series(np.round(times % 24, 2)).value_counts().index
    return listed([time_text(hour)[-5:] for hour in hours], 3)


def _account(
    cases: EnsembleData,
    gauges: EnsembleData,
    readings: Intervals,
    paired: Intervals,
    reading: Reading,
    is_stored: bool,
) -> None:
    """Count the readings that serve no forecast, and name the stations that got none."""
    observed, period = ~np.isnan(cases.obs), np.nanmedian(paired.end - paired.start)
    unused = ~_used(readings, paired.take(observed)) & ~np.isnan(gauges.obs)
    if is_stored:  # an archive's parts reach beyond the dates that are asked for
        unused &= (readings.end > np.nanmin(paired.start)) & (readings.end <= np.nanmax(paired.end))
    is_long = gauges.durations > period * (1 + SLACK)
    reading.count("Readings of more than one day or period, not used", (unused & is_long).sum())
    reading.count("Unused readings, outside the forecasts' periods", (unused & ~is_long).sum())
    served = np.isin(paired.series, paired.series[observed])
    has_values = np.isin(paired.series, readings.series[~np.isnan(gauges.obs)])
    if (blank := np.isin(paired.series, readings.series) & ~has_values).any():
        where = listed(pd.unique(cases.stations[blank]).tolist())
        reading.warn(
            f"The observations have no values at {where}. If they are a grid, the nearest point "
            "may lie in the sea; give the station coordinates further inland."
        )
    if (idle := has_values & ~served).any():
        stations = pd.unique(cases.stations[idle]).tolist()
        theirs = readings.end[np.isin(readings.series, paired.series[idle])]
        reading.warn(
            f"No reading fits the forecasts' periods at {listed(stations)}. "
            f"The periods end at {_hours_of_day(paired.end[idle])}, and the gauges are read at "
            f"{_hours_of_day(theirs)}; check that, and the dates."
        )


def _tell_pairing(
    cases: EnsembleData,
    gauges: EnsembleData,
    wanted: Intervals,
    paired: Intervals,
    shift: float,
    reading: Reading,
) -> None:
    observed = ~np.isnan(cases.obs)
    first = int(observed.argmax())
    start, end = paired.start[first] - shift, paired.end[first] - shift
    if gauges.names_days:
        days = dict.fromkeys(time_text(hours)[:10] for hours in (start, end - 24))
        span = " to ".join(days)
        rule = "The gauges' dates name the day of the rain"
    else:
        span, rule = (
            f"{time_text(start)} to {time_text(end)}",
            "The gauges' times end their readings",
        )
    when = f"for {cases[first : first + 1].period[0]}"
    if not cases.names_days:
        when = f"up to {time_text(clock(cases)[first])}"
    unit = "month" if is_by_month(cases) else "day"
    own = f"dates name the {unit} of the rain" if cases.names_days else "times end their periods"
    reading.note(
        f"{rule}. The forecasts' {own}. So the forecast {when} gets the observation of {span}. "
        "--obs-shift moves that."
    )
    # Most runs start at 00 or 12 UTC, so other lead times seldom end at midnight.
    is_odd = ~tells_hours(cases) & (cases.leads % 12 > 0) & observed
    if is_odd.any() and np.nanmedian(gauges.durations) < 24 * (1 - SLACK):
        reading.warn(
            "The readings are summed from 00 to 24 UTC, though the lead time "
            f"{cases.leads[is_odd][0]:g} h suggests other hours. If so, add a column 'issue_time' "
            "to the forecasts."
        )
    moved = np.abs(paired.end - wanted.end)[observed]
    if not (cases.names_days or gauges.names_days) and moved.max() > _ON_TIME:
        reading.warn(
            f"In {(moved > _ON_TIME).sum():,} cases the gauge was read up to {moved.max():.2g} h "
            "before or after the forecast's period ended. They are paired all the same."
        )


def _with_own_observations(obs: Floats, own: Floats, reading: Reading) -> Floats:
    """The gauges' observations, and where they have none, those beside the forecasts."""
    has_both = ~np.isnan(obs + own)
    replaced = has_both & differ(obs, own)
    reading.count("Observations in the data that --obs replaces with others", replaced.sum())
    if replaced.sum() > max((has_both & (obs + own > 0)).sum() / 2, _FEW_CORRECTIONS):
        reading.warn(
            "Most of the wet observations in --obs differ from those in the data, and replace "
            "them. Check --obs-units, --obs-shift and --period."
        )
    return np.where(np.isnan(obs), own, obs)


def joined(cases: EnsembleData, block: Block, reading: Reading) -> EnsembleData:
    """The cases with the observations of their periods.

    A case that has an observation of its own keeps it, unless the gauges give one.
    """
    if not cases.period or not block.data.period:
        raise InputError(
            f"Forecasts and observations are joined by date, and the "
            f"{'observations' if cases.period else 'forecasts'} have none. Add a column 'date', "
            "or name it with --date-column."
        )
    gauges, shift = timed_readings(block, cases, reading), reading.obs_shift
    if not block.is_stored:  # an archive's record is read whole, and not just for these dates
        cases = with_record(cases, partial(as_record, gauges, cases, reading.anew()))
    gauge_of = _gauge_of_each_station(cases, gauges, reading, block.is_stored)
    cases = at_their_gauges(cases, gauges, gauge_of)
    own, theirs = _gauge_codes(cases, gauges, gauge_of)
    ends = period_ends(gauges) + shift
    readings = Intervals(theirs, ends - gauges.durations, ends)
    if pd.Series(codes_of(*readings))[readings.is_known].duplicated().any():
        raise InputError(
            f"{block.sources[0] or 'The observations'}: a time and place has several "
            "observations. Name the stations' column with --station-column, pick rows with "
            "--where, or add the time of day."
        )
    step = round(float(pd.Series(gauges.durations).groupby(theirs).median().min()), 2)
    if are_months(cases) or (months.has_whole_months(gauges) and is_month_start(cases.dates)):
        cases = with_known_periods(cases)
    if are_months(cases):
        (starts, ends), period = period_hours(cases), float(cases.durations.max())
    else:
        period, ends = _forecast_durations(cases, step), period_ends(cases)
        if gauges.names_days:  # a day goes with the day of that name, at whatever hour it begins
            ends -= np.nan_to_num(day_starts(cases))
        starts = ends - period
    # A named day begins at some unknown hour, so it goes with the day that holds most of it.
    slack = 0.5 if cases.names_days or gauges.names_days else SLACK

    def at(offset: float) -> tuple[Floats, Intervals, Intervals]:
        wanted = Intervals(own, starts - offset, ends - offset)
        paired = snapped(readings, wanted, slack)
        obs = totals(readings, gauges.obs[:, None], paired).values[:, 0]
        return np.where(obs < -PACKING_ERROR, np.nan, np.maximum(obs, 0)), wanted, paired

    obs, wanted, paired = at(0)
    if np.isnan(obs).all():
        text = (
            f"No forecast has an observation in --obs. Their periods of {period:g} h end at "
            f"{_hours_of_day(ends)}, from {' to '.join(cases.period)}; the gauges are read at "
            f"{_hours_of_day(readings.end)}, from {' to '.join(gauges.period)}. Check the dates "
            "and stations, choose --leads that end then, or give --obs-shift."
        )
        are_past = np.nanmax(readings.end) < np.nanmin(ends)
        if block.is_stored:  # the newest forecasts of an archive have no readings yet
            if not are_past and np.nanmin(readings.end) <= ends.max():
                reading.warn(text.replace("--obs.", "the archive."))
        elif are_past and reading.is_for_forecast:
            reading.note(f"The readings end on {gauges.period[1]}, so they serve as the history.")
        elif np.isnan(cases.obs).all():
            raise InputError(text)
        else:
            reading.warn(text)
        return cases
    # Readings a month apart are paired as days too, but do not show that the forecasts are daily.
    is_shown = (least_step(readings.end) or np.inf) <= period * (1 + SLACK)
    all_obs = _with_own_observations(obs, cases.obs, reading)
    cases = replace(cases, obs=obs, duration=cases.duration or (period if is_shown else None))
    _tell_pairing(cases, gauges, wanted, paired, shift, reading)
    _account(cases, gauges, readings, paired, reading, block.is_stored)
    if found := better_shift(cases, {0: obs, -period: at(-period)[0], period: at(period)[0]}):
        better = reading.advised["--obs-shift"] = f"{shift + found[0]:+g}h"
        reading.warn(f"The observations fit clearly better with --obs-shift {better} ({found[1]}).")
    return replace(cases, obs=all_obs)
