"""Tests and intervals that respect shared weather: the unit is the date, not the case."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtr, stdtrit

from bayes_emos.arrays import Floats, Integers, Seed
from bayes_emos.errors import InputError, require_whole

_RESAMPLES = 2000
_LEAST_DATES = 5  # fewer would give an interval or a test that means nothing


def date_codes(dates: ArrayLike | None, cases: int) -> Integers:
    """Number the dates in order.

    Cases without a date count as one more date, since they may share their weather. If most cases
    have none, each of those stands alone.
    """
    if dates is not None and np.shape(dates) != (cases,):
        raise InputError(f"Give one date for each of the {cases} cases.")
    if dates is None:
        return np.arange(cases)
    codes, distinct = pd.factorize(np.asarray(dates), sort=True)
    undated = int((codes < 0).sum())
    codes[codes < 0] = distinct.size + (np.arange(undated) if 2 * undated > cases else 0)
    return codes


def _by_date(dates: ArrayLike | None, *scores: ArrayLike) -> Floats:
    """Rows with the count and each score's sum by date, over the cases that have all scores."""
    if len({np.shape(score) for score in scores}) > 1 or np.ndim(scores[0]) != 1:
        raise InputError("Give each forecast's scores as one value per case, for the same cases.")
    values = np.array(scores, dtype=float)
    known = ~np.isnan(values).any(axis=0)
    codes = date_codes(dates, known.size)[known]
    sums = np.array([np.bincount(codes, w) for w in (None, *values[:, known])], dtype=float)
    return sums[:, sums[0] > 0]


def _reach(horizon: int) -> int:
    """Errors overlap for ``horizon - 1`` dates. Weights and blocks taper, so they reach further."""
    require_whole("horizon", horizon, 1)
    return 5 * (horizon - 1) // 2


def _effective_dates(count: Floats) -> float:
    """How many equal dates would give a mean as steady as dates with these numbers of cases."""
    return float(count.sum() ** 2 / (count @ count)) if count.size else 0.0


def _degrees_of_freedom(size: float, width: int) -> float:
    """Those of a variance with Bartlett's weights, or from blocks of that width."""
    return (size - 1) * 3 * width / (2 * width**2 + 1)


@dataclass(frozen=True)
class DMTest:
    """A negative ``statistic`` favours the first forecast. ``p_value`` is two-sided."""

    statistic: float
    p_value: float


def diebold_mariano(
    scores: ArrayLike,
    reference: ArrayLike,
    *,
    dates: ArrayLike | None,
    lags: int | None = None,
    horizon: int = 1,
) -> DMTest:
    """Test whether two forecasts have the same expected score.

    The statistic is ``mean(d) / √V``. The mean of the differences ``d`` is over the cases, so its
    sign is always that of the difference in mean score. ``V`` is Newey and West's variance of that
    mean, from the sums of each date. The statistic is compared with Student's t, with the degrees
    of freedom of that variance.

    Parameters
    ----------
    scores, reference
        A value per case.
    dates
        A value per case. None tests case by case, which overstates the evidence when stations
        share their weather. A few cases without a date count as one more date.
    lags
        The autocovariances to include. By default the cube root of the number of dates (none for
        the test case by case), or as many as the horizon needs.
    horizon
        How many dates ahead the forecasts look: 7 for daily ones with a lead of a week.

    Returns
    -------
    DMTest
        Its ``statistic`` is negative if ``scores`` are the better, and its ``p_value`` is
        two-sided. Both are NaN if the dates are too few.

    References
    ----------
    Diebold and Mariano (1995). Comparing predictive accuracy. Journal of Business & Economic
    Statistics 13, 253–263.

    Newey and West (1987). A simple, positive semi-definite, heteroskedasticity and autocorrelation
    consistent covariance matrix. Econometrica 55, 703–708.

    Examples
    --------
    >>> train, test = be.simulate().split("2021-01-01")
    >>> calibrated = be.fit(train, "csg:crps").predict(test).crps(test.obs)
    >>> raw = be.scoring.crps(test.obs, test.forecasts)
    >>> result = be.scoring.diebold_mariano(calibrated, raw, dates=test.dates)
    >>> result.statistic < 0, result.p_value < 0.05
    (True, True)
    """
    count, own, other = _by_date(dates, scores, reference)
    size, effective = count.size, _effective_dates(count)
    if lags is None:
        lags = max(0 if dates is None else int(np.cbrt(effective + 1e-9)), _reach(horizon))
    require_whole("lags", lags, 0)
    if round(effective) < max(lags + 3, _LEAST_DATES) or not np.isfinite(own + other).all():
        return DMTest(np.nan, np.nan)
    mean, width = (own - other).sum() / count.sum(), lags + 1
    centred = (own - other - count * mean) / count.sum()
    products = [(1 - k / width) * (centred[k:] @ centred[: size - k]) for k in range(width)]
    variance = (2 * sum(products) - products[0]) * effective / (effective - width)
    with np.errstate(divide="ignore"):
        statistic = mean / np.sqrt(variance) if mean else 0.0
    freedom = _degrees_of_freedom(effective, width)
    return DMTest(float(statistic), float(2 * stdtr(freedom, -abs(statistic))))


def resample_dates(
    count: int, resamples: int, rng: np.random.Generator, least: int = 1
) -> Integers:
    """A row of date numbers per resample, in circular blocks of the count's cube root, or more."""
    length = max(least, round(np.cbrt(count)))
    starts = rng.integers(count, size=(resamples, -(-count // length), 1))
    return ((starts + np.arange(length)) % count).reshape(resamples, -1)[:, :count]


def bootstrap_interval(
    scores: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    dates: ArrayLike | None,
    level: float = 0.95,
    seed: Seed = 0,
    horizon: int = 1,
) -> tuple[float, float]:
    """Give a confidence interval for the mean score or, with a reference, for the skill.

    It comes from 2,000 resamples of blocks of consecutive dates, and is NaN for under five dates.

    Parameters
    ----------
    scores, reference, dates, horizon
        As for :func:`diebold_mariano`.
    level
        That of the interval.
    seed
        Of the resampling.

    Returns
    -------
    tuple of float
        The lower and the upper end.

    References
    ----------
    Künsch (1989). The jackknife and the bootstrap for general stationary observations. The Annals
    of Statistics 17, 1217–1241.

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> scores = be.scoring.crps(data.obs, data.forecasts)
    >>> low, high = be.scoring.bootstrap_interval(scores, dates=data.dates)
    >>> print(low < scores.mean() < high)
    True
    """
    if not 0 < level < 1:
        raise InputError(f"The interval's level is {level}. Give 0.95 for 95%.")
    count, own, *other = _by_date(dates, scores, *([] if reference is None else [reference]))
    length = _reach(horizon) + 1
    if count.size < max(length + 2, _LEAST_DATES) or not np.isfinite(own).all():
        return np.nan, np.nan
    rng, ratios = np.random.default_rng(seed), []
    for _ in range(_RESAMPLES // 100):
        picked = resample_dates(count.size, 100, rng, length)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios.append(
                own[picked].sum(axis=1) / (other[0] if other else count)[picked].sum(axis=1)
            )
    values = 1 - np.concatenate(ratios) if other else np.concatenate(ratios)
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], method="nearest")
    # Few long blocks understate the spread, as in a t test. An endless interval needs no widening.
    if length > round(np.cbrt(count.size)) and np.isfinite([low, high]).all():
        upper, middle = (1 + level) / 2, np.median(values)
        widening = stdtrit(_degrees_of_freedom(count.size, length), upper) / ndtri(upper)
        low, high = middle + (np.array([low, high]) - middle) * widening / np.sqrt(
            1 - length / count.size
        )
    return float(low), float(high)
