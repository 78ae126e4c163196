"""Each figure as a function. It draws on the axes ``ax``, or on new ones, and returns them."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_emos.backtest.comparison import Comparison
from bayes_emos.backtest.window_study import WindowStudy
from bayes_emos.data.ensemble import date_text
from bayes_emos.data.intervals import HOUR
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.estimators.fit import Fit
from bayes_emos.readers.names import role_of
from bayes_emos.report.style import GREY, PALETTE, colours, legend, line_style, literal, prepared
from bayes_emos.scoring import calibration
from bayes_emos.scoring.cases import exceedance_column, plain
from bayes_emos.scoring.verification import Verification

__all__ = [
    "coefficients_over_time",
    "crps_by_lead",
    "exceedance_map",
    "pit_histogram",
    "posterior",
    "rank_histogram",
    "reliability_diagram",
    "skill",
    "window_lengths",
]

_MOST_COEFFICIENTS = 20


def _histogram(result: Verification, name: str, edges: np.ndarray, ax: Axes) -> Axes:
    require_one_of("forecast", name, list(result.columns))
    counts = calibration.histogram(result.columns[name]["pit"], edges.size - 1)
    shares, width = 100 * counts / counts.sum(), edges[1] - edges[0]
    ax.bar(edges[:-1] + width / 2, shares, 0.9 * width, color=colours(result.columns)[name])
    ax.axhline(100 / counts.size, color="black", linestyle="--", linewidth=1)
    ax.set(xlim=edges[[0, -1]], ylim=(0, max(200 / counts.size, 1.05 * shares.max())))
    return ax


def rank_histogram(result: Verification, name: str = "raw", *, ax: Axes | None = None) -> Axes:
    """The rank of the observation among the raw members. The dashed line is calibration."""
    ax = prepared(ax, "Rank of the observation", "Share of cases (%)", name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _histogram(result, name, np.arange(result.criteria.members + 2) + 0.5, ax)


def pit_histogram(
    result: Verification, name: str, *, bins: int = 10, ax: Axes | None = None
) -> Axes:
    """The PIT of one forecast. The dashed line is calibration."""
    ax = prepared(ax, "Probability integral transform", "Share of cases (%)", name)
    return _histogram(result, name, np.linspace(0, 1, bins + 1), ax)


def reliability_diagram(result: Verification, threshold: float, *, ax: Axes | None = None) -> Axes:
    """Observed frequency against forecast probability, with an inset of the bins' counts."""
    require_one_of("threshold", plain(threshold), [plain(t) for t in result.criteria.thresholds])
    ax = prepared(ax, "Forecast probability", "Observed frequency", f"More than {threshold:g} mm")
    ax.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=1)
    inset, lines = ax.inset_axes((0.1, 0.76, 0.3, 0.19)), []
    for name, colour in colours(result.columns).items():
        probability = result.columns[name][exceedance_column(threshold)]
        bins = calibration.reliability(result.obs, probability, threshold=threshold).dropna()
        lines += ax.plot(bins.probability, bins.frequency, **line_style(colour), clip_on=False)
        inset.plot(bins.index / 10, np.log10(bins.cases), color=colour, linewidth=1)
    inset.set(xlim=(0, 1), ylim=(0, 1.05 * np.log10(result.obs.size + 1)), xticks=[0, 0.5, 1])
    inset.set_title("log₁₀ cases", fontsize="x-small", pad=2)
    inset.tick_params(labelsize="x-small", length=2, pad=1)
    inset.patch.set_alpha(0.85)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    legend(ax, lines, result.columns, loc="upper center", bbox_to_anchor=(0.45, -0.17), ncols=3)
    return ax


def skill(result: Verification, *, ax: Axes | None = None) -> Axes:
    """Each forecast's CRPS skill with its 95% interval, over all lead times together."""
    label = f"CRPS skill against {result.reference} (%), with 95% interval"
    ax = prepared(ax, label, "", "All lead times together" if result.by_lead else "")
    names = [n for n in result.columns if n != result.reference]
    colour = colours(result.columns)
    for row, name in enumerate(names):
        value, low, high = 100 * np.array(result.skill_of(name))
        ax.plot([low, high], [row, row], color=colour[name], linewidth=2)
        ax.plot(value, row, **line_style(colour[name]) | {"markersize": 8})
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(range(len(names)), list(map(literal, names)))
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def crps_by_lead(result: Verification, *, ax: Axes | None = None) -> Axes:
    """Each forecast's mean CRPS against the lead time."""
    ax = prepared(ax, "Lead time (h)", "Mean CRPS (mm)")
    table = result.by("lead")
    lines = []
    for name, colour in colours(result.columns).items():
        own = table[table.forecast == name]
        lines += ax.plot(own.lead, own.crps, **line_style(colour))
    leads = table.lead.unique()
    ax.set_xticks(leads[:: -(-leads.size // 8)])
    legend(ax, lines, result.columns)
    return ax


def coefficients_over_time(
    result: Comparison, name: str, *, weights: bool = True, ax: Axes | None = None
) -> Axes:
    """A model's coefficients in each window, at the first lead time.

    Parameters
    ----------
    weights
        Whether to draw the members' weights, or else the other coefficients, each divided by its
        mean size since their units differ.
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
    table = (table if weights else table / table.abs().mean().replace(0, 1)).iloc[
        :, :_MOST_COEFFICIENTS
    ]
    ax = prepared(
        ax, "Date forecast", "Weight (no unit)" if weights else "Value / its mean size", name
    )
    styles = cycle([(colour, dash) for dash in ("-", "--") for colour in PALETTE])
    dates, lines = np.array(table.index, dtype="datetime64[s]"), []
    for (_, values), (colour, dash) in zip(table.items(), styles, strict=False):
        lines += ax.plot(dates, values, dash, color=colour, linewidth=1.2)
    ax.set_xticks(dates[np.linspace(0, dates.size - 1, 3).astype(int)])
    ax.xaxis.set_major_formatter(mdates.DateFormatter("%Y-%m-%d"))
    ax.tick_params("x", labelsize="small")
    legend(ax, lines, table.columns, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.25)
    return ax


def posterior(fit: Fit, *, colour: str = PALETTE[0], ax: Axes | None = None) -> Axes:
    """The 50% and 90% intervals of the coefficients that all stations share.

    Their units differ, so each is divided by its mean size, which stands beside its name.
    """
    if (own := fit._posterior) is None:
        raise InputError("This figure needs one posterior. Fit with the method bayes or gibbs.")
    coefficients = own.design.coefficients
    shared = coefficients.labels[: np.count_nonzero(~coefficients.is_random_effect)]
    draws, rows = own.draws[:, : len(shared)], np.arange(len(shared))
    sizes = np.abs(draws).mean(axis=0)
    low, lower, median, upper, high = np.quantile(
        draws / sizes, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
    )
    ax = prepared(ax, "Value / its mean size (in brackets)", "", fit.model.name)
    ax.hlines(rows, low, high, colour, linewidth=1.2)
    ax.hlines(rows, lower, upper, colour, linewidth=4)
    ax.plot(median, rows, "o", color="white", markeredgecolor=colour, markersize=4)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(
        rows, [literal(f"{n} ({size:.3g})") for n, size in zip(shared, sizes, strict=True)]
    )
    ax.set_ylim(len(shared) - 0.5, -0.5)
    return ax


def window_lengths(study: WindowStudy, score: str = "crps", *, ax: Axes | None = None) -> Axes:
    """The mean ``"crps"`` or ``"mae"`` against the window's length, with minimum and elbow."""
    require_one_of("score", score, ["crps", "mae"])
    ax = prepared(ax, "Training window (days)", f"Mean {score.upper()} (mm)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    keys = [key for key in ("forecast", "lead") if key in study.scores]
    colour = colours(study.scores.forecast.unique())
    best = study.best[study.best.score == score]
    lines, names, marks = [], [], {}
    for row in best.to_dict("records"):
        own = study.scores[(study.scores[keys] == [row[key] for key in keys]).all(axis=1)]
        curve = own.set_index("window")[score]
        lines += ax.plot(curve.index, curve, **line_style(colour[row["forecast"]]))
        names.append(row["forecast"] + (f" at {row['lead']:g} h" if "lead" in row else ""))
        for kind, marker, size in (("minimum", "o", 11), ("elbow", "s", 14)):
            (marks[kind],) = ax.plot(
                row[kind], curve[row[kind]], marker, ms=size, mfc="none", color="black"
            )
    legend(ax, [*lines, *marks.values()], [*names, *marks], labelspacing=1.0)
    return ax


def exceedance_map(forecast: Any, threshold: float, *, ax: Axes | None = None) -> Axes:
    """The probability of more than ``threshold`` mm, by latitude and longitude.

    Parameters
    ----------
    forecast
        What ``predict`` wrote, as an xarray Dataset or a DataFrame. Of several times the first is
        drawn; select another beforehand.
    """
    name = exceedance_column(threshold)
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
    else:
        values = values.isel(dict.fromkeys(set(values.dims) - {*latitude.dims, *longitude.dims}, 0))
        latitude, longitude = (own.broadcast_like(values) for own in (latitude, longitude))
        when = date_text(np.atleast_1d(values["time"]))[0] if "time" in values.coords else ""
        lead = np.ravel(values.coords.get("lead", np.nan))[0]
    x, y = np.asarray(longitude, float), np.asarray(latitude, float)
    if np.ptp(x) > 180:
        x = min(x % 360, (x + 180) % 360 - 180, key=lambda own: np.ptp(own).round(3))
    hours = lead / HOUR if isinstance(lead, np.timedelta64) else lead
    title = [f"More than {threshold:g} mm", when, "" if np.isnan(hours) else f"lead {hours:g} h"]
    ax = prepared(ax, "Longitude (°E)", "Latitude (°N)", ", ".join(filter(None, title)))
    style: dict[str, Any] = {"cmap": "YlGnBu", "vmin": 0, "vmax": 100, "rasterized": True}
    if x.ndim == 2 and min(x.shape) > 1 and np.abs(np.diff(x)).max() < 180:
        drawn: Any = ax.pcolormesh(x, y, 100 * np.asarray(values), **style)
    else:
        size = np.clip(1e5 / x.size, 1, 60)
        drawn = ax.scatter(x, y, size, 100 * np.asarray(values), marker="s", linewidths=0, **style)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.2))
    ax.figure.colorbar(drawn, ax=ax, label="Probability (%)", shrink=0.8)
    return ax
