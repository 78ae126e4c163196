"""Whether forecasts can be taken at their word."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import kolmogorov, ndtri

from bayes_emos.arrays import Floats, Integers, Seed
from bayes_emos.distributions.raw import RawEnsemble, count_present
from bayes_emos.errors import InputError
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.scoring.scores import AnyForecast, paired
from bayes_emos.scoring.significance import date_codes

_BREAKS = np.arange(5, 100, 10) / 100
_SUBSAMPLE = 2500
_SUBSAMPLES = 10_000
_CURVES = 200


def pit_between(limits: Floats, forecast: Forecast, uniform: Floats) -> Floats:
    """The PIT from the CDF just below each observation and at it, with numbers to break ties."""
    below, at = limits
    if isinstance(raw := forecast.distribution, RawEnsemble):
        count = count_present(raw.members)  # the observation counts as one more member
        below, at = below * count / (count + 1), (at * count + 1) / (count + 1)
    return below + uniform * (at - below)


def pit(obs: ArrayLike, forecast: AnyForecast, *, seed: Seed = 0) -> Floats:
    """The probability integral transform, which is uniform if the forecast is calibrated.

    It is ``F(obs)``, and uniform over the jump where ``F`` has one, as on a dry day. For M raw
    members it is the observation's rank, with ties broken at random, spread evenly over its bin of
    the M + 1.

    Parameters
    ----------
    obs, forecast
        As for :func:`crps`.
    seed
        Of the values within a jump.

    Returns
    -------
    numpy.ndarray
        From 0 to 1, for each case.

    References
    ----------
    Gneiting, Balabdaoui and Raftery (2007). Probabilistic forecasts, calibration and sharpness.
    Journal of the Royal Statistical Society B 69, 243–268.

    Examples
    --------
    >>> train, test = be.simulate().split("2021-01-01")
    >>> values = be.scoring.pit(test.obs, be.fit(train, "csg:crps").predict(test))
    >>> print(values.mean().round(1))
    0.5
    """
    y, made = paired(obs, forecast)
    return pit_between(
        made.distribution.cdf_limits(y), made, np.random.default_rng(seed).random(len(made))
    )


def histogram(values: Floats, bins: int) -> Integers:
    """The counts of PIT values in equal bins."""
    return np.histogram(values[~np.isnan(values)], bins, (0, 1))[0]


def rank_histogram(obs: ArrayLike, members: ArrayLike, *, seed: Seed = 0) -> Integers:
    """Count how often the observation took each rank among the members.

    A calibrated ensemble has equal counts. High counts at both ends mean too little spread.

    Parameters
    ----------
    obs
        The observed amounts in mm.
    members
        Of shape ``(cases, M)``.
    seed
        Of the ties, which are broken at random.

    Returns
    -------
    numpy.ndarray
        M + 1 counts, from below all members to above all.

    References
    ----------
    Hamill (2001). Interpretation of rank histograms for verifying ensemble forecasts. Monthly
    Weather Review 129, 550–560.

    Examples
    --------
    >>> be.scoring.rank_histogram([0.5, 7.0, 9.0], [[1, 2], [1, 2], [1, 2]])
    array([1, 0, 2])
    """
    return histogram(pit(obs, members, seed=seed), np.shape(members)[1] + 1)


@dataclass(frozen=True)
class KSTest:
    """A test of uniformity. ``mean_subsample_p`` is NaN for 2,500 cases or fewer."""

    statistic: float
    p_value: float
    mean_subsample_p: float


def _distance(ordered: Floats) -> float:
    excess = ordered - np.arange(ordered.size) / ordered.size
    return float(max(excess.max(), 1 / ordered.size - excess.min()))


def ks_test(pit_values: ArrayLike, *, seed: Seed = 0) -> KSTest:
    """The Kolmogorov-Smirnov test of PIT values against the uniform distribution.

    The statistic is ``max |G(u) - u|``, where ``G`` is the empirical CDF of the values.

    Any forecast fails it on enough cases, so above 2,500 it also gives the mean p-value of 10,000
    subsamples of that size. It takes the cases as independent.

    Parameters
    ----------
    pit_values
        From :func:`pit`. Missing ones are left out.
    seed
        Of the subsamples.

    Returns
    -------
    KSTest
        With ``statistic``, ``p_value`` and ``mean_subsample_p``, which is NaN up to 2,500 cases.

    References
    ----------
    Baran and Nemoda (2016). Censored and shifted gamma distribution based EMOS model for
    probabilistic quantitative precipitation forecasting. Environmetrics 27, 280–292.

    Examples
    --------
    >>> be.scoring.ks_test([0.25, 0.5, 0.75]).statistic
    0.25
    """
    from scipy.stats import kstwo

    values = np.asarray(pit_values, dtype=float)
    values = np.sort(values[~np.isnan(values)])
    if not values.size or values[0] < 0 or values[-1] > 1:
        raise InputError("Give at least one PIT value, and all between 0 and 1.")
    statistic, mean_p = _distance(values), np.nan
    if values.size > _SUBSAMPLE:
        rng, root = np.random.default_rng(seed), _SUBSAMPLE**0.5
        picks = (
            rng.choice(values.size, _SUBSAMPLE, False, shuffle=False) for _ in range(_SUBSAMPLES)
        )
        distances = np.array([_distance(np.sort(values[pick])) for pick in picks])
        mean_p = kolmogorov(distances * root + 1 / (6 * root)).mean()
    return KSTest(statistic, float(kstwo.sf(statistic, values.size)), float(mean_p))


def _events(obs: ArrayLike, probability: ArrayLike, threshold: float) -> tuple[Floats, Floats]:
    y = np.asarray(obs, dtype=float)
    p = np.asarray(probability, dtype=float)
    if y.shape != p.shape or np.any((p < 0) | (p > 1)):
        raise InputError("Give one probability, between 0 and 1, for each observation.")
    known = ~np.isnan(y + p)
    return (y[known] > threshold).astype(float), p[known]


def reliability(obs: ArrayLike, probability: ArrayLike, *, threshold: float = 0.0) -> pd.DataFrame:
    """Count how often ``obs > threshold`` came true, in 11 bins of its forecast probability.

    Parameters
    ----------
    obs, probability
        A value per case: the amount in mm, and the forecast chance of more than ``threshold``.
    threshold
        In mm.

    Returns
    -------
    pandas.DataFrame
        A row per bin, with breaks at 0.05, 0.15 … 0.95: ``cases``, their mean ``probability``,
        and the observed ``frequency``.

    Examples
    --------
    >>> be.scoring.reliability([0, 0, 2, 5], [0.1, 0.5, 0.5, 0.9]).dropna()
       cases  probability  frequency
    1      1          0.1        0.0
    5      2          0.5        0.5
    9      1          0.9        1.0
    """
    event, p = _events(obs, probability, threshold)
    bins = np.digitize(p, _BREAKS)
    cases, stated, seen = (np.bincount(bins, w, _BREAKS.size + 1) for w in (None, p, event))
    filled = np.where(cases > 0, cases, np.nan)
    return pd.DataFrame(
        {"cases": cases, "probability": stated / filled, "frequency": seen / filled}
    )


def isotonic_reliability(
    obs: ArrayLike,
    probability: ArrayLike,
    *,
    threshold: float = 0.0,
    level: float | None = 0.9,
    dates: ArrayLike | None = None,
    correlation: float = 0.0,
    seed: Seed = 0,
) -> pd.DataFrame:
    """A reliability curve that needs no bins, with the band that chance alone would give.

    It is the isotonic regression of the event on its probability (Dimitriadis, Gneiting and Jordan
    2021). The band is that of 200 such curves for events drawn from the probabilities themselves.

    Parameters
    ----------
    obs, probability
        A value per case: the amount in mm, and the forecast chance of more than ``threshold``.
    threshold
        In mm.
    level
        That of the consistency band, at each probability. None leaves it out.
    dates, correlation
        With both, the drawn events of one date share their weather: they come from normal numbers
        with this correlation. Otherwise they are independent, and the band may be too narrow.
    seed
        Of those draws.

    Returns
    -------
    pandas.DataFrame
        A row for each ``probability``, rounded to 0.001: its ``cases``, the fitted ``frequency``,
        and the band's ``low`` and ``high``.

    References
    ----------
    Dimitriadis, Gneiting and Jordan (2021). Stable reliability diagrams for probabilistic
    classifiers. Proceedings of the National Academy of Sciences 118, e2016191118.

    Examples
    --------
    >>> curve = be.scoring.isotonic_reliability([0, 2, 0, 5], [0.1, 0.4, 0.6, 0.9])
    >>> curve.frequency.tolist()
    [0.0, 0.5, 0.5, 1.0]
    """
    from scipy.optimize import isotonic_regression

    event, p = _events(obs, probability, threshold)
    distinct, codes, cases = np.unique(p.round(3), return_inverse=True, return_counts=True)

    def curve(events: np.ndarray) -> Floats:
        return isotonic_regression(np.bincount(codes, events) / cases, weights=cases).x

    table = pd.DataFrame({"probability": distinct, "cases": cases, "frequency": curve(event)})
    if level is None:
        return table
    if not (0 < level < 1 and 0 <= correlation < 1):
        raise InputError("The level and the correlation lie between 0 and 1, such as 0.9 and 0.3.")
    is_known = ~np.isnan(np.add(obs, probability))
    days, rng, limits = (
        date_codes(dates, is_known.size)[is_known],
        np.random.default_rng(seed),
        ndtri(p),
    )

    def drawn() -> np.ndarray:
        shared = correlation**0.5 * rng.normal(size=days.max() + 1)[days]
        return shared + (1 - correlation) ** 0.5 * rng.normal(size=p.size) < limits

    curves = [curve(drawn()) for _ in range(_CURVES)]
    low, high = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return table.assign(low=low, high=high)


def correlation_within_dates(pit_values: Floats, dates: Integers) -> float:
    """That of the errors of two cases on one date, as normal scores of their PIT."""
    scores = ndtri(np.clip(pit_values, 1e-3, 1 - 1e-3))
    scores, sizes = scores - scores.mean(), np.bincount(dates)
    products = np.bincount(dates, scores) @ np.bincount(dates, scores) - scores @ scores
    pairs = sizes @ (sizes - 1)
    return (
        float(np.clip(products / (pairs * scores.var()), 0, 0.99))
        if pairs and scores.any()
        else 0.0
    )


@dataclass(frozen=True)
class BrierDecomposition:
    """``brier = reliability - resolution + uncertainty + within_bins``, exactly."""

    brier: float
    reliability: float
    resolution: float
    uncertainty: float
    within_bins: float


def brier_decomposition(
    obs: ArrayLike, probability: ArrayLike, *, threshold: float = 0.0
) -> BrierDecomposition:
    """Split the mean Brier score into ``reliability - resolution + uncertainty + within_bins``.

    Each bin of :func:`reliability` has a share ``w`` of the cases, a mean probability ``p`` and an
    observed frequency ``o``; ``ō`` is the overall frequency. Then the reliability is
    ``Σ w (p - o)²``, the resolution ``Σ w (o - ō)²`` and the uncertainty ``ō (1 - ō)``. The rest is
    due to the probabilities' differences within the bins.

    Parameters
    ----------
    obs, probability, threshold
        As for :func:`reliability`.

    Returns
    -------
    BrierDecomposition
        With ``brier``, ``reliability``, ``resolution``, ``uncertainty`` and ``within_bins``.

    References
    ----------
    Murphy (1973). A new vector partition of the probability score. Journal of Applied Meteorology
    12, 595–600.

    Examples
    --------
    >>> parts = be.scoring.brier_decomposition([0, 3], [0.5, 0.5])
    >>> parts.brier, parts.reliability, parts.resolution, parts.uncertainty
    (0.25, 0.0, 0.0, 0.25)
    """
    event, p = _events(obs, probability, threshold)
    bins = reliability(obs, probability, threshold=threshold).dropna()
    share, climate = bins.cases / p.size, float(event.mean())
    brier = float(np.mean((p - event) ** 2))
    uncertainty = climate * (1 - climate)
    miscalibration = float(share @ (bins.probability - bins.frequency) ** 2)
    resolution = float(share @ (bins.frequency - climate) ** 2)
    rest = brier - (miscalibration - resolution + uncertainty)
    return BrierDecomposition(brier, miscalibration, resolution, uncertainty, rest)
