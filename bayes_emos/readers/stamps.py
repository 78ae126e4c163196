"""What a file's time stamps mean, where its source or the user says so and the file does not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of
from bayes_emos.data.dates import is_midnight, is_month_start, months_later
from bayes_emos.data.ensemble import DURATION, EnsembleData
from bayes_emos.data.intervals import HOUR, clock
from bayes_emos.data.spacing import lead_steps, time_steps
from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import Block
from bayes_emos.readers.months import from_named_months, hours_before
from bayes_emos.readers.options import Reading, hours, is_in_months


def _stated(data: EnsembleData, length: float | Floats) -> EnsembleData:
    """With that length wherever the file states none."""
    lengths = np.where(np.isnan(data.durations), length, data.durations)
    return replace(data, extras=data.extras | {DURATION: lengths})


def _later(data: EnsembleData, shift: float | Floats) -> EnsembleData:
    seconds = np.round(3600 * np.asarray(shift)).astype("timedelta64[s]")
    leads = {"lead": data.leads + shift} if "lead" in data.extras else {}
    return replace(data, dates=data.dates + seconds, names_days=False, extras=data.extras | leads)


def _step(data: EnsembleData) -> Floats:
    if len(data.lead_times) > 1:
        return lead_steps(data)
    if np.isinf(steps := time_steps(codes_of(data.stations), clock(data))).any():
        if is_midnight(data.dates):  # as in a file for each day
            return np.full(len(data), 24.0)
        raise InputError(
            "One time alone does not show how long the period is that it starts. Add a column "
            "'end' or 'duration_hours'."
        )
    return steps


def _moved_to_the_ends(data: EnsembleData, period: str, reading: Reading) -> EnsembleData:
    reading.note("The times are taken to start their periods.")
    if is_in_months(period):
        data = _stated(
            data, (months_later(data.dates, hours(period, "period")) - data.dates) / HOUR
        )
    elif np.isnan(data.durations).any():
        length = hours(period, "period") if period else _step(data)
        if np.all(length == 24) and is_midnight(data.dates) and not data.lead_times:
            return replace(data, names_days=True)
        data = _stated(data, length)
    return _later(data, data.durations)


def _on_the_hourly_reports(data: EnsembleData, reading: Reading) -> EnsembleData:
    """A report between two routine ones repeats a part of the hour, so it would count twice."""
    rows = pd.DataFrame(
        {
            "day": codes_of(data.stations, data.dates.astype("datetime64[D]")),
            "minute": np.round(60 * clock(data)) % 60,
            "is_there": ~np.isnan(data.obs),
        }
    )
    counts = rows.groupby(["day", "minute"])["is_there"].transform("sum")
    is_regular = counts >= 0.75 * counts.groupby(rows["day"]).transform("max")
    # Beside reports at every fifth minute, the routine one has a minute of its own, or is the last.
    rank = (rows["minute"] + 60 * (rows["minute"] % 5 > 0)).where(is_regular)
    is_routine = (rank == rank.groupby(rows["day"]).transform("max")).to_numpy()
    reading.count("Special reports between the hourly ones, not used", (~is_routine).sum())
    return data[is_routine]


def with_known_stamps(block: Block, reading: Reading) -> Block:
    """With times that end their periods, and the lengths that the file's source is known for."""
    known, data = reading.known, block.data
    if known.hourly_reports:
        data = _on_the_hourly_reports(data, reading)
    if known.accumulated and reading.accumulated is None and data.lead_times:
        data = _stated(data, data.leads)
    if reading.times_are_starts:
        data = _moved_to_the_ends(data, known.period, reading)
    elif known.day_ends is not None and data.names_days:
        reading.note(f"A day's amount ends at {known.day_ends:02g} UTC on its date.")
        data = _stated(_later(data, known.day_ends), 24.0)
    elif is_in_months(known.period):
        is_unstated = np.isnan(data.durations).all() and is_month_start(data.dates)
        if is_unstated and (data.names_days or not data.lead_times):
            reading.note("Each date is taken to name its month.")
            data = from_named_months(data)
        elif is_unstated:
            data = _stated(data, hours_before(data.dates, hours(known.period, "period")))
    elif known.period:
        length = hours(known.period, "period")
        data = replace(_stated(data, length), names_days=data.names_days and length >= 24)
    return replace(block, data=data)
