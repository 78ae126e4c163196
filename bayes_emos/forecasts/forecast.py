"""A distribution with the cases that it is for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_emos.arrays import Floats, Seed
from bayes_emos.data.dates import rows_of
from bayes_emos.data.ensemble import EnsembleData, facts_of, matching
from bayes_emos.display import Displayed, Overview
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.errors import InputError
from bayes_emos.forecasts.table import plain, with_labels
from bayes_emos.forecasts.thresholds import Threshold, Thresholds, resolved

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Displayed):
    """A predictive distribution of precipitation, in mm, for each of several cases.

    An argument is one number for all cases, or an array whose last axis runs over the cases. For
    several levels or thresholds, use :meth:`quantiles` and :meth:`exceedances`. A missing argument,
    or a case with no forecast, gives NaN. A forecast is indexed like its :class:`EnsembleData`.

    Attributes
    ----------
    cases
        The :class:`EnsembleData` that was forecast, with its dates, stations and lead times.
    distribution
        The numerics behind it. They are for the package's own use, and may change.

    Examples
    --------
    >>> train, test = be.simulate().split("2021-01-01")
    >>> forecast = be.fit(train, "csg:crps").predict(test)
    >>> forecast["2021-01-05"].exceedance(5).shape
    (6,)
    """

    distribution: Distribution
    cases: EnsembleData | None = None

    def __len__(self) -> int:
        return len(self.distribution)

    def mean(self) -> Floats:
        """Give the expected amount.

        Returns
        -------
        numpy.ndarray
            In mm, for each case.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> be.fit(data, "csg:crps").predict(data).mean().shape
        (360,)
        """
        return self.distribution.mean()

    def by_draw(self) -> "list[Forecast]":
        """Give the forecast that each posterior draw makes alone.

        Returns
        -------
        list of Forecast
            One for each draw in the mixture. A point fit gives just its one forecast.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> len(be.fit(data, "csg:laplace").predict(data, draws=50).by_draw())
        50
        """
        return [Forecast(draw, self.cases) for draw in self.distribution.by_draw()]

    def __getitem__(self, key: Any) -> "Forecast":
        """The forecasts picked by position, by a mask, or by a date or a slice of dates."""
        rows = np.arange(len(self))[rows_of(cases_of(self).dates, key)]
        return Forecast(
            self.distribution.take(rows), None if self.cases is None else self.cases[rows]
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise InputError("A forecast is no array. Ask for its mean(), quantiles(…) or sample().")

    def _overview(self) -> Overview:
        title = f"Forecast of {len(self):,} cases"
        if self.cases is None:
            return Overview(title)
        table = self[:5].to_dataframe().filter(regex="^(date|station|lead|mean|q|p_)")
        return Overview(title, facts_of(self.cases), table)

    def sel(self, *, station: Any = None, lead: Any = None, date: Any = None) -> "Forecast":
        """Pick forecasts by their labels.

        Parameters
        ----------
        station, lead, date
            As for :meth:`EnsembleData.sel`.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> data = be.simulate(days=60, leads=[24, 48])
        >>> len(be.fit(data, "csg:crps").predict(data).sel(station="synthetic-1", lead=48))
        60
        """
        return self[matching(cases_of(self), station, lead, date)]

    def to_dataframe(
        self, quantiles: Sequence[float] = (0.1, 0.5, 0.9), thresholds: Thresholds = (0, 5)
    ) -> pd.DataFrame:
        """Give a row for each case, with its labels.

        Parameters
        ----------
        quantiles, thresholds
            Levels for the columns ``q0.1`` …, and amounts in mm for ``p_gt_5`` … A threshold such
            as ``"p90"`` is that percentile of the station's record for the time of year, and gives
            the columns ``p90`` and ``p_gt_p90``.

        Returns
        -------
        pandas.DataFrame
            The columns of ``bayes-emos predict``, with the dates as timestamps.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> list(be.fit(data, "csg:crps").predict(data).to_dataframe([0.5], [25]))
        ['date', 'station', 'p_dry', 'mean', 'q0.5', 'p_gt_25']
        """
        table = table_of(self, quantiles, thresholds)
        times = table.filter(["date", "period_start", "period_end"])
        return table.assign(**{str(n): np.array(own, "datetime64[s]") for n, own in times.items()})

    def to_xarray(
        self, quantiles: Sequence[float] = (0.1, 0.5, 0.9), thresholds: Thresholds = (0, 5)
    ) -> "xr.Dataset":
        """Give the same columns as a CF dataset by ``time``, ``station`` and any ``lead``.

        Parameters
        ----------
        quantiles, thresholds
            As for :meth:`to_dataframe`.

        Returns
        -------
        xarray.Dataset
            Cases that do not fit such axes lie along ``case`` instead.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> be.fit(data, "csg:crps").predict(data).to_xarray()["p_gt_5"].dims
        ('time', 'station')
        """
        from bayes_emos.forecasts.dataset import at_stations  # xarray is slow to import

        return at_stations(table_of(self, quantiles, thresholds))

    def plot(self, station: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a station's fan chart, as :func:`bayes_emos.figures.fan_chart` does.

        Parameters
        ----------
        station
            By default the first.
        ax
            The axes to draw on. By default new ones.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> ax = be.fit(data, "csg:crps").predict(data).plot("synthetic-2")
        """
        from bayes_emos.forecasts.charts import draw_fan  # Matplotlib is slow to import

        return draw_fan(self.distribution, cases_of(self), station, ax)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """Give several quantiles of every case.

        Parameters
        ----------
        levels
            Numbers from 0 to 1.

        Returns
        -------
        numpy.ndarray
            Amounts in mm, of shape ``(levels, cases)``.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> low, median, high = be.fit(data, "csg:crps").predict(data).quantiles([0.1, 0.5, 0.9])
        """
        return self.quantile(np.reshape(levels, (-1, 1)))

    def exceedances(self, thresholds: Sequence[float]) -> Floats:
        """Give the chances of more than several amounts, for every case.

        Parameters
        ----------
        thresholds
            Amounts in mm.

        Returns
        -------
        numpy.ndarray
            Of shape ``(thresholds, cases)``.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> be.fit(data, "csg:crps").predict(data).exceedances([0, 5, 25]).shape
        (3, 360)
        """
        column = np.reshape(thresholds, (-1, 1))
        return self.exceedance(column) if column.size else np.empty((0, len(self)))

    def median(self) -> Floats:
        """Give the amount that is as likely to be passed as not.

        Returns
        -------
        numpy.ndarray
            In mm, for each case.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> be.fit(data, "csg:crps").predict(data).median().shape
        (360,)
        """
        return self.quantile(0.5)

    def cdf(self, amount: ArrayLike) -> Floats:
        """Give the chance of at most some amount, ``P(Y ≤ amount)``.

        Parameters
        ----------
        amount
            In mm: one for all cases, or one for each.

        Returns
        -------
        numpy.ndarray
            A probability for each case.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> forecast = be.fit(data, "csg:crps").predict(data)
        >>> np.allclose(forecast.cdf(5), 1 - forecast.exceedance(5))
        True
        """
        return self._probability(amount, row=0, below_zero=0.0)

    def exceedance(self, threshold: ArrayLike) -> Floats:
        """Give the chance of more than some amount, ``P(Y > threshold)``.

        Unlike ``1 - cdf(threshold)``, it stays accurate far in the tail.

        Parameters
        ----------
        threshold
            In mm: one for all cases, or one for each. For several, use :meth:`exceedances`.

        Returns
        -------
        numpy.ndarray
            A probability for each case.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> be.fit(data, "csg:crps").predict(data).exceedance(5).shape
        (360,)
        """
        return self._probability(threshold, row=1, below_zero=1.0)

    def p_dry(self) -> Floats:
        """Give the chance of exactly 0 mm.

        Returns
        -------
        numpy.ndarray
            A probability for each case.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> forecast = be.fit(data, "csg:crps").predict(data)
        >>> np.allclose(forecast.p_dry(), 1 - forecast.exceedance(0))
        True
        """
        return self.cdf(0.0)

    def quantile(self, level: ArrayLike) -> Floats:
        """Give the least amount whose CDF reaches a level. It is 0 up to the chance of a dry day.

        Parameters
        ----------
        level
            From 0 to 1: one for all cases, or one for each. For several, use :meth:`quantiles`.

        Returns
        -------
        numpy.ndarray
            In mm, for each case.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> be.fit(data, "csg:crps").predict(data).quantile(0.9).shape
        (360,)
        """
        levels = _per_case(level, len(self))
        if np.any((levels < 0) | (levels > 1)):
            raise InputError("A quantile's level lies between 0 and 1: give 0.9 for 90%.")
        return self.distribution.quantile(levels)

    def sample(self, size: int = 1, *, seed: Seed = None) -> Floats:
        """Draw random amounts, independently for each case.

        For members with a realistic pattern in space and time, use :func:`bayes_emos.scenarios`.

        Parameters
        ----------
        size
            How many for each case.
        seed
            A number or a NumPy generator. By default each call differs.

        Returns
        -------
        numpy.ndarray
            In mm, of shape ``(size, cases)``.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> be.fit(data, "csg:crps").predict(data).sample(100, seed=1).shape
        (100, 360)
        """
        return self.distribution.sample(size, np.random.default_rng(seed))

    def crps(self, obs: ArrayLike) -> Floats:
        """Give the continuous ranked probability score, ``∫ (F(x) - 1{x ≥ obs})² dx``.

        Parameters
        ----------
        obs
            The observed amounts in mm.

        Returns
        -------
        numpy.ndarray
            In mm, for each case; lower is better.

        References
        ----------
        Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation.
        Journal of the American Statistical Association 102, 359–378.

        Examples
        --------
        >>> train, test = be.simulate().split("2021-01-01")
        >>> calibrated = be.fit(train, "csg:crps").predict(test).crps(test.obs)
        >>> print(calibrated.mean() < be.scoring.crps(test.obs, test.forecasts).mean())
        True
        """
        return self.distribution.crps(observations_for(self, obs))

    def log_score(self, obs: ArrayLike) -> Floats:
        """Give minus the log of the mass at 0, or of the density per mm above it.

        Parameters
        ----------
        obs
            The observed amounts in mm.

        Returns
        -------
        numpy.ndarray
            A value for each case; lower is better.

        References
        ----------
        Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation.
        Journal of the American Statistical Association 102, 359–378.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> forecast = be.fit(data, "csg:crps").predict(data)
        >>> np.allclose(forecast.log_score(0), -np.log(forecast.p_dry()))
        True
        """
        return self.distribution.log_score(observations_for(self, obs))

    def _probability(self, amount: ArrayLike, row: int, below_zero: float) -> Floats:
        y = _per_case(amount, len(self))
        value = np.clip(self.distribution.probabilities(np.clip(y, 0.0, 1e100))[row], 0.0, 1.0)
        return np.where((y < 0) & ~np.isnan(value), below_zero, value)


def _per_case(values: ArrayLike, count: int) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.ndim and array.shape[-1] not in (1, count):
        raise InputError(
            f"Got {array.shape[-1]} values for {count} cases. Give one value, or one for each "
            "case; for several per case, use quantiles or exceedances."
        )
    return np.broadcast_to(array, (*array.shape[:-1], count))


def observations_for(forecast: Forecast, obs: ArrayLike) -> Floats:
    """The amounts, checked, with one for each case. Cases stand for their observations."""
    amounts = _per_case(getattr(obs, "obs", obs), len(forecast))
    if np.any((amounts < 0) | np.isinf(amounts)):
        raise InputError("An observation is negative or infinite. Mark missing ones as NaN.")
    return amounts


def cases_of(forecast: Forecast) -> EnsembleData:
    """Those that it is for, or else blank ones."""
    if forecast.cases is None:
        return EnsembleData.from_arrays(np.zeros((len(forecast), 1)))
    return forecast.cases


def forecast_columns(
    forecast: Forecast, quantiles: Sequence[float], thresholds: Sequence[Threshold]
) -> dict[str, Floats]:
    """``p_dry``, ``mean``, ``q0.1`` … and ``p_gt_5`` …; and the amount of a percentile."""
    amounts = forecast.quantiles(quantiles)
    columns = {"p_dry": forecast.p_dry(), "mean": forecast.mean()}
    columns |= {f"q{plain(level)}": row for level, row in zip(quantiles, amounts, strict=True)}
    for threshold, chance in zip(thresholds, chances_of(forecast, thresholds), strict=True):
        if threshold.is_percentile:
            columns[threshold.name] = np.asarray(threshold.amount)
        columns[threshold.column] = chance
    return columns


def chances_of(forecast: Forecast, thresholds: Sequence[Threshold]) -> Floats:
    """A row for each threshold."""
    if not thresholds:
        return np.empty((0, len(forecast)))
    return forecast.exceedance([np.broadcast_to(own.amount, len(forecast)) for own in thresholds])


def table_of(
    forecast: Forecast, quantiles: Sequence[float], thresholds: Thresholds
) -> pd.DataFrame:
    """A forecast's columns between its labels."""
    cases = cases_of(forecast)
    values = forecast_columns(forecast, quantiles, resolved(thresholds, cases))
    return with_labels(cases, pd.DataFrame(values))
