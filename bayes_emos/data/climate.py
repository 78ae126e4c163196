"""The long record of observations, as totals of any length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, Mask, codes_of, first_rows, repeats_before
from bayes_emos.data.dates import months_later
from bayes_emos.data.ensemble import EnsembleData, is_by_month, record_of, with_durations
from bayes_emos.data.intervals import (
    HOUR,
    PACKING_ERROR,
    SLACK,
    Intervals,
    apart_in_season,
    clock,
    snapped,
    totals,
)
from bayes_emos.data.places import coordinate, points_on_sphere, station_places
from bayes_emos.data.spacing import period_hours, with_known_periods

SEASON = 45 * 24.0  # hours on either side of a day of the year
_EPOCH = np.datetime64(0, "s")


def _told_apart(data: EnsembleData) -> np.ndarray:
    """The stations. Cases of one date that name none are numbered, since each has its own gauge."""
    if not (is_anonymous := data.stations == "").any():
        return data.stations
    numbers = pd.Series(repeats_before(data.stations, data.dates, data.leads, data.durations))
    if not numbers[is_anonymous].any():
        return data.stations
    return np.where(is_anonymous, "#" + numbers.astype(str), data.stations)


def _readings(data: EnsembleData) -> pd.DataFrame:
    rows = np.flatnonzero(~np.isnan(data.obs) & ~np.isnat(data.dates))
    stations = _told_apart(data)
    rows = rows[first_rows(codes_of(stations[rows], data.dates[rows], data.durations[rows]))]
    start, end = period_hours(data) if rows.size else (data.obs, data.obs)
    columns = {"station": stations, "start": start, "end": end, "obs": data.obs}
    columns |= {name: coordinate(data, name) for name in ("latitude", "longitude")}
    return pd.DataFrame({name: values[rows] for name, values in columns.items()})


def readings_of(data: EnsembleData) -> EnsembleData:
    """The cases' whole record, with each reading once and dated by the end of its period."""
    table = pd.concat(map(_readings, record_of(data))).drop_duplicates(["station", "start", "end"])
    readings = EnsembleData(
        np.empty((len(table), 0)),
        table["obs"].to_numpy(),
        np.round(3600 * table["end"].to_numpy()).astype("datetime64[s]"),
        table["station"].to_numpy(object),
        (),
        (),
        extras={name: table[name].to_numpy() for name in ("latitude", "longitude")},
    )
    return with_durations(readings, (table["end"] - table["start"]).to_numpy())


@dataclass(frozen=True, eq=False)
class ObservedTotals:
    """The observed totals of one length.

    Attributes
    ----------
    stations, points
        The names, and the places on the sphere in km.
    ends
        When the periods end, in hours since 1970 and in rising order.
    amounts
        A row for each station and a column for each period, with NaN where none was observed.
    hours
        The length of the periods.
    """

    stations: pd.Index
    points: Floats
    ends: Floats
    amounts: Floats
    hours: float

    @cached_property
    def spacing(self) -> float:
        """The usual hours from one period's end to the next."""
        return float(np.median(np.diff(self.ends))) if self.ends.size > 1 else self.hours

    def in_season(self, end: float, until: float, within: float) -> Mask:
        """The periods that were over at ``until``, and end near the time of year of ``end``."""
        return (self.ends <= until + 1e-3) & (apart_in_season(self.ends - end) <= within)


class Climate:
    """What has been observed at the stations of some cases, also in years without forecasts."""

    def __init__(self, readings: EnsembleData, places: pd.DataFrame, by_month: bool) -> None:
        self._by_month, self._obs = by_month, readings.obs
        codes, names = pd.factorize(readings.stations, sort=True)
        self._stations = pd.Index(names).append(places.index.difference(names))
        self._given = Intervals(codes, clock(readings) - readings.durations, clock(readings))
        where = places.combine_first(station_places(readings)).reindex(self._stations)
        self._points = points_on_sphere(*where[["latitude", "longitude"]].to_numpy(float).T)
        self._made: dict[tuple[float, float], ObservedTotals] = {}

    @classmethod
    def of(cls, cases: EnsembleData) -> Self:
        """From the cases' record. Each of their stations has a row, even one with no gauge."""
        places = station_places(cases).reindex(pd.unique(cases.stations))
        return cls(readings_of(cases), places, is_by_month(with_known_periods(cases)))

    def _periods(self, hours: float) -> tuple[Intervals, Integers]:
        """A period of that length up to each reading's end, and a number for its day or slot."""
        series, end = self._given.series, self._given.end
        if self._by_month:  # the reading that ends nearest to the turn of the month closes it
            month = np.round(3600 * (end + 12)).astype("datetime64[s]").astype("datetime64[M]")
            first, last = ((months_later(month, own) - _EPOCH) / HOUR for own in (-hours, 0))
            wanted, slots = Intervals(series, first, last), month.astype(int)
        else:
            wanted = Intervals(series, end - hours, end)
            slots = np.floor(end / min(hours, 24.0) + SLACK).astype(int)
        return wanted, slots

    def totals(self, hours: float, end: float) -> ObservedTotals:
        """Those of this length: at most one a day, or one for each calendar month.

        Where the readings leave a choice, they end at the same time of day as ``end``.
        """
        cycle = min(hours, 24.0)
        if (key := (hours, round(end % cycle, 3))) not in self._made:
            given, (wanted, slots) = self._given, self._periods(hours)
            amounts = self._obs
            if not (
                np.array_equal(wanted.start, given.start) and np.array_equal(wanted.end, given.end)
            ):
                wanted = snapped(given, wanted, 0.5 if self._by_month else SLACK)
                amounts = totals(given, amounts[:, None], wanted).values[:, 0]
            rows = np.flatnonzero(amounts >= -PACKING_ERROR)
            hours_off = np.abs((wanted.end[rows] - end + cycle / 2) % cycle - cycle / 2)
            rows = rows[np.lexsort((wanted.end[rows], hours_off))]
            rows = rows[first_rows(codes_of(wanted.series[rows], slots[rows]))]
            distinct, columns = np.unique(slots[rows], return_inverse=True)
            table = np.full((self._stations.size, distinct.size), np.nan)
            table[wanted.series[rows], columns] = np.maximum(amounts[rows], 0)
            ends = np.full(distinct.size, -np.inf)
            np.maximum.at(ends, columns, wanted.end[rows])
            self._made[key] = ObservedTotals(self._stations, self._points, ends, table, hours)
        return self._made[key]
