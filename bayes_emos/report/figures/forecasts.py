"""Figures of a forecast at one station."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates as mdates
from matplotlib.axes import Axes

from bayes_emos.distributions.forecast import Forecast
from bayes_emos.errors import require_one_of
from bayes_emos.products.outlook import FAN_LEVELS, chances, latest_rows
from bayes_emos.report.style import GREY, PALETTE, legend_below, line_style, prepared
from bayes_emos.scoring.cases import exceedance_column


def _at_station(
    forecast: Forecast, station: str | None, ylabel: str, ax: Axes | None
) -> tuple[Forecast, np.ndarray, Axes]:
    """The forecasts to show, their places along the axis, and the axes."""
    cases = forecast._labelled_cases()
    station = cases.stations[0] if station is None else station
    require_one_of("station", station, list(dict.fromkeys(cases.stations)))
    own = forecast[cases.stations == station]
    own = own[latest_rows(own._labelled_cases())]
    dates, leads = own._labelled_cases().dates, own._labelled_cases().leads
    if np.isnat(dates).any():
        is_by_lead = not np.isnan(leads).any()
        ax = prepared(ax, "Lead time (h)" if is_by_lead else "Case", ylabel, station[:60])
        return own, leads if is_by_lead else np.arange(1.0, len(own) + 1), ax
    ax = prepared(ax, "", ylabel, station[:60])
    ax.xaxis.set_major_locator(locator := mdates.AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    if len(own) < 8:
        ax.set_xticks(mdates.date2num(dates))
    return own, mdates.date2num(dates), ax


def _widened(x: np.ndarray, *rows: np.ndarray) -> list[np.ndarray]:
    """A band needs two points, so a lone one becomes a short stretch."""
    return (
        [x, *rows]
        if x.size > 1
        else [x + np.array([-0.2, 0.2]), *(np.repeat(own, 2) for own in rows)]
    )


def fan_chart(forecast: Forecast, station: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the median and the 50% and 90% intervals, with the raw members and any observations.

    Parameters
    ----------
    forecast
        From ``Fit.predict``. Of several lead times the latest whole run is drawn, and of one the
        last 31 dates. Index the forecast to choose others.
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
    >>> ax = be.figures.fan_chart(be.fit(data, "csg:crps").predict(data), "synthetic-2")
    """
    own, x, ax = _at_station(forecast, station, "Amount (mm)", ax)
    cases, colour = own._labelled_cases(), PALETTE[0]
    wide, low, lower, median, upper, high = _widened(x, *own.quantiles(FAN_LEVELS))
    marks = {
        "90%": ax.fill_between(wide, low, high, color=colour, alpha=0.18, linewidth=0),
        "50%": ax.fill_between(wide, lower, upper, color=colour, alpha=0.38, linewidth=0),
        "median": ax.plot(wide, median, color=colour, linewidth=2)[0],
        "raw members": ax.plot(x, cases.forecasts, "_", color=GREY, alpha=0.5, markersize=5)[0],
    }
    if not np.isnan(cases.obs).all():
        marks["observed"] = ax.plot(x, cases.obs, "o", color="black", ms=3.5, clip_on=False)[0]
    ax.set_ylim(bottom=0)
    if x.size == 1:
        ax.set_xlim(x[0] - 1, x[0] + 1)
    legend_below(ax, list(marks.values()), marks)
    return ax


def exceedance_chart(
    forecast: Forecast,
    thresholds: Sequence[float] = (0, 5),
    station: str | None = None,
    *,
    credible: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw the chances of more than some amounts, with their credible bands if there are draws.

    Parameters
    ----------
    forecast, station, ax
        As for :func:`fan_chart`.
    thresholds
        Amounts in mm.
    credible
        The level of the bands, which show the uncertainty of the coefficients.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> ax = be.figures.exceedance_chart(be.fit(data, "csg:crps").predict(data), [0, 5, 25])
    """
    own, x, ax = _at_station(forecast, station, "Chance (%)", ax)
    table, lines = 100 * chances(own, thresholds, credible), []
    for i, threshold in enumerate(thresholds):
        name, colour = exceedance_column(threshold), PALETTE[i % len(PALETTE)]
        lines += ax.plot(x, table[name], **line_style(colour), clip_on=False)
        if f"{name}_low" in table:
            band = _widened(x, *(table[f"{name}_{end}"].to_numpy() for end in ("low", "high")))
            ax.fill_between(band[0], band[1], band[2], color=colour, alpha=0.2, linewidth=0)
    ax.set_ylim(0, 100)
    legend_below(ax, lines, [f"over {threshold:g} mm" for threshold in thresholds])
    return ax
