"""A comparison as a folder: one page, with its tables and figures as files beside it."""

import json
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from os import PathLike

import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.backtest.comparison import Comparison
from bayes_emos.backtest.paper import PaperStudy
from bayes_emos.backtest.window_study import WindowStudy
from bayes_emos.display import short_names
from bayes_emos.errors import InputError
from bayes_emos.forecasts.table import exceedance_column, plain
from bayes_emos.report import figures, layout
from bayes_emos.report.html import Picture, render
from bayes_emos.report.labels import description, how_trained
from bayes_emos.report.latex import tabular
from bayes_emos.report.paper import paper_files
from bayes_emos.scoring.calibration import reliability
from bayes_emos.scoring.decisions import COST_LOSS_RATIOS, economic_value
from bayes_emos.scoring.verdict import best_model, verdict
from bayes_emos.scoring.verification import CLIMATOLOGY, Verification
from bayes_emos.storage.folder import write_folder
from bayes_emos.storage.plain import as_plain
from bayes_emos.storage.tables import csv_bytes
from bayes_emos.style import colours

_LIBRARIES = ("bayes-emos", "numpy", "scipy", "numba", "nutpie", "arviz")


def _skill_pictures(result: Comparison) -> dict[str, list[Picture]]:
    rows, best = len(result.columns), best_model(result)
    if not result.has_distributions or rows < 2:
        return {"overview": [], "examples": []}
    found = [
        Picture.of("skill", "CRPS skill", partial(figures.skill, result), height=0.9 + 0.3 * rows)
    ]
    if result.labels["date"].nunique() > 1:
        over_time = partial(figures.skill_over_time, result)
        found.append(Picture.of("skill-over-time", "CRPS skill over time", over_time, height=3.2))
    if result.by_lead and CLIMATOLOGY in result.columns:
        found += [
            Picture.of(name, text, partial(draw, result), height=3.2 + 0.1 * rows)
            for name, text, draw in (
                ("skill-by-lead", "Skill against climatology by lead time", figures.skill_by_lead),
                ("crps-by-lead", "CRPS by lead time", figures.crps_by_lead),
            )
        ]
    if not result.models:
        return {"overview": found, "examples": []}
    if result.places.index.isin(result.labels["station"]).sum() > 1:
        draw = partial(figures.skill_map, result)
        found.append(Picture.of("skill-map", f"Skill of {best} by station", draw, height=3.8))
    # The wettest, a middling and a dry station, whatever the forecasts there were like.
    by_rain = result.labels.groupby("station")["obs"].sum().sort_values(ascending=False).index
    stations = dict.fromkeys(by_rain[[0, by_rain.size // 3, 2 * by_rain.size // 3]])
    first = next(iter(result.by_lead.values()), result).labels["station"].unique()
    examples = [
        Picture.of(
            f"example-{i}",
            "Forecasts and what fell",
            partial(figures.forecasts_and_outcomes, result, best, station),
            width=8.0,
            height=3.0,
        )
        for i, station in enumerate(filter(first.__contains__, stations), 1)
    ]
    return {"overview": found, "examples": examples}


def _calibration_pictures(result: Comparison) -> dict[str, list[Picture]]:
    def by_threshold(kind: str, draw: Callable[..., object], height: float) -> list[Picture]:
        return [
            Picture.of(
                f"{kind}-{plain(t)}mm",
                f"Reliability for more than {t:g} mm",
                partial(draw, result, t),
                height=height + 0.1 * len(result.models),
            )
            for t in result.criteria.thresholds
        ]

    ranks = partial(figures.rank_histogram, result)
    return {
        "histograms": [
            Picture.of("rank-histogram", "Rank histogram of the raw ensemble", ranks),
            *(
                Picture.of(
                    f"pit-{i}", f"PIT histogram of {n}", partial(figures.pit_histogram, result, n)
                )
                for i, n in enumerate(result.models, 1)
            ),
        ]
        if result.has_distributions
        else [],
        "isotonic": by_threshold("isotonic", figures.isotonic_reliability, 3.9),
        "reliability": by_threshold("reliability", figures.reliability_diagram, 4.6),
    }


def _decision_pictures(result: Comparison) -> dict[str, list[Picture]]:
    """For the lowest and the highest threshold that tell cases apart. The tables have all."""
    able = [t for t in sorted(result.criteria.thresholds) if 0 < (result.obs > t).mean() < 1]
    kinds = {"roc": ("ROC curves", figures.roc_curve), "value": ("Value", figures.value_curve)}
    return {
        kind: [
            Picture.of(
                f"{kind}-{plain(t)}mm",
                f"{text} for more than {t:g} mm",
                partial(draw, result, t),
                height=3.6 + 0.1 * len(result.models),
            )
            for t in dict.fromkeys(able[:1] + able[-1:])
        ]
        for kind, (text, draw) in kinds.items()
    }


def _coefficient_pictures(result: Comparison) -> dict[str, list[Picture]]:
    """Files are numbered by the model's place, since a name may be any text."""
    over_time, posteriors, colour = [], [], colours(result.columns)
    for i, name in enumerate(result.models, 1):
        run = next((run for run in result.runs if run.name == name), None)
        if run is None or run.fit is None:
            continue
        for kind in ("weights", "coefficients") if run.outcomes[1:] and run.fit.parameters else ():
            draw = partial(figures.coefficients_over_time, result, name, weights=kind == "weights")
            over_time.append(Picture.of(f"{kind}-{i}", f"The {kind} of {name} over time", draw))
        if run.fit.single_posterior:
            draw = partial(figures.posterior, run.fit, colour=colour[name])
            posteriors.append(
                Picture.of(f"posterior-{i}", f"Posterior of {name}", draw, height=4.0)
            )
    return {"coefficients": over_time, "posteriors": posteriors}


def _by_threshold(result: Verification, table: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    """A table of the observations and the chances, for each lead time, forecast and threshold."""
    parts = [({"lead": lead}, part) for lead, part in result.by_lead.items()] or [({}, result)]
    return pd.DataFrame(
        key | {"forecast": name, "threshold": t} | row
        for key, part in parts
        for name, own in part.columns.items()
        for t in part.criteria.thresholds
        for row in table(part.obs, own[exceedance_column(t)], threshold=t).to_dict("records")
    )


def _values(obs: Floats, chances: Floats, threshold: float) -> pd.DataFrame:
    values = economic_value(obs > threshold, chances)
    return pd.DataFrame({"cost_loss_ratio": COST_LOSS_RATIOS, "value": values})


def _tables(result: Comparison) -> dict[str, pd.DataFrame]:
    tables = {"scores": result.scores, "brier": result.brier}
    if result.has_distributions:
        tables |= {"diebold-mariano": result.diebold_mariano(), "ks-tests": result.ks_tests}
    tables |= {
        "reliability": _by_threshold(result, reliability),
        "value": _by_threshold(result, _values),
        "by-station": result.by("station"),
        "by-month": result.by("month"),
        "cases": result.cases,
    }
    if result.runs:
        tables |= {"coefficients": result.coefficients, "fits": result.windows}
    return tables if result.loo is None else tables | {"loo": result.loo}


def _shown_tables(result: Comparison) -> dict[str, layout.Table]:
    overall = result.overall
    shown = {"scores": layout.score_table(overall), "skill": layout.skill_table(overall)}
    if result.has_distributions:
        shown |= {"tails": layout.tail_table(overall), "ks-tests": layout.ks_table(overall)}
        if len(result.columns) > 1:
            shown["diebold-mariano"] = layout.diebold_mariano_matrix(overall)
        if result.by_lead:
            shown["by-lead"] = layout.lead_table(result)
    return shown


def _window_files(study: WindowStudy) -> dict[str, bytes]:
    files = {"windows.csv": csv_bytes(study.scores), "windows-best.csv": csv_bytes(study.best)}
    for score in ("crps", "mae"):
        draw = partial(figures.window_lengths, study, score)
        files |= Picture.of(f"windows-{score}", "", draw, 6.0, 3.8).files
    return files


def _report_files(result: Comparison, command: str | None) -> dict[str, bytes]:
    pictures = _skill_pictures(result) | _calibration_pictures(result)
    pictures |= _decision_pictures(result) | _coefficient_pictures(result)
    tables, shown, label = _tables(result), _shown_tables(result), short_names(result.columns)
    versions = {name: version(name) for name in _LIBRARIES}
    settings = as_plain({"command": command, **result.settings, "versions": versions})
    page = render(
        "report.html.jinja",
        result=result,
        verdict=verdict(result),
        training=how_trained(result),
        best=label[best_model(result)],
        labels=label,
        descriptions={n: description(n, settings) for n in result.columns},
        colours=colours(result.columns),
        tables=shown,
        tested="diebold-mariano" in shown
        and result.overall.diebold_mariano().p_value.notna().any(),
        diagnostics=layout.diagnostics_table(result),
        loo=[] if result.loo is None else layout.loo_tables(result.loo),
        figures=pictures,
        files=list(tables),
        settings=settings,
        as_json=partial(json.dumps, ensure_ascii=False),
    )
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    files |= {f"{name}.tex": tabular(table) for name, table in shown.items()}
    files |= {
        n: c for section in pictures.values() for own in section for n, c in own.files.items()
    }
    return files | {"settings.json": json.dumps(settings, indent=2).encode(), "report.html": page}


def write_report(
    result: Comparison | PaperStudy | WindowStudy,
    folder: str | PathLike[str],
    *,
    command: str | None = None,
) -> None:
    """Write ``report.html`` with its tables and figures; of a window study, just those two.

    Tables come as CSV and LaTeX, and figures as SVG and PDF. An earlier output is replaced once the
    new one is whole. No other file is touched.

    Parameters
    ----------
    result
        From :func:`compare`, :func:`verify`, :func:`paper_study` or :func:`window_study`.
    folder
        It is made if need be.
    command
        What to run to repeat the study, for the page to show.

    Examples
    --------
    >>> study = be.window_study(be.simulate(days=60), lengths=[20, 40], quiet=True)
    >>> be.write_report(study, "windows")
    >>> Path("windows/windows-crps.pdf").exists()
    True
    """
    if isinstance(result, WindowStudy):
        write_folder(folder, _window_files(result), "windows")
    elif isinstance(result, PaperStudy):
        files = _report_files(result.comparison, command) | paper_files(result.comparison)
        write_folder(
            folder, files | (_window_files(result.windows) if result.windows else {}), "report"
        )
    elif isinstance(result, Comparison):
        write_folder(folder, _report_files(result, command), "report")
    else:
        raise InputError(
            "A report is of what compare, verify, paper_study or window_study returns."
        )
