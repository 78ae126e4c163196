"""The readings of gauges, each with the time that it covers."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of
from bayes_emos.data.dates import is_midnight
from bayes_emos.data.ensemble import DURATION, EnsembleData
from bayes_emos.data.intervals import SLACK, clock
from bayes_emos.data.spacing import time_steps
from bayes_emos.readers import steps
from bayes_emos.readers.blocks import Block
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import as_amounts, check_amounts

_RISES_OF_A_COUNTER = 20


def places_of(data: EnsembleData) -> pd.DataFrame | None:
    """Each station's latitude and longitude, if they are known."""
    if not {"latitude", "longitude"} <= data.extras.keys():
        return None
    places = pd.DataFrame(
        {key: data.extras[key] for key in ("latitude", "longitude")}, data.stations
    ).dropna()
    return places[~places.index.duplicated()] if len(places) else None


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


def timed_readings(block: Block, forecasts: EnsembleData, reading: Reading) -> EnsembleData:
    """The observations as amounts with their ``durations``, to be paired with these forecasts."""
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
