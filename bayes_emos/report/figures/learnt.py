"""Figures of what a model has learnt."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_emos.arrays import Floats
from bayes_emos.diagnostics.effects import Effect, Effects
from bayes_emos.estimators.fit import Fit
from bayes_emos.report.figures.maps import draw_map
from bayes_emos.style import GREY, PALETTE, labels, legend, prepared

_MOST_ROWS = 12
_BAND = (0.05, 0.95)


class Panel(NamedTuple):
    """A figure's name, a sentence on how to read it, and what draws it on axes ``ax``."""

    name: str
    description: str
    draw: Callable[..., object]


def _with_band(ax: Axes, x: Floats, amounts: Floats) -> list:
    band = ax.fill_between(
        x, *np.quantile(amounts, _BAND, axis=0), color=PALETTE[0], alpha=0.3, lw=0
    )
    return [*ax.plot(x, amounts.mean(axis=0), color=PALETTE[0]), band]


def _link(effects: Effects, ax: Axes) -> None:
    x = effects.high * np.linspace(0, 1, 40) ** 2
    amounts, (low, _, high) = effects.by_ensemble_mean(x)
    prepared(ax, "Ensemble mean (mm)", "Amount (mm)", "The forecast against the ensemble")
    outcomes = ax.fill_between(x, low, high, color=PALETTE[1], alpha=0.2, lw=0)
    marks = [*_with_band(ax, x, amounts), outcomes, *ax.plot(x, x, ":", color=GREY)]
    legend(
        ax,
        marks,
        ["expected amount", "its 90% credible band", "80% of outcomes", "the ensemble mean"],
    )


def _curve(effect: Effect, ax: Axes) -> None:
    prepared(ax, effect.axis, "Expected amount (mm)", f"By {effect.name}")
    _with_band(ax, effect.x, effect.amounts)
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    if effect.axis == "Month":
        ax.set_xticks(np.arange(1.5, 13), "JFMAMJJASOND")


def _intervals(draws: pd.DataFrame, title: str, xlabel: str, ax: Axes) -> None:
    """A row for each of the first columns, in per cent."""
    if draws.shape[1] > _MOST_ROWS:
        title += f": the largest {_MOST_ROWS} of {draws.shape[1]:,}"
    shown = 100 * draws.iloc[:, :_MOST_ROWS]
    rows = np.arange(shown.shape[1])
    prepared(ax, xlabel, "", title)
    low, high = shown.quantile(list(_BAND)).to_numpy()
    ax.hlines(rows, low, high, PALETTE[0], linewidth=2)
    ax.plot(shown.median(), rows, "o", color=PALETTE[0], markersize=5)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(rows, labels(map(str, shown)), fontsize="small")
    ax.set_ylim(rows.size - 0.5, -0.5)


def _stations(factors: pd.DataFrame, places: pd.DataFrame, ax: Axes) -> None:
    change, label = 100 * (factors.median() - 1), "Change in the expected amount (%)"
    if len(places := places.reindex(factors.columns).dropna()) < 2:
        _intervals(
            factors[change.abs().sort_values(ascending=False).index] - 1, "Stations", label, ax
        )
        return
    most = max(change.abs().quantile(0.98), 1.0)
    style = {"cmap": "BrBG", "vmin": -most, "vmax": most}
    draw_map(
        ax,
        "Stations",
        label,
        places["latitude"],
        places["longitude"],
        change[places.index],
        **style,
    )


def panels(fit: Fit) -> list[Panel]:
    """Those that the fit's terms allow."""
    effects = Effects.of(fit)
    same = f"the same ensemble, with a mean of {effects.usual:g} mm,"
    found = [
        Panel(
            "link",
            "The forecast from an ensemble of the usual spread, at an average station. "
            "Where the curve lies below the dotted line, the ensemble overstates the rain.",
            partial(_link, effects),
        )
    ]
    for curve in effects.curves():
        found.append(
            Panel(
                curve.name,
                f"The expected amount from {same} by {curve.name}.",
                partial(_curve, curve),
            )
        )
    if (stations := effects.stations()) is not None:
        text = f"How much more or less rain {same} gives at each station than at an average one."
        found.append(
            Panel("stations", text, partial(_stations, stations, fit.record.station_places))
        )
    if (weights := effects.weights()) is not None:
        weights = weights[weights.mean().sort_values(ascending=False).index]
        draw = partial(_intervals, weights, "Weights", "Share of the weight (%)")
        found.append(Panel("weights", "How much each system or group of members counts.", draw))
    changes = {
        "Predictors": (effects.predictors(), "a predictor one standard deviation above its mean"),
        "Upgrades": (pd.DataFrame(effects.upgrades()), "an upgrade of the forecast model"),
    }
    for title, (factors, cause) in changes.items():
        if factors is not None and factors.size:
            draw = partial(_intervals, factors - 1, title, "Change in the expected amount (%)")
            found.append(Panel(title.lower(), f"How {cause} changes what {same} gives.", draw))
    return found


def effects(fit: Fit, *, figure: Figure | None = None) -> Figure:
    """Draw what a model has learnt, with 90% credible bands.

    The first panel shows the forecast against the ensemble mean. The others show what one wet
    ensemble gives by season, lead time and station; the weights of the systems or groups of
    members; and the predictors by importance. A panel is there only if the model has that term.

    Parameters
    ----------
    fit
        As a rule one of ``csg-joint``. Of a fit with ``parts`` the first is drawn.
    figure
        An empty figure to draw on. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> data = be.simulate(days=60, leads=[24, 48], places=True)
    >>> figure = be.figures.effects(be.fit(data, "csg-joint"))
    >>> figure.axes[1].get_title("left")
    'By lead time'
    """
    found = panels(fit)
    columns = min(len(found), 3 if len(found) > 4 else 2)
    rows = -(-len(found) // columns)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(4.4 * columns, 3.4 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(found))]
    for panel, ax in zip(found, axes, strict=True):
        panel.draw(ax=ax)
    return figure
