"""The readings of gauges, each with the time that it covers."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of
from bayes_emos.data.dates import is_midnight, is_month_start
from bayes_emos.data.ensemble import DURATION, EnsembleData, is_by_month
from bayes_emos.data.intervals import SLACK, clock, least_step
from bayes_emos.data.places import coordinates_by_station
from bayes_emos.data.spacing import time_steps, with_known_periods
from bayes_emos.readers import months, steps
from bayes_emos.readers.blocks import UTC_OFFSET, Block
from bayes_emos.readers.impossible import check_amounts
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import as_amounts

_RISES_OF_A_COUNTER = 20


def places_of(data: EnsembleData) -> pd.DataFrame | None:
    """The coordinates and any height of each station that has a latitude and a longitude."""
    places = coordinates_by_station(data).dropna(subset=["latitude", "longitude"])
    return places if len(places) else None


def _inferred_durations(block: Block, period: float, reading: Reading) -> Floats:
    """The time since the reading before: a day at most, unless the forecasts' period is longer."""
    data = block.data
    stations, times = codes_of(data.stations), clock(data)
    if data.names_days:
        return np.full(len(data), 24.0)
    usual, hours = period or 24.0, time_steps(stations, times)
    longest = max(24.0, usual)
    hours = np.where(
        np.isinf(hours), usual, np.where(hours > longest * (1 + SLACK), longest, hours)
    )
    if block.obs_is_rate:
        return hours
    minutes = pd.Series(np.round(60 * times) % 60)
    is_between = (minutes != minutes.groupby(stations).transform(lambda m: m.mode().max())) & (
        hours < 0.75
    )
    if np.median(hours) == 1 and (data.obs[is_between] > 0).any():
        reading.warn(
            "There are extra reports between the hourly ones, and they are added to those. If they "
            "give the hour's total so far, describe the file for --source, with hourly_reports."
        )
    along = data.obs[:, None], stations, times, times
    if steps.never_falls(*along) >= _RISES_OF_A_COUNTER:
        reading.warn("The observations never fall. If they are a running total, difference them.")
    elif hours.min() < 24 and (bucket := steps.bucket_of(*along, range(24))):
        length, offset = bucket
        reading.warn(
            f"The observations grow within every {length} h from {offset:02}:00, so they are taken "
            "as running totals that start anew then."
        )
        return length - (offset - times) % length
    return hours


def _local_days_in_utc(data: EnsembleData) -> EnsembleData:
    """Named days whose zone is known, with the times at which they end."""
    if not (data.names_days and UTC_OFFSET in data.extras):
        return data
    later = 3600 * (24 - np.nan_to_num(data.extras[UTC_OFFSET]))
    hours = {DURATION: np.nan_to_num(data.durations, nan=24.0)}
    ends = data.dates + later.round().astype("timedelta64[s]")
    return replace(data, dates=ends, names_days=False, extras=data.extras | hours)


def day_ends_of(blocks: Sequence[Block], shift: float) -> Callable[[EnsembleData], Floats] | None:
    """A function for the hour at which the gauges' day ends for each case, if their files say."""
    timed = [_local_days_in_utc(block.data) for block in blocks]
    daily = [own[np.abs(own.durations - 24) <= 1] for own in timed if not own.names_days]
    if not any((clock(own) % 24).any() for own in daily):
        return None
    ends = pd.concat(pd.DataFrame({"station": d.stations, "time": clock(d) + shift}) for d in daily)
    ends = ends.dropna().assign(hour=lambda own: own.time % 24).sort_values("time")

    def hours_for(cases: EnsembleData) -> Floats:
        """By the reading nearest in time, since clocks change; at its own station if it can."""
        rows = pd.DataFrame({"station": cases.stations, "time": np.nan_to_num(clock(cases))})
        rows = rows.astype(ends.dtypes[:2].to_dict()).sort_values("time")
        own, any_station = (
            pd.merge_asof(rows, ends, "time", by=by, direction="nearest").hour
            for by in ("station", None)
        )
        return own.fillna(any_station).set_axis(rows.index).sort_index().to_numpy()

    return hours_for


def are_months(cases: EnsembleData) -> bool:
    """Whether forecasts are monthly by their stated periods or their lead times."""
    known = with_known_periods(cases) if cases.lead_times else cases
    return is_by_month(known) or months.has_whole_months(cases)


def _is_once_a_month(data: EnsembleData) -> bool:
    """Monthly readings may be dated by the first, the middle or the last day of their month."""
    return is_month_start(data.dates) or (least_step(clock(data)) or 0) >= 27 * 24


def timed_readings(block: Block, forecasts: EnsembleData, reading: Reading) -> EnsembleData:
    """The observations as amounts with their ``durations``, to be paired with these forecasts."""
    data = block.data if forecasts.names_days else _local_days_in_utc(block.data)
    if are_months(forecasts) and np.isnan(data.durations).all() and _is_once_a_month(data):
        data = months.from_named_months(data)
    block = replace(block, data=data)
    hours = stated = block.data.durations
    if np.isnan(stated).any():
        period = np.nanmax(forecasts.durations, initial=0)
        hours = np.where(np.isnan(stated), _inferred_durations(block, period, reading), stated)
    as_amounts(block, hours, reading)
    check_amounts(block, reading)
    data = block.with_extra(DURATION, hours).data
    # Nothing says if a bare midnight begins or ends its day, so beside named days it is one too.
    is_bare = np.isnan(stated).all() and is_midnight(data.dates)
    return replace(data, names_days=True) if is_bare and forecasts.names_days else data
