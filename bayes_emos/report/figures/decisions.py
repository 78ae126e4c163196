"""Figures of what forecasts are worth to someone who acts on them."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from bayes_emos.arrays import Floats
from bayes_emos.errors import require_one_of
from bayes_emos.forecasts.table import exceedance_column, plain
from bayes_emos.scoring.decisions import COST_LOSS_RATIOS, economic_value, roc
from bayes_emos.scoring.verification import Verification
from bayes_emos.style import colours, legend_below, line_style, prepared

_MOST_POINTS = 300


def _chances(result: Verification, threshold: float) -> Iterator[tuple[Floats, dict]]:
    """Each forecast's, with the style of its line."""
    require_one_of("threshold", plain(threshold), list(map(plain, result.criteria.thresholds)))
    for name, colour in colours(result.columns).items():
        yield result.columns[name][exceedance_column(threshold)], line_style(colour)


def roc_curve(result: Verification, threshold: float, *, ax: Axes | None = None) -> Axes:
    """Draw the hit rate against the false alarm rate, as the chance that sets off a warning falls.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare`, :func:`bayes_emos.verify` or ``scoring.verify``.
    threshold
        The event is more than this many mm. It must be one of the result's thresholds.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90), ["csg:crps"], thresholds=[5], quiet=True)
    >>> ax = be.figures.roc_curve(result, 5)
    """
    ax, lines = prepared(ax, "False alarm rate", "Hit rate", f"More than {threshold:g} mm"), []
    for chances, style in _chances(result, threshold):
        curve = roc(result.obs > threshold, chances).to_numpy()
        shown = np.unique(np.linspace(0, len(curve) - 1, _MOST_POINTS).astype(int))
        lines += ax.plot(*curve[shown].T, **style, markevery=0.25)
    ax.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    legend_below(ax, lines, result.columns)
    return ax


def value_curve(result: Verification, threshold: float, *, ax: Axes | None = None) -> Axes:
    """Draw the value of each forecast against a user's ratio of cost to loss.

    The user protects whenever the forecast's chance is above that ratio. A value of 100% is that of
    a perfect forecast, and 0 that of always or never protecting, whichever is cheaper.

    Parameters
    ----------
    result, threshold, ax
        As for :func:`roc_curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90), ["csg:crps"], thresholds=[5], quiet=True)
    >>> ax = be.figures.value_curve(result, 5)
    """
    ax, lines = prepared(ax, "Cost–loss ratio", "Value (%)", f"More than {threshold:g} mm"), []
    for chances, style in _chances(result, threshold):
        value = 100 * economic_value(result.obs > threshold, chances)
        lines += ax.plot(COST_LOSS_RATIOS, value, **style, markevery=3)
    ax.axhline(0, color="black", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(-20, 100))
    legend_below(ax, lines, result.columns)
    return ax
