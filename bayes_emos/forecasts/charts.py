"""The fan chart, and the time axis that a station's charts share."""

import numpy as np
from matplotlib import dates as mdates
from matplotlib.axes import Axes

from bayes_emos.arrays import Floats, Integers, codes_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.runs import latest_rows
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.errors import require_one_of
from bayes_emos.forecasts.table import FAN_LEVELS
from bayes_emos.style import GREY, PALETTE, legend_below, prepared


def at_station(
    cases: EnsembleData, station: str | None, ylabel: str, ax: Axes | None
) -> tuple[Integers, Floats, Axes]:
    """The rows to show, their places along the axis, and the axes."""
    station = cases.stations[0] if station is None else station
    require_one_of("station", station, list(dict.fromkeys(cases.stations)))
    rows = np.flatnonzero(cases.stations == station)
    hours = cases.durations[rows]
    slots = codes_of(cases.dates[rows], cases.leads[rows])
    if codes_of(slots, hours).max() > slots.max():  # of totals of several lengths, the first
        rows = rows[hours == hours[0]]
    rows = rows[latest_rows(cases[rows])]
    dates, leads = cases.dates[rows], cases.leads[rows]
    if np.isnat(dates).any():
        is_by_lead = not np.isnan(leads).any()
        ax = prepared(ax, "Lead time (h)" if is_by_lead else "Case", ylabel, station[:60])
        return rows, leads if is_by_lead else np.arange(1.0, rows.size + 1), ax
    ax = prepared(ax, "", ylabel, station[:60])
    ax.xaxis.set_major_locator(locator := mdates.AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    if rows.size < 8:
        ax.set_xticks(mdates.date2num(dates))
    return rows, mdates.date2num(dates), ax


def widened(x: np.ndarray, *rows: np.ndarray) -> list[np.ndarray]:
    """A band needs two points, so a lone one becomes a short stretch."""
    return (
        [x, *rows]
        if x.size > 1
        else [x + np.array([-0.2, 0.2]), *(np.repeat(own, 2) for own in rows)]
    )


def draw_fan(
    distribution: Distribution, cases: EnsembleData, station: str | None, ax: Axes | None
) -> Axes:
    """The chart of :func:`bayes_emos.figures.fan_chart`."""
    rows, x, ax = at_station(cases, station, "Amount (mm)", ax)
    cases, colour = cases[rows], PALETTE[0]
    amounts = distribution.take(rows).quantile(np.outer(FAN_LEVELS, np.ones(rows.size)))
    wide, low, lower, median, upper, high = widened(x, *amounts)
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
