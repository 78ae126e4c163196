"""Climatology: what fell in the training period, as a forecast that ignores the weather."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of, first_rows
from bayes_emos.backtest.forecasting import forecast_rows
from bayes_emos.backtest.protocol import Series
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.intervals import apart_in_season, clock
from bayes_emos.data.windows import Window
from bayes_emos.distributions.raw import RawEnsemble
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.scoring.cases import Criteria, score_cases

_SEASON = 45 * 24  # hours on either side
_ENOUGH = 20  # observations
_MOST_MEMBERS = 400  # a larger sample is thinned to evenly spaced ranks
_CASES_AT_ONCE = 10_000


def _events(data: EnsembleData) -> pd.DataFrame:
    data = data[np.flatnonzero(data.is_verifiable)]
    events, leads = codes_of(data.stations, data.dates, data.durations), codes_of(data.leads)
    data = data[leads == leads[first_rows(events)][events]]
    columns = {"time": clock(data), "obs": data.obs, "station": data.stations}
    return pd.DataFrame(columns | {"hours": np.nan_to_num(data.durations)})


class Observations:
    """Each observation of an archive once, however many lead times it has, in order of time."""

    def __init__(self, *archives: EnsembleData) -> None:
        table = pd.concat(map(_events, archives)).sort_values("time")
        self._at = {
            key: own[["time", "obs"]].to_numpy().T
            for keys in (["hours", "station"], ["hours"])
            for key, own in table.groupby(keys)
        }

    def _between(self, key: tuple, first: float, last: float) -> Floats:
        times, _ = both = self._at.get(key, np.empty((2, 0)))
        return both[:, np.searchsorted(times, first) : np.searchsorted(times, last, "right")]

    def sample(self, station: str, hours: float, time: float, first: float, last: float) -> Floats:
        """Those from ``first`` to ``last`` of the station and season, or more if those are few.

        None is of a period that overlaps the one to be forecast.
        """
        for key in ((hours, station), (hours,)):
            both = self._between(key, first, last)
            times, amounts = both[:, np.abs(both[0] - time) >= max(hours, 1e-3)]
            apart = apart_in_season(times - time)
            for chosen in (amounts[apart <= _SEASON], amounts):
                if chosen.size >= _ENOUGH:
                    return chosen
        return amounts


def _thinned(sample: Floats) -> Floats:
    if sample.size <= _MOST_MEMBERS:
        return sample
    return np.sort(sample)[
        ((np.arange(_MOST_MEMBERS) + 0.5) * sample.size / _MOST_MEMBERS).astype(int)
    ]


def _samples(
    observed: Observations, data: EnsembleData, windows: Sequence[Window]
) -> Iterator[Floats]:
    times, hours = clock(data), np.nan_to_num(data.durations)
    for window in windows:
        span = times[window.train[0]], times[window.train[1] - 1]
        made: dict[tuple, Floats] = {}
        for row in range(*window.test):
            if (key := (data.stations[row], hours[row], times[row])) not in made:
                made = {key: _thinned(observed.sample(*key, *span))}
            yield made[key]


def climatology_scores(
    observed: Observations,
    series: Series,
    windows: Sequence[Window],
    criteria: Criteria,
    uniform: Floats,
) -> dict[str, Floats]:
    """The scores of the cases that the windows forecast, each from its own training period."""
    rows, samples = forecast_rows(windows), _samples(observed, series.data, windows)
    return _scores(samples, series.data.obs[rows], criteria, uniform[rows])


def scores_from_other_dates(
    observed: Observations, data: EnsembleData, criteria: Criteria, uniform: Floats
) -> dict[str, Floats]:
    """The scores of cases that have no training period, each from all dates but its own."""

    @lru_cache(_CASES_AT_ONCE)
    def sample(station: str, hours: float, time: float) -> Floats:
        return _thinned(observed.sample(station, hours, time, -np.inf, np.inf))

    samples = map(sample, data.stations, np.nan_to_num(data.durations), clock(data))
    return _scores(samples, data.obs, criteria, uniform)


def _scores(
    samples: Iterator[Floats], obs: Floats, criteria: Criteria, uniform: Floats
) -> dict[str, Floats]:
    parts = []
    for some in np.array_split(np.arange(obs.size), 1 + obs.size // _CASES_AT_ONCE):
        own = [next(samples) for _ in some]
        members = np.full((some.size, max(1, *map(len, own))), np.nan)
        for row, sample in zip(members, own, strict=True):
            row[: sample.size] = sample
        forecast = Forecast(RawEnsemble.of(members))
        parts.append(score_cases(obs[some], forecast, criteria, uniform[some]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
