"""What the uncertainty of the coefficients means for a forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers
from bayes_emos.errors import InputError
from bayes_emos.forecasts.forecast import Forecast, cases_of, chances_of, forecast_columns
from bayes_emos.forecasts.thresholds import Threshold, Thresholds, resolved


def draws_of(forecast: Forecast) -> list[Forecast]:
    """The forecast of each posterior draw. A point fit is refused."""
    if not isinstance(forecast, Forecast):
        raise InputError("Give a forecast: what Fit.predict returns.")
    if len(draws := forecast.by_draw()) < 2:
        raise InputError(
            "A point fit says nothing of its own uncertainty. Fit with the method bayes or "
            "laplace; in Python there is also uncertainty.bootstrap."
        )
    return draws


def credible_bands(
    forecast: Forecast,
    level: float = 0.9,
    *,
    quantiles: Sequence[float] = (0.1, 0.5, 0.9),
    thresholds: Thresholds = (0, 5),
) -> pd.DataFrame:
    """Give a credible interval for each number of a forecast.

    It shows how far that number could move if the coefficients were known.

    Parameters
    ----------
    forecast
        From a posterior, or from :meth:`Bootstrap.predict`.
    level
        That of the intervals.
    quantiles, thresholds
        As for :meth:`bayes_emos.Forecast.to_dataframe`.

    Returns
    -------
    pandas.DataFrame
        A row per case, with the ends of central intervals over the draws: ``p_dry_low``,
        ``p_dry_high``, ``mean_low`` …, ``q0.9_low`` …, ``p_gt_5_low`` …

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> forecast = be.fit(data, "csg:laplace").predict(data[:5])
    >>> list(be.uncertainty.credible_bands(forecast, quantiles=[], thresholds=[5]))
    ['p_dry_low', 'p_dry_high', 'mean_low', 'mean_high', 'p_gt_5_low', 'p_gt_5_high']
    """
    draws = draws_of(forecast)
    return bands_over(draws, level, quantiles, resolved(thresholds, cases_of(forecast)))


def bands_over(
    draws: list[Forecast], level: float, quantiles: Sequence[float], thresholds: Sequence[Threshold]
) -> pd.DataFrame:
    """The :func:`credible_bands` of these draws' forecasts."""
    if not 0 < level < 1:
        raise InputError(f"The credible level is {level}. Give 0.9 for 90%.")
    tables = [forecast_columns(draw, quantiles, thresholds) for draw in draws]
    bands, observed = {}, {own.name for own in thresholds}
    for name in (name for name in tables[0] if name not in observed):
        ends = np.quantile(
            [table[name] for table in tables], [(1 - level) / 2, (1 + level) / 2], axis=0
        )
        bands[f"{name}_low"], bands[f"{name}_high"] = ends
    return pd.DataFrame(bands)


def variance_share(forecast: Forecast) -> Floats:
    """For each case, the part of the predictive variance that more training data could remove.

    It is the variance over the draws of their means, divided by the whole forecast's variance.

    Parameters
    ----------
    forecast
        As for :func:`credible_bands`.

    Returns
    -------
    numpy.ndarray
        A share from 0 to 1 for each case.

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> forecast = be.fit(data, "csg:laplace").predict(data[:5])
    >>> print(be.uncertainty.variance_share(forecast).max() < 0.1)
    True
    """
    means = np.array([draw.mean() for draw in draws_of(forecast)])
    unit = np.maximum(means.mean(axis=0), 1e-12) / np.maximum(forecast.exceedance(0.0), 1e-12)

    def tail(x: Floats, cases: Integers) -> Floats:
        return 2 * x / unit[cases] * forecast.distribution.take(cases).probabilities(x)[1]

    variance = unit * forecast.distribution.integral(tail) - forecast.mean() ** 2
    return np.minimum(means.var(axis=0) / np.maximum(variance, 1e-300), 1.0)


def chances(forecast: Forecast, thresholds: Sequence[Threshold], credible: float) -> pd.DataFrame:
    """The columns ``p_gt_5`` …, with the ends of their credible bands if the forecast has draws."""
    names = [own.column for own in thresholds]
    table = pd.DataFrame(chances_of(forecast, thresholds).T, columns=names)
    if len(draws := forecast.by_draw()) < 2:
        return table
    return table.join(bands_over(draws, credible, (), thresholds))
