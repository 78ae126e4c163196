"""Climatology: what fell at this time of year, as a forecast that ignores the weather."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.climate import SEASON, Climate
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.spacing import period_hours, with_known_periods
from bayes_emos.distributions.raw import RawEnsemble
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.scoring.cases import Criteria, score_cases

_ENOUGH = 20  # observations
_MOST_MEMBERS = 400  # a larger sample is thinned to evenly spaced ranks
_CASES_AT_ONCE = 10_000


def _thinned(sample: Floats) -> Floats:
    if sample.size <= _MOST_MEMBERS:
        return sample
    return np.sort(sample)[
        ((np.arange(_MOST_MEMBERS) + 0.5) * sample.size / _MOST_MEMBERS).astype(int)
    ]


def _samples(cases: EnsembleData, until: Floats) -> Iterator[Floats]:
    """The station's observations of the season; where those are few, of all seasons or stations.

    None is of a period that overlaps the one to be forecast.
    """
    climate = Climate.of(cases)

    @lru_cache(_CASES_AT_ONCE)
    def sample(station: str | None, hours: float, end: float, until: float) -> Floats:
        table = climate.totals(hours, end)
        rows = slice(None) if station is None else table.stations.get_loc(station)
        is_apart = np.abs(table.ends - end) > hours - min(hours, table.spacing) / 2
        for within in (SEASON, np.inf):
            amounts = table.amounts[rows][..., table.in_season(end, until, within) & is_apart]
            if (amounts := amounts[~np.isnan(amounts)]).size >= _ENOUGH:
                return _thinned(amounts)
        return amounts if station is None else sample(None, hours, end, until)

    hours, ends = with_known_periods(cases).durations, period_hours(cases)[1]
    return map(sample, cases.stations, hours, ends, until)


def climatology_scores(
    cases: EnsembleData, until: Floats, criteria: Criteria, uniform: Floats
) -> dict[str, Floats]:
    """Each case is forecast from its long record up to ``until``, in hours since 1970."""
    samples, parts = _samples(cases, until), []
    for some in np.array_split(np.arange(len(cases)), 1 + len(cases) // _CASES_AT_ONCE):
        own = [next(samples) for _ in some]
        members = np.full((some.size, max(1, *map(len, own))), np.nan)
        for row, sample in zip(members, own, strict=True):
            row[: sample.size] = sample
        forecast = Forecast(RawEnsemble.of(members))
        parts.append(score_cases(cases.obs[some], forecast, criteria, uniform[some]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
