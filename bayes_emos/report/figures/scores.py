"""Figures of how well forecasts score."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_emos.backtest.window_study import WindowStudy
from bayes_emos.display import short_names
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.scoring.verdict import best_model
from bayes_emos.scoring.verification import CLIMATOLOGY, Verification
from bayes_emos.style import (
    GREY,
    colours,
    labels,
    legend,
    legend_below,
    line_style,
    prepared,
)

_MOST_MARKERS = 16
_DATES_SHOWN = 24
_DAYS_A_BLOCK = 7


def skill(result: Verification, *, ax: Axes | None = None) -> Axes:
    """Draw each forecast's CRPS skill with its 95% confidence interval, over all lead times.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare` or :func:`bayes_emos.scoring.verify`.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
    >>> ax = be.figures.skill(result)
    """
    label = f"CRPS skill against {result.reference} (%)"
    ax = prepared(ax, label, "", "All lead times together" if result.by_lead else "")
    names = [n for n in result.columns if n != result.reference]
    colour = colours(result.columns)
    for row, name in enumerate(names):
        value, low, high = 100 * np.array(result.skill_of(name))
        ax.plot([low, high], [row, row], color=colour[name], linewidth=2)
        ax.plot(value, row, **line_style(colour[name]) | {"markersize": 8})
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(range(len(names)), labels(names))
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def skill_over_time(result: Verification, *, ax: Axes | None = None) -> Axes:
    """Draw each forecast's CRPS skill in successive blocks of dates, over all lead times.

    Parameters
    ----------
    result
        A comparison or verification whose cases have dates.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
    >>> ax = be.figures.skill_over_time(result)
    """
    days, day = np.unique(result.labels["date"].str[:10].to_numpy(str), return_inverse=True)
    if "" in days:
        raise InputError("This figure needs a date for every case. Use figures.skill.")
    size = max(-(-days.size // _MOST_MARKERS), min(_DAYS_A_BLOCK, days.size // 4), 1)
    blocks = np.minimum(day // size, days.size // size - 1)  # the last takes what is left over
    sums = {name: np.bincount(blocks, own["crps"]) for name, own in result.columns.items()}
    reference, colour = sums.pop(result.reference), colours(result.columns)
    reference[reference == 0] = np.nan
    title = f"In blocks of {size} dates" if size > 1 else "By date"
    ax = prepared(ax, "", f"Skill against {result.reference} (%)", title)
    names = result.models or list(sums)
    lines = [ax.plot(100 * (1 - sums[n] / reference), **line_style(colour[n]))[0] for n in names]
    ax.axhline(0, color="black", linewidth=1)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], -100))  # a dry spell would flatten all the rest
    ticks = np.unique(np.linspace(0, reference.size - 1, 3).astype(int))
    ax.set_xticks(ticks, days[ticks * size], fontsize="small")
    legend_below(ax, lines, names, points=18)
    return ax


def _by_lead(result: Verification, values: dict[str, Any], ylabel: str, ax: Axes | None) -> Axes:
    if not result.by_lead:
        raise InputError("This figure needs several lead times. Use figures.skill.")
    leads, colour = np.array(list(result.by_lead)), colours(result.columns)
    unit, hours = ("days", 24) if leads.max() > 240 else ("h", 1)
    ax, lines = prepared(ax, f"Lead time ({unit})", ylabel), []
    for name, own in values.items():
        every = -(-leads.size // _MOST_MARKERS)
        lines += ax.plot(leads / hours, own, **line_style(colour[name]), markevery=every)
    ax.set_xticks(leads[:: -(-leads.size // 8)] / hours)
    legend_below(ax, lines, values)
    return ax


def crps_by_lead(result: Verification, *, ax: Axes | None = None) -> Axes:
    """Draw each forecast's mean CRPS against the lead time.

    Parameters
    ----------
    result
        A comparison or verification with several lead times.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=90, leads=[24, 48])
    >>> result = be.compare(data, ["csg:crps"], quiet=True)
    >>> ax = be.figures.crps_by_lead(result)
    """
    parts = list(result.by_lead.values()) or [result]
    means = {name: [part.columns[name]["crps"].mean() for part in parts] for name in result.columns}
    return _by_lead(result, means, "Mean CRPS (mm)", ax)


def skill_by_lead(
    result: Verification, reference: str = CLIMATOLOGY, *, ax: Axes | None = None
) -> Axes:
    """Draw each forecast's CRPS skill against the lead time, with the best model's 95% interval.

    Parameters
    ----------
    result
        A comparison or verification with several lead times.
    reference
        The forecast that skill is measured against.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=90, leads=[24, 48])
    >>> result = be.compare(data, ["csg:crps"], quiet=True)
    >>> ax = be.figures.skill_by_lead(result, "raw")
    """
    require_one_of("reference", reference, list(result.columns))
    skills = {
        name: 100 * np.array([part.skill_of(name, reference) for part in result.by_lead.values()])
        for name in result.columns
        if name != reference
    }
    values = {name: own.reshape(-1, 3)[:, 0].tolist() for name, own in skills.items()}
    ax = _by_lead(result, values, f"Skill against {reference} (%)", ax)
    if (best := best_model(result)) in skills:
        band: dict[str, Any] = {
            "color": colours(result.columns)[best],
            "alpha": 0.15,
            "linewidth": 0,
        }
        ax.fill_between(ax.lines[0].get_xdata(), *skills[best][:, 1:].T, **band)
    ax.axhline(0, color="black", linewidth=1)
    return ax


def forecasts_and_outcomes(
    result: Verification,
    name: str | None = None,
    station: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forecast's intervals, the raw ensemble's range and what fell, around the wettest date.

    Parameters
    ----------
    result
        From :func:`bayes_emos.compare` or :func:`bayes_emos.scoring.verify`. The first lead time is
        drawn.
    name
        The forecast. By default the model with the lowest CRPS.
    station
        By default the one with the most cases.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
    >>> ax = be.figures.forecasts_and_outcomes(result, station="synthetic-2")
    """
    require_one_of("forecast", name := name or best_model(result), list(result.columns))
    part = next(iter(result.by_lead.values()), result)
    stations = part.labels["station"]
    station = stations.value_counts().index[0] if station is None else station
    require_one_of("station", station, list(stations.unique()))
    own = part.labels.reset_index(drop=True)[stations.to_numpy() == station]
    rows = own.drop_duplicates("date").sort_values("date").index.to_numpy()
    first = np.clip(
        part.obs[rows].argmax() - _DATES_SHOWN // 2, 0, max(rows.size - _DATES_SHOWN, 0)
    )
    rows = rows[first : first + _DATES_SHOWN]
    lead = [f"lead {lead:g} h" for lead in list(result.by_lead)[:1]]
    ax = prepared(ax, "", "Amount (mm)", ", ".join(filter(None, [station[:40], *lead])))
    x, colour, columns = np.arange(rows.size), colours(result.columns), part.columns
    marks: list[object] = [
        ax.vlines(
            x + shift, columns[n]["lower"][rows], columns[n]["upper"][rows], colour[n], lw=width
        )
        for n, shift, width in ((name, -0.12, 4), (result.reference, 0.25, 1.2))
    ]
    ax.plot(x - 0.12, columns[name]["median"][rows], "_", color="white", markersize=4)
    marks += ax.plot(x, part.obs[rows], "o", color="black", markersize=3.5, clip_on=False)
    ticks = np.unique(np.linspace(0, rows.size - 1, 3).astype(int))
    ax.set_xticks(ticks, part.labels["date"].iloc[rows[ticks]].str[:10], fontsize="small")
    ax.set_ylim(bottom=0)
    legend_below(ax, marks, [short_names([name])[name], "raw range", "observed"], points=18)
    return ax


def window_lengths(study: WindowStudy, score: str = "crps", *, ax: Axes | None = None) -> Axes:
    """Draw the mean score against the training window's length, with its minimum and its elbow.

    Parameters
    ----------
    study
        From :func:`bayes_emos.window_study`.
    score
        ``"crps"`` or ``"mae"``.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> study = be.window_study(be.simulate(days=60), lengths=[20, 40], quiet=True)
    >>> ax = be.figures.window_lengths(study)
    """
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
