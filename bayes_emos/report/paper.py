"""The tables and figures of the paper, in its own layout."""

from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from bayes_emos.forecasts.table import exceedance_column
from bayes_emos.report import figures, layout
from bayes_emos.report.latex import tabular
from bayes_emos.scoring.calibration import reliability
from bayes_emos.scoring.verification import CLIMATOLOGY, Verification
from bayes_emos.storage.tables import csv_bytes
from bayes_emos.style import colours, line_style, prepared, rendered


def _histograms(result: Verification, figure: Figure) -> None:
    raw, *others = figure.subplots(1, len(result.columns))
    figures.rank_histogram(result, ax=raw)
    for name, ax in zip(result.models, others, strict=True):
        figures.pit_histogram(result, name, bins=result.criteria.members + 1, ax=ax)


def _reliability(result: Verification, thresholds: list[float], figure: Figure) -> None:
    """A row for each threshold. Each inset goes in the corner that its curve leaves free."""
    names, colour = [result.reference, *result.models], colours(result.columns)
    for threshold, row in zip(
        thresholds, figure.subplots(len(thresholds), len(names), squeeze=False), strict=True
    ):
        for name, ax in zip(names, row, strict=True):
            chance = result.columns[name][exceedance_column(threshold)]
            bins = reliability(result.obs, chance, threshold=threshold).dropna()
            prepared(ax, "Forecast probability", "Observed frequency", f"{name}, {threshold:g} mm")
            ax.plot([0, 1], [0, 1], "k--", linewidth=1)
            ax.plot(bins.probability, bins.frequency, **line_style(colour[name]), clip_on=False)
            ax.set(xlim=(0, 1), ylim=(0, 1))
            is_above = (bins.frequency - bins.probability).max() > 0.3
            inset = ax.inset_axes((0.68, 0.08, 0.3, 0.2) if is_above else (0.12, 0.76, 0.3, 0.2))
            inset.bar(bins.index / 10, np.log10(bins.cases), 0.08, color=colour[name])
            inset.set(xticks=[], xlim=(-0.06, 1.06))
            inset.tick_params(labelsize="x-small", length=2, pad=1)
            inset.patch.set_alpha(0)


@mpl.rc_context({"pdf.fonttype": 42})  # slower, but journals ask for real fonts
def paper_files(comparison: Verification) -> dict[str, bytes]:
    """By the numbers that they have for the paper's first ensemble."""
    columns = {name: own for name, own in comparison.columns.items() if name != CLIMATOLOGY}
    result = Verification(
        comparison.labels, columns, comparison.criteria, comparison.reference, comparison.seed
    )
    scores, ks = layout.score_table(result), layout.ks_table(result)
    tables = {
        "table-1-ks-tests": layout.Table(ks.head, {name: ks.rows[name] for name in result.models}),
        "table-2-scores": scores.with_columns("CRPS (mm)", "MAE (mm)", "Coverage", "Width (mm)"),
        "table-3-diebold-mariano": layout.diebold_mariano_matrix(result, by_case=True),
        "table-4-skill": layout.skill_table(result),
    }
    files = {f"{name}.tex": tabular(table) for name, table in tables.items()}
    files["table-3-diebold-mariano.csv"] = csv_bytes(result.diebold_mariano(by_case=True))
    wet = [t for t in result.criteria.thresholds if t] or [0.0]
    drawings: dict[str, tuple[Any, float, float]] = {
        "figure-1-rank-histogram": (
            lambda figure: figures.rank_histogram(result, ax=figure.subplots()),
            4.4,
            3.0,
        ),
        "figure-2-histograms": (partial(_histograms, result), 11.0, 2.8),
        "figure-3-reliability": (partial(_reliability, result, wet), 11.0, 2.7 * len(wet)),
    }
    for name, drawing in drawings.items():
        files |= {f"{name}.{ending}": content for ending, content in rendered(*drawing).items()}
    return files
