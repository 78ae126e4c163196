"""What the other rows of a forecast's run say: its neighbouring lead times, and nearby stations.

A run is all that was issued at one time, so none of this comes from later than the case itself.
"""

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, Mask, codes_of, small_parts
from bayes_emos.data.dates import HOURS_A_MONTH
from bayes_emos.data.ensemble import EnsembleData, day_starts
from bayes_emos.data.intervals import clock
from bayes_emos.data.places import coordinate, has_place, nearest_others, on_sphere
from bayes_emos.data.statistics import ensemble_mean

_NEARBY = 6
_MOST_DATES = 31


def root_mean(forecasts: Floats) -> Floats:
    """The square of the members' mean square root, which one wet member cannot carry off."""
    return np.concatenate([ensemble_mean(np.sqrt(own)) for own in small_parts(forecasts)]) ** 2


def issue_times(data: EnsembleData) -> Floats:
    """A number for each run; NaN if that is not known. An archive with no dates is one run."""
    if np.isnat(data.dates).all():
        return 0 * data.leads
    months = data.dates.astype("datetime64[M]")
    if (months == data.dates).all() and not any(lead % HOURS_A_MONTH for lead in data.lead_times):
        return months.astype(int) - data.leads / HOURS_A_MONTH  # calendar months differ in length
    return np.round(clock(data) - data.leads, 3)


def run_times(data: EnsembleData) -> Floats:
    """A number for each run that rises with time. Without lead times, each date is a run."""
    issued = issue_times(data)
    return np.nan_to_num(np.where(np.isnan(issued), clock(data), issued))


def place_codes(data: EnsembleData) -> Integers:
    """A number for each station, or for each place among the cases that name none."""
    if not (is_anonymous := data.stations == "").any():
        return codes_of(data.stations)
    where = (
        np.where(is_anonymous, coordinate(data, name), 0) for name in ("latitude", "longitude")
    )
    return codes_of(data.stations, *where)


def run_codes(data: EnsembleData) -> Integers:
    """A number for each run at each place."""
    return codes_of(place_codes(data), issue_times(data))


def neighbouring_leads(data: EnsembleData) -> dict[str, Floats]:
    """The lead time and the root mean of the rows before and after each in its run, or NaN."""
    runs, amounts = run_codes(data), root_mean(data.forecasts)
    # Where two rows claim one run, place and lead time, there is no telling which is whose.
    slots = codes_of(runs, data.leads)
    is_clear = np.bincount(runs, np.bincount(slots)[slots] > 1)[runs] == 0
    rows = np.flatnonzero(is_clear & ~np.isnan(issue_times(data) + amounts))
    rows = rows[np.lexsort((data.leads[rows], runs[rows]))]
    same_run = runs[rows[1:]] == runs[rows[:-1]]
    earlier, later, columns = rows[:-1][same_run], rows[1:][same_run], {}
    for side, own, other in (("earlier", later, earlier), ("later", earlier, later)):
        for name, values in (("lead", data.leads), ("amount", amounts)):
            columns[f"{side}_{name}"] = np.full(len(data), np.nan)
            columns[f"{side}_{name}"][own] = values[other]
    return columns


def nearby_stations(data: EnsembleData) -> dict[str, Floats]:
    """For the same date and lead time: the mean root mean of the nearest places, and of all others.

    Each is NaN where there is no other place, and the first also without coordinates.
    """
    fields, amounts = codes_of(data.dates, data.leads), root_mean(data.forecasts)
    # Undated cases make a field only if they cannot be of several times: each place is there once.
    slots, is_dated = codes_of(place_codes(data), data.leads), ~np.isnat(data.dates)
    is_one_time = not is_dated.any() and np.bincount(slots).max(initial=0) == 1
    amounts = np.where(is_dated | is_one_time, amounts, np.nan)
    known = ~np.isnan(amounts)
    others = np.bincount(fields, known)[fields] - known
    totals = np.bincount(fields, np.nan_to_num(amounts))[fields] - np.nan_to_num(amounts)
    area = np.maximum(totals, 0) / np.where(others > 0, others, np.nan)
    near, placed = np.full(len(data), np.nan), np.flatnonzero(known & has_place(data))
    points = on_sphere(data)
    for rows in pd.Series(placed).groupby(fields[placed]).indices.values():
        own = placed[rows]
        if (count := min(_NEARBY, own.size - 1)) > 0:
            near[own] = amounts[own][nearest_others(points[own], count)].mean(axis=1)
    return {"nearby_amount": near, "area_amount": area}


def latest_rows(data: EnsembleData) -> Integers:
    """Each station's latest whole run, or its last dates if there is one lead time; in order."""
    runs = np.nan_to_num(issue_times(data)) if len(data.lead_times) > 1 else np.zeros(len(data))
    columns = {"station": codes_of(data.stations), "run": runs, "date": data.dates}
    table = pd.DataFrame(columns | {"lead": data.leads})[data.has_forecast]
    table = table.sort_values(list(table), kind="stable")
    if len(data.lead_times) < 2:
        known = table.drop_duplicates(keep="last") if data.period else table
        return known.groupby("station").tail(_MOST_DATES).index.to_numpy()
    table = table.drop_duplicates(keep="last")
    sizes = table.groupby(["station", "run"]).run.transform("size")
    whole = table[sizes == sizes.groupby(table.station).transform("max")]
    return whole.index[whole.run == whole.groupby("station").run.transform("max")].to_numpy()


def is_of_newest_run(data: EnsembleData) -> Mask:
    """The cases of the run that was issued last; without lead times, those of the last date."""
    times = issue_times(data) if data.lead_times else clock(data)
    times = np.where(data.has_forecast, times, np.nan)
    return times == np.nanmax(times) if np.isfinite(times).any() else np.ones(len(data), bool)


def issue_hours(data: EnsembleData) -> tuple[float, ...]:
    """The hours of the day, in UTC, at which the runs were issued, as far as the cases tell."""
    ends = clock(data) + day_starts(data) if data.names_days else clock(data)
    hours = np.round((ends - data.leads) % 24, 2)
    return tuple(np.unique(hours[~np.isnan(hours)]).tolist())
