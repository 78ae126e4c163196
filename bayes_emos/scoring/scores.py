"""Scores with a value per case; lower is better.

The observations come first. A forecast is a :class:`Forecast`, or an array of shape
``(cases, members)`` with NaN for a missing member. A missing observation gives NaN.
"""

import numpy as np
from numpy.typing import ArrayLike

from bayes_emos.arrays import Floats
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.raw import RawEnsemble, count_present, mean_difference
from bayes_emos.errors import InputError

type AnyForecast = Forecast | ArrayLike


def as_forecast(forecast: AnyForecast) -> Forecast:
    """A forecast as it is, and members as their empirical distribution."""
    return forecast if isinstance(forecast, Forecast) else RawEnsemble.of(forecast)


def paired(obs: ArrayLike, forecast: AnyForecast) -> tuple[Floats, Forecast]:
    """The two, checked against each other."""
    made = as_forecast(forecast)
    return made._observations(obs), made


def crps(obs: ArrayLike, forecast: AnyForecast, *, fair: bool = False) -> Floats:
    """The continuous ranked probability score, ``∫ (F(x) - 1{x ≥ obs})² dx``, in mm.

    Parameters
    ----------
    fair
        Score members as a sample from a distribution, and not as the distribution itself. It
        takes two members, and changes nothing for a fitted forecast.
    """
    made = as_forecast(forecast)
    if not (fair and isinstance(made, RawEnsemble)):
        return made.crps(obs)
    count = count_present(made.members)
    return made.crps(obs) - mean_difference(made.members) / np.where(
        count > 1, 2 * count - 2, np.nan
    )


def threshold_weighted_crps(obs: ArrayLike, forecast: AnyForecast, *, threshold: float) -> Floats:
    """The CRPS's integral over ``x ≥ threshold`` alone, which judges the heavy amounts."""
    y, made = paired(obs, forecast)
    return made._crps_above(y, max(threshold, 0.0))


def log_score(obs: ArrayLike, forecast: AnyForecast) -> Floats:
    """Minus the log of the mass at 0, or of the density per mm above it.

    It is infinite where the forecast held the outcome impossible, and NaN for raw members.
    """
    return as_forecast(forecast).log_score(obs)


def quantile_score(obs: ArrayLike, forecast: AnyForecast, *, level: float) -> Floats:
    """``(1{obs < q} - level) (q - obs)``, where ``q`` is the forecast's quantile."""
    y, made = paired(obs, forecast)
    quantile = made.quantile(level)
    return ((y < quantile) - level) * (quantile - y)


def absolute_error(obs: ArrayLike, forecast: AnyForecast) -> Floats:
    """The distance of the observation from the forecast's median."""
    return 2 * quantile_score(obs, forecast, level=0.5)


def brier_score(obs: ArrayLike, forecast: AnyForecast, *, threshold: float = 0.0) -> Floats:
    """``(P(Y > threshold) - 1{obs > threshold})²``."""
    y, made = paired(obs, forecast)
    return np.where(np.isnan(y), np.nan, (made.exceedance(threshold) - (y > threshold)) ** 2)


def central_interval(forecast: AnyForecast, *, level: float) -> Floats:
    """The two bounds, as rows. For M raw members, ``level = (M-1)/(M+1)`` gives their range."""
    if not 0 <= level < 1:
        raise InputError(f"The interval's level is {level}. Give 0.9 for 90%.")
    return as_forecast(forecast).quantile([[(1 - level) / 2], [(1 + level) / 2]])


def skill(scores: ArrayLike, reference: ArrayLike) -> float:
    """``1 - mean(scores) / mean(reference)``, over the cases that both have."""
    both = np.array([scores, reference], dtype=float)
    own, other = both[:, ~np.isnan(both).any(axis=0)].sum(axis=1)
    return float(1 - own / other) if other else np.nan
