"""Ways in which new cases may not be what a fit was made for."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.stations import listed_pairs, near_matches
from bayes_emos.data.statistics import members_agree_on_rain, wet_forecast_mean
from bayes_emos.errors import InputError, listed
from bayes_emos.estimators.record import Record

_RATIO = 10
_RATIO_OF_MANY = 3.5  # hundredths of an inch give 3.9, and few storms cover so many cases
_MANY = 1000
_RATIO_OF_METRES = 60  # a storm in metres is still this far below the usual amount in mm
_CASES_OF_A_WET_SPELL = 30


def require_duration(data: EnsembleData, record: Record) -> None:
    """Refuse totals over another time than the training set's, and steps of those."""
    if data.duration is None:
        if record.totals and (step := record.totals.shorter_step(data)):
            raise InputError(
                f"The fit is for totals over {record.duration:g} h, and these forecasts come in "
                f"steps of {step:g} h. Read them with --period {record.duration:g}h to sum them, "
                "or refit."
            )
        return
    own, trained = data.durations, record.durations_at(data.leads)
    if (differs := np.abs(own - trained) > 1e-3).any():
        first = differs.argmax()
        is_mixed = np.isnan(data.duration) and record.duration
        found = "differ in length" if is_mixed else f"cover {own[first]:g} h"
        raise InputError(
            f"The fit is for totals over {trained[first]:g} h, and these forecasts {found}. Give "
            f"--period {trained[first]:g}h, or refit."
        )


def lead_remedy(record: Record) -> str:
    """What to do about lead times that a fit lacks. Picking some is right only for like totals."""
    if record.duration or record.durations:
        return "Refit, or choose with --leads."
    return (
        "If the fit's totals are longer than these steps, sum them with --period. Otherwise refit, "
        "or choose with --leads."
    )


def gap_warnings(gaps: Mapping[str, int]) -> list[str]:
    """Say what the model would have read of other rows, given how many cases lack each thing."""
    return [
        f"Cases that lack {what}, and use their own amount instead: {count:,}. Give whole runs, "
        "with the lead times of training, for the best forecast."
        for what, count in gaps.items()
        if count
    ]


def new_station_warnings(data: EnsembleData, known: Collection[str]) -> list[str]:
    """Name the stations that a fit by station has not seen, and those that it nearly has."""
    new = [name for name in pd.unique(data.stations) if name and name not in known]
    if not (known and new):
        return []
    near = near_matches(new, known)
    hint = f" These differ only in their spelling: {listed_pairs(near)}." if near else ""
    return [
        f"The fit has not seen these stations, so they get no correction of their own: "
        f"{listed(new, 8)}.{hint}"
    ]


def _is_shrunken_rain(data: EnsembleData, usual: float, least: float) -> bool:
    """Whether small amounts are rain in a larger unit, and not drizzle.

    On a wet day the members agree on rain, as they seldom do on drizzle. And metres have digits
    beyond those of an archive in mm.
    """
    agree, largest = members_agree_on_rain(data.forecasts), np.nanmax(data.forecasts)
    if agree.sum() >= max(_CASES_OF_A_WET_SPELL, 0.1 * len(data)):
        return True
    is_finer = data.forecasts.min(where=data.forecasts > 0, initial=np.inf) < least / 2
    could_be_metres = usual / 2 < 1000 * largest and largest < usual / _RATIO_OF_METRES
    return bool(could_be_metres and (is_finer or (agree.any() and len(data.members) > 2)))


def mismatches(data: EnsembleData, record: Record) -> list[str]:
    """Hold the cases against the training set's amounts, lead times and periods."""
    usual, (amount, cases) = record.forecast_scale or record.scale, wet_forecast_mean(data)
    found, ratio, most = [], amount / usual, _RATIO_OF_MANY if cases >= _MANY else _RATIO
    if ratio > most or (
        0 < ratio < 1 / _RATIO and _is_shrunken_rain(data, usual, record.least_forecast)
    ):
        when = f" from {data.period[0]} on" if data.period else ""
        weather = "a storm" if ratio > 1 else "drizzle"
        found.append(
            f"The wet forecasts{when} are {ratio:.3g} times those in training. Unless that is "
            f"{weather}, their units differ: give --units."
        )
    if record.leads and (other := np.setdiff1d(data.lead_times, record.leads)).size:
        found.append(
            f"The fit was not trained on the lead time {other[0]:g} h. {lead_remedy(record)}"
        )
    if (
        data.duration is None
        and len(data.lead_times) > 1
        and record.totals
        and record.totals.overlap
    ):
        found.append(
            f"These forecasts are taken as overlapping totals over {record.duration:g} h, like "
            f"those of training. If they are single steps, give --period {record.duration:g}h."
        )
    if (data.duration or 24) < 24 and not (record.duration or record.durations):
        found.append(
            f"These totals cover {data.duration:g} h, and the fit does not know what its own did. "
            "If they differ, give --period."
        )
    return found
