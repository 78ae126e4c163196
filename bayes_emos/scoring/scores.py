"""Scores with a value per case; lower is better.

The observations come first. A forecast is a :class:`Forecast`, or an array of shape
``(cases, members)`` with NaN for a missing member. A missing observation gives NaN.
"""

import numpy as np
from numpy.typing import ArrayLike

from bayes_emos.arrays import Floats
from bayes_emos.distributions.raw import RawEnsemble, count_present, mean_difference
from bayes_emos.errors import InputError
from bayes_emos.forecasts.forecast import Forecast, observations_for

type AnyForecast = Forecast | ArrayLike


def as_forecast(forecast: AnyForecast) -> Forecast:
    """A forecast as it is, and members as their empirical distribution."""
    return forecast if isinstance(forecast, Forecast) else Forecast(RawEnsemble.of(forecast))


def paired(obs: ArrayLike, forecast: AnyForecast) -> tuple[Floats, Forecast]:
    """The two, checked against each other."""
    made = as_forecast(forecast)
    return observations_for(made, obs), made


def crps(obs: ArrayLike, forecast: AnyForecast, *, fair: bool = False) -> Floats:
    """Give the continuous ranked probability score, ``∫ (F(x) - 1{x ≥ obs})² dx``.

    For M members ``x_i`` that is ``mean |x_i - obs| - Σ |x_i - x_j| / (2 M²)``.

    Parameters
    ----------
    obs
        The observed amounts in mm. A missing one gives NaN.
    forecast
        A :class:`bayes_emos.Forecast`, or members of shape ``(cases, members)`` with NaN for a
        missing one.
    fair
        Score members as a sample from a distribution, and not as the distribution itself: divide
        by ``2 M (M - 1)``. It takes two members, and changes nothing for a fitted forecast.

    Returns
    -------
    numpy.ndarray
        In mm, for each case; lower is better.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal
    of the American Statistical Association 102, 359–378.

    Ferro (2014). Fair scores for ensemble forecasts. Quarterly Journal of the Royal Meteorological
    Society 140, 1917–1923.

    Examples
    --------
    >>> be.scoring.crps([1.0], [[0.0, 2.0]])
    array([0.5])
    >>> be.scoring.crps([1.0], [[0.0, 2.0]], fair=True)
    array([0.])
    """
    made = as_forecast(forecast)
    if not (fair and isinstance(raw := made.distribution, RawEnsemble)):
        return made.crps(obs)
    count = count_present(raw.members)
    return made.crps(obs) - mean_difference(raw.members) / np.where(
        count > 1, 2 * count - 2, np.nan
    )


def threshold_weighted_crps(obs: ArrayLike, forecast: AnyForecast, *, threshold: float) -> Floats:
    """Give the CRPS of the heavy amounts: ``∫ (F(x) - 1{x ≥ obs})² dx`` over ``x ≥ threshold``.

    Parameters
    ----------
    obs, forecast
        As for :func:`crps`.
    threshold
        In mm.

    Returns
    -------
    numpy.ndarray
        In mm, for each case; lower is better.

    References
    ----------
    Gneiting and Ranjan (2011). Comparing density forecasts using threshold- and quantile-weighted
    scoring rules. Journal of Business & Economic Statistics 29, 411–422.

    Examples
    --------
    >>> be.scoring.threshold_weighted_crps([1.0], [[0.0, 14.0]], threshold=10)
    array([1.])
    """
    y, made = paired(obs, forecast)
    return made.distribution.crps_above(y, max(threshold, 0.0))


def log_score(obs: ArrayLike, forecast: AnyForecast) -> Floats:
    """Give the logarithmic score: ``-log P(Y = 0)`` if dry, and else ``-log f(obs)``.

    Parameters
    ----------
    obs, forecast
        As for :func:`crps`. The density ``f`` is per mm.

    Returns
    -------
    numpy.ndarray
        A value for each case; lower is better. It is infinite where the forecast held the outcome
        impossible, and NaN for raw members.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal
    of the American Statistical Association 102, 359–378.

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> be.scoring.log_score(data.obs, be.fit(data, "csg:ml").predict(data)).shape
    (360,)
    """
    return as_forecast(forecast).log_score(obs)


def quantile_score(obs: ArrayLike, forecast: AnyForecast, *, level: float) -> Floats:
    """Give the quantile score, ``(1{obs < q} - level) (q - obs)``, of the forecast's quantile q.

    Parameters
    ----------
    obs, forecast
        As for :func:`crps`.
    level
        That of the quantile, from 0 to 1.

    Returns
    -------
    numpy.ndarray
        In mm, for each case; lower is better.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal
    of the American Statistical Association 102, 359–378.

    Examples
    --------
    >>> be.scoring.quantile_score([12.0], [[2.0, 2.0]], level=0.9)
    array([9.])
    """
    y, made = paired(obs, forecast)
    quantile = made.quantile(level)
    return ((y < quantile) - level) * (quantile - y)


def absolute_error(obs: ArrayLike, forecast: AnyForecast) -> Floats:
    """Give the absolute error of the forecast's median, ``|median - obs|``.

    Parameters
    ----------
    obs, forecast
        As for :func:`crps`.

    Returns
    -------
    numpy.ndarray
        In mm, for each case; lower is better.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal
    of the American Statistical Association 102, 359–378.

    Examples
    --------
    >>> be.scoring.absolute_error([5.0], [[0.0, 2.0, 9.0]])
    array([3.])
    """
    return 2 * quantile_score(obs, forecast, level=0.5)


def brier_score(obs: ArrayLike, forecast: AnyForecast, *, threshold: float = 0.0) -> Floats:
    """Give the Brier score, ``(P(Y > threshold) - 1{obs > threshold})²``.

    Parameters
    ----------
    obs, forecast
        As for :func:`crps`.
    threshold
        In mm.

    Returns
    -------
    numpy.ndarray
        From 0 to 1, for each case; lower is better.

    References
    ----------
    Brier (1950). Verification of forecasts expressed in terms of probability. Monthly Weather
    Review 78, 1–3.

    Examples
    --------
    >>> be.scoring.brier_score([7.0], [[0.0, 6.0]], threshold=5)
    array([0.25])
    """
    y, made = paired(obs, forecast)
    return np.where(np.isnan(y), np.nan, (made.exceedance(threshold) - (y > threshold)) ** 2)


def central_interval(forecast: AnyForecast, *, level: float) -> Floats:
    """Give the prediction interval between the quantiles at ``(1 ± level) / 2``.

    Parameters
    ----------
    forecast
        As for :func:`crps`.
    level
        Such as 0.9. For M raw members, ``(M-1)/(M+1)`` gives their range.

    Returns
    -------
    numpy.ndarray
        The lower and the upper bounds in mm, of shape ``(2, cases)``.

    Examples
    --------
    >>> be.scoring.central_interval([[1.0, 2.0, 9.0]], level=0.5).tolist()
    [[1.0], [9.0]]
    """
    if not 0 <= level < 1:
        raise InputError(f"The interval's level is {level}. Give 0.9 for 90%.")
    return as_forecast(forecast).quantile([[(1 - level) / 2], [(1 + level) / 2]])


def skill(scores: ArrayLike, reference: ArrayLike) -> float:
    """Give the skill score, ``1 - mean(scores) / mean(reference)``, over the cases that both have.

    Parameters
    ----------
    scores, reference
        A score for each case, of the forecast and of the one that it is measured against.

    Returns
    -------
    float
        1 is perfect, 0 is no better than the reference, and below 0 is worse.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal
    of the American Statistical Association 102, 359–378.

    Examples
    --------
    >>> be.scoring.skill([1.0, 2.0], [2.0, 2.0])
    0.25
    """
    both = np.array([scores, reference], dtype=float)
    own, other = both[:, ~np.isnan(both).any(axis=0)].sum(axis=1)
    return float(1 - own / other) if other else np.nan
