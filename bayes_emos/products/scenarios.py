"""Calibrated members that keep a realistic pattern in space and time."""

from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of, rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.intervals import (
    SLACK,
    Intervals,
    apart_in_season,
    clock,
    least_step,
    period_ends,
    snapped,
    totals,
)
from bayes_emos.data.stations import listed_pairs, near_matches
from bayes_emos.errors import DataWarning, InputError, listed, require_one_of, require_whole, warn
from bayes_emos.estimators.fit import Fit
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.loading import as_fit
from bayes_emos.readers.arguments import Data, as_data

COUPLINGS = ("ecc", "schaake")
_LEAST_HISTORY = 5
_POOL = 3  # times the members: the nearest dates in season, from which a run's are drawn


def _observed_history(data: EnsembleData, history: EnsembleData) -> EnsembleData:
    """Its observations at the stations of ``data``, most of which must have some."""
    own, theirs = set(data.stations), set(history.stations)
    if near := near_matches(sorted(theirs - own), sorted(own - theirs)):
        text = f"Stations that are spelt differently are taken as one: {listed_pairs(near)}."
        warn(text, DataWarning, stacklevel=5)
        history = replace(history, stations=pd.Series(history.stations).replace(near).to_numpy())
    is_useful = ~np.isnan(history.obs) & ~np.isnat(history.dates)
    past = history[is_useful & pd.Index(history.stations).isin(data.stations)]
    if np.isnat(data.dates).any():
        raise InputError(
            "The Schaake shuffle needs dated cases. Add the dates, or use --coupling ecc."
        )
    if absent := sorted(own - set(past.stations)):
        cause = (
            f"The Schaake shuffle has no past observations at {listed(absent, 3) or 'this place'}"
        )
        if 2 * len(absent) >= len(own):
            raise InputError(f"{cause}. Add them to --history, or use --coupling ecc.")
        warn(f"{cause}, whose members are in random order.", DataWarning, stacklevel=5)
    return past


def _periods(data: EnsembleData, places: np.ndarray, usual: float) -> Intervals:
    ends = period_ends(data)
    return Intervals(places, ends - np.nan_to_num(data.durations, nan=usual), ends)


def _past_weather(data: EnsembleData, history: EnsembleData, rng: np.random.Generator) -> Floats:
    """For each run, what fell in the same periods after M earlier dates of the same season."""
    past, size = _observed_history(data, history), len(data.members)
    places = codes_of(np.r_[data.stations, past.stations])
    usual = min(least_step(clock(past)) or 24.0, 24.0)
    periods = _periods(data, places[: len(data)], usual if past.duration is None else 24.0)
    readings = _periods(past, places[len(data) :], np.nanmax(data.durations, initial=0) or usual)
    slack = 0.5 if past.names_days or data.names_days else SLACK
    issued = np.round(clock(data) - np.nan_to_num(data.leads), 3)
    starts, read_at = np.empty(data.forecasts.shape), np.unique(readings.end)
    for issue, rows in rows_by_label(issued).items():
        run = periods.take(rows)
        first, issue = run.end.min(), min(issue, run.start.min())
        shifts = np.unique(24 * np.ceil((read_at - first) / 24 - 0.5))
        ends = run.end.max() + shifts
        if past.names_days:  # the day that holds most of the period, which may be read next noon
            ends = np.maximum(ends, (ends + 12) // 24 * 24 + 12)
        if (known := shifts[ends <= issue]).size < _LEAST_HISTORY:
            raise InputError(
                f"Only {known.size} dates were observed before {data[rows].period[0]}, too few for "
                "the Schaake shuffle. Give a longer --history, or forecast later dates."
            )
        season = apart_in_season(-known)
        pool = known[np.argsort(season, kind="stable")[: _POOL * size]]
        starts[rows] = rng.choice(pool, size, replace=pool.size < size)
    earlier = (own[:, None] + starts for own in periods[1:])
    wanted = snapped(
        readings, Intervals(np.repeat(periods.series, size), *map(np.ravel, earlier)), slack
    )
    template = totals(readings, past.obs[:, None], wanted).values[:, 0]
    template[wanted.end > np.repeat(np.minimum(issued, periods.start), size)] = np.nan
    if np.isnan(template).all():
        raise InputError(
            "The past observations cover other periods than the forecasts. Give --period, or a "
            "--history with finer readings."
        )
    return template.reshape(-1, size)


def template_for(
    data: EnsembleData, coupling: str, history: Data | None, rng: np.random.Generator
) -> Floats:
    """The rank of each member in each case. Ties and missing values are placed at random."""
    require_one_of("coupling", coupling, COUPLINGS)
    pattern = (
        data.forecasts
        if coupling == "ecc"
        else _past_weather(data, data if history is None else as_data(history), rng)
    )
    noise = rng.random(pattern.shape)
    if (missing := np.isnan(pattern)).any():  # such a member ties with one of those present
        others = (noise * np.maximum((~missing).sum(axis=1, keepdims=True), 1)).astype(int)
        pattern = np.where(missing, np.take_along_axis(np.sort(pattern), others, axis=1), pattern)
    return np.lexsort((rng.random(pattern.shape), pattern)).argsort(axis=1).astype(float)


def reordered(forecast: Forecast, ranks: Floats) -> Floats:
    """The M quantiles that best stand for each forecast by the CRPS, in the order of ``ranks``."""
    return forecast.quantile((ranks.T + 0.5) / ranks.shape[1]).T


def scenarios(
    fit: Fit | str | PathLike[str],
    data: Data,
    *,
    coupling: str = "ecc",
    history: Data | None = None,
    seed: int = 0,
) -> Floats:
    """Make calibrated members with a realistic pattern in space and time, to drive a model with.

    Parameters
    ----------
    fit, data
        The fit, and the cases to forecast.
    coupling
        ``"ecc"`` (ensemble copula coupling) gives each member the rank of its raw one.
        ``"schaake"`` takes the ranks from the observations of earlier dates in the same season.
    history
        Those observations. By default the ones in ``data``; none later than a run's issue is used.
    seed
        Of the ties, such as those at 0, and of the choice of dates.

    Returns
    -------
    numpy.ndarray
        Amounts in mm, of shape ``(cases, members)``.

    References
    ----------
    Schefzik, Thorarinsdottir and Gneiting (2013). Uncertainty quantification in complex simulation
    models using ensemble copula coupling. Statistical Science 28, 616–640.

    Clark, Gangopadhyay, Hay, Rajagopalan and Wilby (2004). The Schaake shuffle: a method for
    reconstructing space–time variability in forecasted precipitation and temperature fields.
    Journal of Hydrometeorology 5, 243–262.

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> be.scenarios(be.fit(data, "csg:crps"), data["2020-02-29"]).shape
    (6, 11)
    """
    require_whole("seed", seed, 0)
    fit = as_fit(fit)
    data = fit.accepted(data)
    return reordered(
        fit.predict(data), template_for(data, coupling, history, np.random.default_rng(seed))
    )
