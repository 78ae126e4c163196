"""The readings of all gauges by date, beside what the forecasts and the neighbours say of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, codes_of
from bayes_emos.data.dates import Dates
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import nearest_others, points_on_sphere, station_places
from bayes_emos.data.runs import root_mean
from bayes_emos.data.statistics import wettest_member
from bayes_emos.data.summarised import statistic_of

_NEIGHBOURS = 5
_MOST_TO_CORRELATE = 500  # stations
_FEWEST_READINGS = 8
_MOST_CELLS = 50_000_000


def row_means(values: Floats) -> Floats:
    """The mean along the last axis of what is not missing; NaN if all is."""
    count = (~np.isnan(values)).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(count > 0, count, np.nan)


def _neighbours(data: EnsembleData, stations: pd.Index, forecast: Floats) -> Integers:
    """The nearest stations; without places, those whose forecasts are most alike. -1 is none."""
    places = station_places(data).reindex(stations)
    points = points_on_sphere(places["latitude"].to_numpy(), places["longitude"].to_numpy())
    if np.isnan(points).any(axis=1).mean() > 0.5 and len(stations) <= _MOST_TO_CORRELATE:
        # Between series of length 1 and mean 0, the distance falls as the correlation rises.
        points = np.nan_to_num(np.sqrt(forecast) - row_means(np.sqrt(forecast))[:, None])
        points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-12)
    placed = np.flatnonzero(~np.isnan(points).any(axis=1))
    count = max(min(_NEIGHBOURS, placed.size - 1), 0)
    found = np.full((len(stations), count), -1)
    if count:
        found[placed] = placed[nearest_others(points[placed], count)]
    return found


@dataclass(frozen=True)
class Network:
    """Arrays with a row for each station and a column for each date; NaN where there is no case.

    Attributes
    ----------
    forecast
        The members' root mean at the shortest lead time.
    wettest
        The wettest member at any lead time.
    neighbours
        The rows of each station's neighbours.
    """

    stations: pd.Index
    dates: Dates
    obs: Floats
    forecast: Floats
    wettest: Floats
    neighbours: Integers

    @classmethod
    def of(cls, data: EnsembleData) -> Self | None:
        """None if the cases are no series at stations, as those of a moving ship are not."""
        rows = np.flatnonzero(data.is_verifiable)
        rows = rows[np.argsort(-np.nan_to_num(data.leads[rows]), kind="stable")]
        row, stations = pd.factorize(data.stations[rows])
        column, dates = pd.factorize(data.dates[rows], sort=True)
        stations = pd.Index(stations)
        shape, cells = (len(stations), dates.size), row * dates.size + column
        if dates.size < _FEWEST_READINGS or np.prod(shape) > max(_MOST_CELLS, 2 * rows.size):
            return None
        if codes_of(cells, data.leads[rows]).max() + 1 < 0.9 * rows.size:
            return None
        obs, forecast, wettest = (np.full(shape, np.nan) for _ in range(3))
        last = np.flatnonzero(~pd.Index(cells).duplicated(keep="last"))
        obs.flat[cells[last]] = data.obs[rows[last]]
        forecast.flat[cells[last]] = statistic_of(data[rows[last]], root_mean)
        np.fmax.at(wettest.reshape(-1), cells, statistic_of(data, wettest_member)[rows])
        return cls(stations, dates, obs, forecast, wettest, _neighbours(data, stations, forecast))

    def at_neighbours(self, values: Floats) -> Floats:
        """Their values, along a new last axis."""
        padded = np.vstack([values, np.full(self.dates.size, np.nan)])
        return np.moveaxis(padded[self.neighbours], 1, 2)

    def shifted(self, values: Floats, hours: int) -> Floats:
        """The values of that much later."""
        columns = pd.Index(self.dates).get_indexer(self.dates + np.timedelta64(hours, "h"))
        return np.where(columns >= 0, values[:, columns], np.nan)

    @cached_property
    def wetness(self) -> Floats:
        """How wet each day was, as a root of mm, by all but the gauge itself.

        The forecast and the neighbours' median reading are weighted by least squares, so
        neighbours count only as far as they share the weather.
        """
        from scipy.optimize import nnls

        forecast = np.sqrt(self.forecast)
        if not self.neighbours.size:
            return forecast
        readings = np.sort(np.sqrt(self.at_neighbours(self.obs)), axis=2)
        count = (~np.isnan(readings)).sum(axis=2, keepdims=True)
        middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=2)
        nearby = np.take_along_axis(readings, middle, 2).mean(axis=2)
        nearby = np.where(np.isnan(nearby), forecast, nearby)
        if not (known := ~np.isnan(self.obs)).any():
            return forecast
        columns = np.column_stack([own[known] for own in (forecast, nearby, np.sqrt(self.obs))])
        columns -= columns.mean(axis=0)
        weights = nnls(columns[:, :2], columns[:, 2])[0] + [1e-9, 0]
        return (weights[0] * forecast + weights[1] * nearby) / weights.sum()
