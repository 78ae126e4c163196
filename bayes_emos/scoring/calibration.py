"""Whether forecasts can be taken at their word."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import kolmogorov

from bayes_emos.arrays import Floats, Integers, Seed
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.raw import RawEnsemble, count_present
from bayes_emos.errors import InputError
from bayes_emos.scoring.scores import AnyForecast, paired

_BREAKS = np.arange(5, 100, 10) / 100
_SUBSAMPLE = 2500
_SUBSAMPLES = 10_000


def pit_at(obs: Floats, forecast: Forecast, uniform: Floats) -> Floats:
    """The PIT, with the given uniform numbers to break ties."""
    if isinstance(forecast, RawEnsemble):
        below, tied = (test(forecast.members, obs[:, None]).sum(1) for test in (np.less, np.equal))
        return (below + uniform * (tied + 1)) / (count_present(forecast.members) + 1) + 0 * obs
    return forecast.cdf(obs) * np.where(obs == 0, uniform, 1.0)


def pit(obs: ArrayLike, forecast: AnyForecast, *, seed: Seed = 0) -> Floats:
    """The probability integral transform, which is uniform if the forecast is calibrated.

    It is ``F(obs)``, and on a dry day uniform between 0 and ``F(0)``. For M raw members it is the
    observation's rank, with ties broken at random, spread evenly over its bin of the M + 1.
    """
    y, made = paired(obs, forecast)
    return pit_at(y, made, np.random.default_rng(seed).random(len(made)))


def histogram(values: Floats, bins: int) -> Integers:
    """The counts of PIT values in equal bins."""
    return np.histogram(values[~np.isnan(values)], bins, (0, 1))[0]


def rank_histogram(obs: ArrayLike, members: ArrayLike, *, seed: Seed = 0) -> Integers:
    """How often the observation took each of the M + 1 ranks. Ties are broken at random."""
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

    Any forecast fails it on enough cases, so above 2,500 it also gives the mean p-value of 10,000
    subsamples of that size. It takes the cases as independent.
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
    """How often ``obs > threshold`` came true, in 11 bins of its forecast probability.

    Returns
    -------
    pandas.DataFrame
        A row per bin, with breaks at 0.05, 0.15 … 0.95: ``cases``, their mean ``probability``,
        and the observed ``frequency``.
    """
    event, p = _events(obs, probability, threshold)
    bins = np.digitize(p, _BREAKS)
    cases, stated, seen = (np.bincount(bins, w, _BREAKS.size + 1) for w in (None, p, event))
    filled = np.where(cases > 0, cases, np.nan)
    return pd.DataFrame(
        {"cases": cases, "probability": stated / filled, "frequency": seen / filled}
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
    """Murphy's parts of the mean Brier score, on the bins of :func:`reliability`."""
    event, p = _events(obs, probability, threshold)
    bins = reliability(obs, probability, threshold=threshold).dropna()
    share, climate = bins.cases / p.size, float(event.mean())
    brier = float(np.mean((p - event) ** 2))
    uncertainty = climate * (1 - climate)
    miscalibration = float(share @ (bins.probability - bins.frequency) ** 2)
    resolution = float(share @ (bins.frequency - climate) ** 2)
    rest = brier - (miscalibration - resolution + uncertainty)
    return BrierDecomposition(brier, miscalibration, resolution, uncertainty, rest)
