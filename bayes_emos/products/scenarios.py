"""Calibrated members that keep a realistic pattern in space and time."""

from os import PathLike

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, codes_of, rows_by_label
from bayes_emos.data.ensemble import EnsembleData, picked_from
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
from bayes_emos.data.layout import Layout
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.tabulated import Tabulated
from bayes_emos.errors import DataWarning, InputError, listed, require_one_of, require_whole, warn
from bayes_emos.estimators.fit import Fit
from bayes_emos.loading import as_fit
from bayes_emos.products.dependence import copula_for, warn_of_unknown_places
from bayes_emos.readers.arguments import Data
from bayes_emos.readers.history import History

COUPLINGS = ("ecc", "schaake", "gaussian")
_USUAL_COUNT = 100  # of scenarios from the copula
_CASES_AT_ONCE = 5000
_MOST_EXACT = 64  # more quantiles than these are interpolated
_MOST_VALUES = 500_000_000
_LEAST_HISTORY = 5
_POOL = 3  # times the members: the nearest dates in season, from which a run's are drawn


def _observed_history(data: EnsembleData, history: EnsembleData) -> EnsembleData:
    """Its observations at the stations of ``data``, most of which must have some."""
    own = set(data.stations)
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


def _past_weather(
    data: EnsembleData, history: EnsembleData, size: int, rng: np.random.Generator
) -> Floats:
    """For each run, what fell in the same periods after ``size`` earlier dates of the season."""
    past = _observed_history(data, history)
    places = codes_of(np.r_[data.stations, past.stations])
    usual = min(least_step(clock(past)) or 24.0, 24.0)
    periods = _periods(data, places[: len(data)], usual if past.duration is None else 24.0)
    readings = _periods(past, places[len(data) :], np.nanmax(data.durations, initial=0) or usual)
    slack = 0.5 if past.names_days or data.names_days else SLACK
    issued = np.round(clock(data) - np.nan_to_num(data.leads), 3)
    starts, read_at = np.empty((len(data), size)), np.unique(readings.end)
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


def ranks_like(pattern: Floats, rng: np.random.Generator) -> Integers:
    """The rank of each member in each case. Ties and missing values are placed at random."""
    noise = rng.random(pattern.shape)
    if (missing := np.isnan(pattern)).any():  # such a member ties with one of those present
        others = (noise * np.maximum((~missing).sum(axis=1, keepdims=True), 1)).astype(int)
        pattern = np.where(missing, np.take_along_axis(np.sort(pattern), others, axis=1), pattern)
    return np.lexsort((rng.random(pattern.shape), pattern)).argsort(axis=1)


def scenario_ranks(
    fit: Fit,
    data: EnsembleData,
    coupling: str | None,
    size: int | None,
    history: History | None,
    seed: int,
) -> Integers:
    """The rank of each scenario in each of the cases, which were ``accepted`` by the fit."""
    coupling = coupling or ("ecc" if size is None else "gaussian")
    require_one_of("coupling", coupling, COUPLINGS)
    if size is None:
        size = _USUAL_COUNT if coupling == "gaussian" else len(data.members)
    require_whole("The number of scenarios", size, 1)
    if size * len(data) > _MOST_VALUES:
        raise InputError(
            f"{size:,} scenarios of {len(data):,} cases would not fit in memory. Ask for fewer, or "
            "forecast fewer cases at a time."
        )
    rng = np.random.default_rng(seed)
    if coupling == "gaussian":
        layout = Layout.of(data)
        copula = copula_for(fit, data, history, layout)
        if layout.over_places:
            warn_of_unknown_places(copula, data)
        return copula.ranks(layout, size, seed)
    if coupling == "schaake":
        past = picked_from(data) if history is None else history.readings(data)
        return ranks_like(_past_weather(data, past, size, rng), rng)
    if size != len(data.members):
        raise InputError(
            f"Ensemble copula coupling gives one scenario for each of the {len(data.members)} "
            f"members. For {size}, use --coupling gaussian."
        )
    return ranks_like(data.forecasts, rng)


def reordered(distribution: Distribution, ranks: Integers) -> Floats:
    """The N quantiles that best stand for each forecast by the CRPS, in the order of ``ranks``."""
    amounts, size = np.empty(ranks.shape), ranks.shape[1]
    for rows in np.array_split(np.arange(len(ranks)), 1 + len(ranks) // _CASES_AT_ONCE):
        part = distribution.take(rows)
        part = Tabulated.like(part) if size > _MOST_EXACT else part
        amounts[rows] = part.quantile((ranks[rows].T + 0.5) / size).T
    return amounts


def scenarios(
    fit: Fit | str | PathLike[str],
    data: Data,
    *,
    coupling: str | None = None,
    size: int | None = None,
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
        ``"gaussian"`` draws them from a copula that was fitted to past errors. The default is
        ``"ecc"``, or ``"gaussian"`` if a ``size`` is given.
    size
        The number of scenarios. By default that of the members, or 100 for ``"gaussian"``.
    history
        The past observations; by default the ones in ``data``. The Schaake shuffle uses none from
        after a run's issue. For the copula they need their forecasts too, unless the fit is one of
        ``csg-joint``, which has its own copula.
    seed
        Of the ties, such as those at 0, of the choice of dates, and of the copula's draws.

    Returns
    -------
    numpy.ndarray
        Amounts in mm, of shape ``(cases, scenarios)``.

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
    >>> be.scenarios(be.fit(data, "csg-joint"), data["2020-02-29"], size=500).shape
    (6, 500)
    """
    require_whole("seed", seed, 0)
    fit = as_fit(fit)
    data = fit.accepted(data)
    ranks = scenario_ranks(fit, data, coupling, size, History.of(history), seed)
    return reordered(fit.predict(data).distribution, ranks)
