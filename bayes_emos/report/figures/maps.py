"""Figures by latitude and longitude."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_emos.backtest.comparison import Comparison
from bayes_emos.data.dates import date_text, dated
from bayes_emos.data.intervals import HOUR
from bayes_emos.display import short_names
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.forecasts.table import exceedance_column
from bayes_emos.readers.names import role_of
from bayes_emos.scoring.verdict import best_model
from bayes_emos.style import GREY, prepared

_MOST_OUTLINED = 500


def draw_map(
    ax: Axes | None,
    title: str,
    label: str,
    latitude: Any,
    longitude: Any,
    values: Any,
    subtitle: str = "",
    **style: Any,
) -> Axes:
    """A mesh for a grid, and else a mark for each place."""
    x, y, values = (np.asarray(own, float) for own in (longitude, latitude, values))
    if np.ptp(x) > 180:
        x = min(x % 360, (x + 180) % 360 - 180, key=lambda own: np.ptp(own).round(3))
    ax = prepared(ax, "Longitude (°E)", "Latitude (°N)", title, subtitle)
    if x.ndim == 2 and min(x.shape) > 1 and np.abs(np.diff(x)).max() < 180:
        drawn: Any = ax.pcolormesh(x, y, values, rasterized=True, **style)
    elif x.size <= _MOST_OUTLINED:
        drawn = ax.scatter(x, y, 36, values, edgecolors=GREY, linewidths=0.5, **style)
    else:
        size = np.clip(3e4 / x.size, 1, 36)
        drawn = ax.scatter(x, y, size, values, marker="s", linewidths=0, rasterized=True, **style)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.2), "box" if x.ndim == 2 else "datalim")
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.8)
    return ax


def skill_map(
    result: Comparison, name: str | None = None, reference: str = "raw", *, ax: Axes | None = None
) -> Axes:
    """Map a forecast's CRPS skill at each station. Red is where it does harm.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare`, for stations with coordinates.
    name
        The forecast. By default the model with the lowest CRPS.
    reference
        The forecast that it is measured against.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90, places=True), ["csg:crps"], quiet=True)
    >>> ax = be.figures.skill_map(result)
    """
    for own in (name := name or best_model(result), reference):
        require_one_of("forecast", own, list(result.columns))
    scores = pd.DataFrame(
        {i: result.columns[own]["crps"] for i, own in enumerate((name, reference))}
    )
    sums = scores.groupby(result.labels["station"].to_numpy()).sum()
    table = result.places.join((100 * (1 - sums[0] / sums[1])).rename("skill"), how="inner")
    if table.empty:
        raise InputError("The map needs the stations' places. Add latitude and longitude.")
    skills = table.skill.fillna(0).clip(-100, 100)
    reach = max(skills.abs().quantile(0.95), 1.0)
    title, label = short_names([name])[name], f"Skill against {reference} (%)"
    return draw_map(
        ax,
        title,
        label,
        table.latitude,
        table.longitude,
        skills,
        cmap="RdBu",
        vmin=-reach,
        vmax=reach,
    )


def exceedance_map(forecast: Any, threshold: float, *, ax: Axes | None = None) -> Axes:
    """Map the chance of more than some amount, by latitude and longitude.

    Parameters
    ----------
    forecast
        A ``Forecast``; or what ``predict`` wrote, as an xarray Dataset or a DataFrame. Of several
        times the first is drawn; select another beforehand.
    threshold
        In mm.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=60, places=True)
    >>> forecast = be.fit(data, "csg:crps").predict(data)
    >>> ax = be.figures.exceedance_map(forecast["2020-02-01"], 5)
    """
    from bayes_emos.forecasts.dataset import PERIOD_END

    name, ends_period = exceedance_column(threshold), False
    if isinstance(forecast, Forecast):
        ends_period = forecast.cases is not None and not forecast.cases.names_days
        forecast = forecast.to_dataframe((), [threshold])
    found = {role_of(str(key)): forecast[key] for key in getattr(forecast, "variables", forecast)}
    if name not in forecast or not {"latitude", "longitude"} <= found.keys():
        raise InputError(
            f"The map needs {name}, latitude and longitude. Forecast with that threshold."
        )
    latitude, longitude, values = found["latitude"], found["longitude"], forecast[name]
    if isinstance(forecast, pd.DataFrame):
        first = ~forecast.duplicated([latitude.name, longitude.name])
        latitude, longitude, values = latitude[first], longitude[first], values[first]
        when = "".join(forecast.get("date", pd.Series()).dropna().astype(str)[:1])
        lead = np.ravel(forecast.get("lead", np.nan))[0]
        if when and "period_end" in forecast:
            ends_period = pd.Timestamp(forecast["period_end"].iloc[0]) == pd.Timestamp(when)
    else:
        values = values.isel(dict.fromkeys(set(values.dims) - {*latitude.dims, *longitude.dims}, 0))
        latitude, longitude = (own.broadcast_like(values) for own in (latitude, longitude))
        when = date_text(np.atleast_1d(values["time"]))[0] if "time" in values.coords else ""
        lead = np.ravel(values.coords.get("lead", np.nan))[0]
        ends_period = bool(when) and values["time"].attrs.get("long_name") == PERIOD_END
    if when and ends_period:
        when = dated(when, ends_period=True)
    hours = lead / HOUR if isinstance(lead, np.timedelta64) else lead
    when = ", ".join(filter(None, [when, "" if np.isnan(hours) else f"lead {hours:g} h"]))
    title, style = f"More than {threshold:g} mm", {"cmap": "YlGnBu", "vmin": 0, "vmax": 100}
    return draw_map(ax, title, "Probability (%)", latitude, longitude, 100 * values, when, **style)
