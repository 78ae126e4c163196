"""Figures of a model's coefficients."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.axes import Axes

from bayes_emos.backtest.comparison import Comparison
from bayes_emos.display import short_names
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.estimators.fit import Fit
from bayes_emos.style import GREY, PALETTE, labels, legend, prepared

_MOST_COEFFICIENTS = 20
_LINEAR_UP_TO = 0.1


def _true_scale(ax: Axes, axis: str) -> None:
    """Coefficients differ in size and sign, so the scale is logarithmic on either side of 0."""
    getattr(ax, f"set_{axis}scale")("symlog", linthresh=_LINEAR_UP_TO, linscale=0.5)
    getattr(ax, f"{axis}axis").set_major_formatter("{x:g}")


def coefficients_over_time(
    result: Comparison, name: str, *, weights: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw a model's coefficients in each rolling window, at the first lead time.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare`.
    name
        The model.
    weights
        Whether to draw the members' weights, or else the other coefficients.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=45), ["csg:crps"], window=40, quiet=True)
    >>> ax = be.figures.coefficients_over_time(result, "csg:crps")
    """
    require_one_of("forecast", name, list(dict.fromkeys(run.name for run in result.runs)))
    run = next(run for run in result.runs if run.name == name)
    table = pd.DataFrame({outcome.date: outcome.parameters for outcome in run.outcomes}).T
    if run.fit is not None and run.fit.parts:  # of a stack its weights, of pools the regional fit
        table = table.loc[:, table.columns.str.match(rf"weight\[|{next(iter(run.fit.parts))}/")]
        table = table.rename(columns=lambda label: label.partition("/")[2] or label)
    is_weight = table.columns.str.match(
        r"weight\[" if run.fit and run.fit.model.name == "stack" else r"(a|alpha|w)\["
    )
    table = table.loc[:, is_weight if weights else ~table.columns.str.contains("[", regex=False)]
    table = table.iloc[:, :_MOST_COEFFICIENTS]
    ax = prepared(ax, "Date forecast", "Weight" if weights else "Value", short_names([name])[name])
    if not weights:
        _true_scale(ax, "y")
    styles = cycle([(colour, dash) for dash in ("-", "--") for colour in PALETTE])
    dates, lines = np.array(table.index, dtype="datetime64[s]"), []
    for (_, values), (colour, dash) in zip(table.items(), styles, strict=False):
        lines += ax.plot(dates, values, dash, color=colour, linewidth=1.2)
    ax.set_xticks(dates[np.linspace(0, dates.size - 1, 3).astype(int)])
    ax.xaxis.set_major_formatter(mdates.DateFormatter("%Y-%m-%d"))
    ax.tick_params("x", labelsize="small")
    legend(ax, lines, table.columns, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.25)
    return ax


def posterior(
    fit: Fit,
    *,
    colour: str = PALETTE[0],
    most: int | None = _MOST_COEFFICIENTS,
    ax: Axes | None = None,
) -> Axes:
    """Draw the median and the 50% and 90% intervals of the coefficients that all stations share.

    Parameters
    ----------
    fit
        One posterior. Of a fit with ``parts``, give one of those.
    colour
        Any that Matplotlib knows.
    most
        How many to draw; ``None`` for all. The title says if some are left out. For a large model,
        :func:`effects` is easier to read.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = be.figures.posterior(be.fit(be.simulate(days=60), "csg:laplace"))
    """
    if (own := fit.single_posterior) is None:
        raise InputError("This figure needs one posterior. Fit with the method bayes or laplace.")
    coefficients = own.design.coefficients
    every = np.flatnonzero(~coefficients.is_penalised)
    count = (shown := every[:most]).size
    title = fit.model.name + f": the first {count} of {every.size}" * (count < every.size)
    levels, rows = [0.05, 0.25, 0.5, 0.75, 0.95], np.arange(count)
    low, lower, median, upper, high = np.quantile(own.draws[:, shown], levels, axis=0)
    ax = prepared(ax, "Value", "", title)
    _true_scale(ax, "x")
    ax.hlines(rows, low, high, colour, linewidth=1.2)
    ax.hlines(rows, lower, upper, colour, linewidth=4)
    ax.plot(median, rows, "o", color="white", markeredgecolor=colour, markersize=4)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.grid(axis="x", color="#E6E6E6")
    ax.set_yticks(rows, labels(coefficients.labels[i] for i in shown), fontsize="small")
    ax.set(ylim=(count - 0.5, -0.5), axisbelow=True)
    return ax
