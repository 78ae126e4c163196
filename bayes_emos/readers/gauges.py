"""Observations from a file of their own, joined to the forecasts on time and place."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import ensemble_mean
from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import Block, codes_of, place_names
from bayes_emos.readers.columns import listed
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import clock, least_step, summed

_CASES_TO_TELL = 30
_CLEARLY_BETTER = 0.1  # in the correlation


def one_column(block: Block) -> Block:
    """A table with a column per station as one with a row per station and date."""
    data, count = block.data, len(block.data.members)
    if not count:
        return block
    rows = data[np.repeat(np.arange(len(data)), count)]
    stations = np.tile(np.array(data.members, dtype=object), len(data))
    long = replace(
        rows,
        forecasts=rows.forecasts[:, :0],
        members=(),
        obs=data.forecasts.ravel(),
        stations=stations,
    )
    return replace(block, data=long)


def places_of(data: EnsembleData) -> pd.DataFrame | None:
    """Each station's latitude and longitude, if they are known."""
    if not {"latitude", "longitude"} <= data.extras.keys():
        return None
    places = pd.DataFrame(
        {key: data.extras[key] for key in ("latitude", "longitude")}, data.stations
    ).dropna()
    return places[~places.index.duplicated()] if len(places) else None


def _same_places(cases: EnsembleData, gauges: EnsembleData) -> np.ndarray:
    """A number for the place of each case, then of each observation."""
    own, theirs = set(cases.stations), set(gauges.stations)
    if own & theirs:
        return codes_of(np.r_[cases.stations, gauges.stations])
    if len(own) == len(theirs) == 1 and any(not name or "," in name for name in own | theirs):
        return np.zeros(len(cases) + len(gauges), np.int64)
    if places_of(cases) is not None and places_of(gauges) is not None:
        return codes_of(
            np.concatenate(
                [place_names(d.extras["latitude"], d.extras["longitude"]) for d in (cases, gauges)]
            )
        )
    raise InputError(
        f"The forecasts are for {listed(sorted(own), 3) or 'no named place'}, and the observations "
        f"for {listed(sorted(theirs), 3) or 'no named place'}. Give both the same station names; "
        "for a grid give --point, or add latitude and longitude to the observations."
    )


def _agreement(forecast: Floats, obs: Floats) -> float:
    known = ~np.isnan(forecast + obs)
    if known.sum() < _CASES_TO_TELL or not (np.ptp(forecast[known]) and np.ptp(obs[known])):
        return np.nan
    return float(np.corrcoef(np.sqrt(forecast[known]), np.sqrt(obs[known]))[0, 1])


def better_shift(cases: EnsembleData, shifted: dict[float, Floats]) -> tuple[float, str] | None:
    """The shift in hours whose observations fit clearly better than at 0, and the evidence."""
    # Skill fades with the lead, and with it the evidence.
    near = ~(cases.leads > 72 + min(cases.lead_times, default=0))
    mean = ensemble_mean(cases.forecasts[near])
    fits = {shift: _agreement(mean, obs[near]) for shift, obs in shifted.items()}
    best = max(fits, key=lambda shift: np.nan_to_num(fits[shift], nan=-1))
    if not fits[best] > fits[0] + max(_CLEARLY_BETTER, 2 / np.sqrt(near.sum())):
        return None
    return best, f"correlation {fits[best]:.2f} against {fits[0]:.2f}"


def _step_and_period(cases: EnsembleData, gauges: Block) -> tuple[float, float]:
    """The hours that an observation covers, and those that a forecast does."""
    period = cases.duration
    longest = max(24.0, period or 0.0) if gauges.stamps_end else 24.0
    step = min(
        least_step(clock(gauges.data)) or (period if gauges.stamps_end else 0) or 24.0, longest
    )
    own_step = least_step(cases.leads) if len(cases.lead_times) > 1 else least_step(clock(cases))
    if period is not None and np.isnan(period):
        raise InputError("The forecasts' steps differ in length. Give --period, such as 24h.")
    if (period or own_step or step) < step:
        raise InputError(
            f"The forecasts come in steps of {period or own_step:g} h, and the observations of "
            f"{step:g} h. Give --period {step:g}h."
        )
    return step, period or max(step, min(own_step or 24.0, 24.0))


def joined(forecasts: Block, gauges: Block, shift: float, reading: Reading) -> EnsembleData:
    """The cases with the observations of their periods. ``shift`` moves the gauges' times."""
    cases, observed = forecasts.data, gauges.data
    if not cases.period or not observed.period:
        raise InputError(
            "Forecasts and observations are joined by date, and one has none. Add a column 'date'."
        )
    places = _same_places(cases, observed)
    times = clock(observed)
    ends = clock(cases)
    if pd.Series(codes_of(places[len(cases) :], times))[~np.isnan(times)].duplicated().any():
        raise InputError(
            f"{gauges.sources[0] or 'The observations'}: a time and place has several "
            "observations. Name the stations' column with --station-column, or add the time of day."
        )
    step, period = _step_and_period(cases, gauges)
    if forecasts.stamps_end and not gauges.stamps_end:
        ends = (ends - 12) // 24 * 24  # the day that holds most of the period's last 24 hours
        pairing = "A forecast's time ends its period, and a gauge's date names the day of the rain"
    else:
        pairing = "Forecasts and observations are paired by equal times"

    def at(offset: float) -> Floats:
        wanted = places[: len(cases)], ends - shift - offset
        return summed(
            observed.obs, np.full(times.size, step), places[len(cases) :], times, wanted, period
        )[0]

    obs = at(0)
    if np.isnan(obs).all():
        raise InputError(
            f"No forecast has an observation: they run from {' to '.join(cases.period)}, and the "
            f"observations from {' to '.join(observed.period)}. Check the dates and stations, or "
            "give --obs-shift."
        )
    first = int(np.isnan(obs).argmin())
    stamps = (
        np.datetime64(int(3600 * hours), "s")
        for hours in (clock(cases)[first], ends[first] - shift)
    )
    forecast_time, gauge_time = (str(stamp).removesuffix("T00:00:00") for stamp in stamps)
    span = f"the {period / step:g} observations up to" if period > step else "the observation of"
    reading.note(
        f"{pairing}: the forecast for {forecast_time} gets {span} {gauge_time}. --obs-shift moves "
        "that."
    )
    if found := better_shift(cases, {0: obs, -period: at(-period), period: at(period)}):
        reading.warn(
            f"The observations fit clearly better with --obs-shift {shift + found[0]:+g}h "
            f"({found[1]})."
        )
    return replace(cases, obs=obs)
