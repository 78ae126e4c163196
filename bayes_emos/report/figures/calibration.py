"""Figures of whether forecasts can be taken at their word."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_emos.display import short_names
from bayes_emos.errors import require_one_of
from bayes_emos.forecasts.table import exceedance_column, plain
from bayes_emos.scoring import calibration
from bayes_emos.scoring.verdict import best_model
from bayes_emos.scoring.verification import CLIMATOLOGY, Verification, isotonic_curve
from bayes_emos.style import colours, legend_below, line_style, prepared


def _histogram(result: Verification, name: str, edges: np.ndarray, ax: Axes) -> Axes:
    require_one_of("forecast", name, list(result.columns))
    counts = calibration.histogram(result.columns[name]["pit"], edges.size - 1)
    shares, width = 100 * counts / counts.sum(), edges[1] - edges[0]
    ax.bar(edges[:-1] + width / 2, shares, 0.9 * width, color=colours(result.columns)[name])
    ax.axhline(100 / counts.size, color="black", linestyle="--", linewidth=1)
    ax.set(xlim=edges[[0, -1]], ylim=(0, max(200 / counts.size, 1.05 * shares.max())))
    return ax


def rank_histogram(result: Verification, name: str = "raw", *, ax: Axes | None = None) -> Axes:
    """Draw the rank of the observation among the raw members.

    The dashed line is what a calibrated ensemble would give.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare` or :func:`bayes_emos.scoring.verify`.
    name
        The ensemble.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
    >>> ax = be.figures.rank_histogram(result)
    """
    ax = prepared(ax, "Rank of the observation", "Share of cases (%)", name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _histogram(result, name, np.arange(result.criteria.members + 2) + 0.5, ax)


def pit_histogram(
    result: Verification, name: str, *, bins: int = 10, ax: Axes | None = None
) -> Axes:
    """Draw the histogram of a forecast's probability integral transform (PIT).

    The dashed line is what a calibrated forecast would give.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare` or :func:`bayes_emos.scoring.verify`.
    name
        The forecast.
    bins
        The number of bars.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
    >>> ax = be.figures.pit_histogram(result, "csg:crps")
    """
    ax = prepared(
        ax, "Probability integral transform", "Share of cases (%)", short_names([name])[name]
    )
    return _histogram(result, name, np.linspace(0, 1, bins + 1), ax)


def _diagram(
    result: Verification, threshold: float, ax: Axes | None
) -> tuple[Axes, dict[str, str]]:
    """The empty diagram, and the colours of the forecasts that go on it."""
    require_one_of("threshold", plain(threshold), [plain(t) for t in result.criteria.thresholds])
    ax = prepared(ax, "Forecast probability", "Observed frequency", f"More than {threshold:g} mm")
    ax.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return ax, {n: colour for n, colour in colours(result.columns).items() if n != CLIMATOLOGY}


def reliability_diagram(result: Verification, threshold: float, *, ax: Axes | None = None) -> Axes:
    """Draw the observed frequency against the forecast probability, in bins with their counts.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare` or :func:`bayes_emos.scoring.verify`.
    threshold
        In mm: one of those that were scored.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=90)
    >>> result = be.compare(data, ["csg:crps"], thresholds=[5], quiet=True)
    >>> ax = be.figures.reliability_diagram(result, 5)
    """
    ax, shown = _diagram(result, threshold, ax)
    strip, lines = ax.inset_axes((0, -0.28, 1, 0.22), sharex=ax), []
    for name, colour in shown.items():
        probability = result.columns[name][exceedance_column(threshold)]
        bins = calibration.reliability(result.obs, probability, threshold=threshold).dropna()
        lines += ax.plot(bins.probability, bins.frequency, **line_style(colour), clip_on=False)
        strip.plot(bins.probability, bins.cases, color=colour, linewidth=1)
    prepared(strip, ax.get_xlabel(), "Cases").set(yscale="log", ylim=(1, 1.5 * result.obs.size))
    strip.minorticks_off()
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)
    legend_below(strip, lines, shown)
    return ax


def isotonic_reliability(
    result: Verification, threshold: float, name: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw reliability curves without bins, and the 90% consistency band of one forecast.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare` or :func:`bayes_emos.scoring.verify`.
    threshold
        In mm: one of those that were scored.
    name
        The forecast that gets the band. By default the model with the lowest CRPS.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=90)
    >>> result = be.compare(data, ["csg:crps"], thresholds=[5], quiet=True)
    >>> ax = be.figures.isotonic_reliability(result, 5)
    """
    require_one_of("forecast", name := name or best_model(result), list(result.columns))
    ax, shown = _diagram(result, threshold, ax)
    lines = []
    for own, colour in shown.items():
        curve = isotonic_curve(result, own, threshold, band=own == name)
        width, order = (2.2, 3) if own == name else (1.0, 2)
        lines += ax.plot(curve.probability, curve.frequency, color=colour, lw=width, zorder=order)
        if own == name:
            ax.fill_between(curve.probability, curve.low, curve.high, color=colour, alpha=0.2, lw=0)
    legend_below(ax, lines, shown)
    return ax
