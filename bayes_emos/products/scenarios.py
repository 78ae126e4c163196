"""Calibrated members that keep a realistic pattern in space and time."""

import warnings

import numpy as np

from bayes_emos.arrays import Floats, rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.errors import DataWarning, InputError, require_one_of, require_whole
from bayes_emos.estimators.fit import Fit
from bayes_emos.readers.blocks import codes_of
from bayes_emos.readers.columns import listed
from bayes_emos.readers.periods import clock, rows_at

COUPLINGS = ("ecc", "schaake")
_LEAST_HISTORY = 5
_POOL = 3  # times the members: the nearest dates in season, from which a run's are drawn
_HOURS_A_YEAR = 365.2425 * 24


def _past_weather(data: EnsembleData, history: EnsembleData, rng: np.random.Generator) -> Floats:
    """For each run, the observations that followed M earlier dates of the same season."""
    past = history[~np.isnan(history.obs) & ~np.isnat(history.dates)]
    if np.isnat(data.dates).any():
        raise InputError(
            "The Schaake shuffle needs dated cases. Add the dates, or use --coupling ecc."
        )
    if absent := sorted(set(data.stations) - set(past.stations)):
        cause = (
            f"The Schaake shuffle has no past observations at {listed(absent, 3) or 'this place'}"
        )
        if 2 * len(absent) >= len(set(data.stations)):
            raise InputError(f"{cause}. Add them to --history, or use --coupling ecc.")
        warnings.warn(f"{cause}, whose members are in random order.", DataWarning, stacklevel=4)
    places = codes_of(np.r_[data.stations, past.stations])
    times = clock(data)
    past_times = clock(past)
    size = len(data.members)
    template = np.empty(data.forecasts.shape)
    starts = np.unique(past_times)
    for rows in rows_by_label(np.round(times - np.nan_to_num(data.leads), 3)).values():
        first, offsets = times[rows].min(), times[rows] - times[rows].min()
        issued = first - np.nan_to_num(data.leads[rows]).min()
        known = starts[
            (starts + offsets.max() <= min(issued, first - 1)) & ((first - starts) % 24 == 0)
        ]
        if known.size < _LEAST_HISTORY:
            raise InputError(
                f"Only {known.size} dates were observed before {data[rows].period[0]}, too few for "
                "the Schaake shuffle. Give a longer --history or a later --from."
            )
        season = np.abs((first - known + _HOURS_A_YEAR / 2) % _HOURS_A_YEAR - _HOURS_A_YEAR / 2)
        pool = known[np.argsort(season, kind="stable")[: _POOL * size]]
        chosen = rng.choice(pool, size, replace=pool.size < size)
        wanted = np.repeat(places[rows], size), (offsets[:, None] + chosen).ravel()
        found = rows_at(places[len(data) :], past_times, *wanted)
        template[rows] = np.r_[past.obs, np.nan][found].reshape(-1, size)
    return template


def template_for(
    data: EnsembleData, coupling: str, history: EnsembleData | None, rng: np.random.Generator
) -> Floats:
    """The rank of each member in each case. Ties and missing values are placed at random."""
    require_one_of("coupling", coupling, COUPLINGS)
    pattern = (
        data.forecasts
        if coupling == "ecc"
        else _past_weather(data, data if history is None else history, rng)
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
    fit: Fit,
    data: EnsembleData,
    *,
    coupling: str = "ecc",
    history: EnsembleData | None = None,
    seed: int = 0,
) -> Floats:
    """Calibrated members of shape ``(cases, members)``, to drive a model with.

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
    """
    require_whole("seed", seed, 0)
    return reordered(
        fit.predict(data), template_for(data, coupling, history, np.random.default_rng(seed))
    )
