"""A comparison as a folder: one page, with its tables and figures as files beside it."""

import base64
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

import jinja2
import msgspec
import pandas as pd

from bayes_emos.backtest.comparison import RAW, Comparison
from bayes_emos.backtest.window_study import WindowStudy
from bayes_emos.report import figures, layout
from bayes_emos.report.style import colours, svg
from bayes_emos.report.verdict import verdict
from bayes_emos.scoring.calibration import reliability
from bayes_emos.scoring.cases import exceedance_column, plain
from bayes_emos.scoring.verification import Verification
from bayes_emos.storage.folder import write_folder
from bayes_emos.storage.tables import csv_bytes

_LIBRARIES = ("bayes-emos", "numpy", "scipy", "numba", "nutpie", "arviz")


@dataclass(frozen=True)
class _Figure:
    file: str
    description: str
    content: bytes

    @property
    def address(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.content).decode()}"


def _draw(
    file: str, description: str, function: Callable, *args: Any, height: float = 3.0, **options: Any
) -> _Figure:
    return _Figure(
        f"{file}.svg", description, svg(lambda ax: function(*args, ax=ax, **options), height=height)
    )


def _figures(result: Comparison) -> dict[str, list[_Figure]]:
    """By section. Files are numbered by the forecast's place, since a name may be any text."""
    models = dict(enumerate((name for name in result.columns if name != RAW), 1))
    colour, fits = colours(result.columns), result.fits
    overview = [_draw("skill", "CRPS skill", figures.skill, result, height=1.1 + 0.4 * len(models))]
    if result.by_lead:
        overview.append(_draw("crps-by-lead", "CRPS by lead time", figures.crps_by_lead, result))
    return {
        "overview": overview,
        "histograms": [
            _draw(
                "rank-histogram",
                "Rank histogram of the raw ensemble",
                figures.rank_histogram,
                result,
            ),
            *(
                _draw(f"pit-{i}", f"PIT histogram of {n}", figures.pit_histogram, result, n)
                for i, n in models.items()
            ),
        ],
        "reliability": [
            _draw(
                f"reliability-{plain(t)}mm",
                f"Reliability for more than {t:g} mm",
                figures.reliability_diagram,
                result,
                t,
                height=4.7,
            )
            for t in result.criteria.thresholds
        ],
        "coefficients": [
            _draw(
                f"{kind}-{i}",
                f"The {kind} of {n} over time",
                figures.coefficients_over_time,
                result,
                n,
                weights=kind == "weights",
            )
            for i, n in models.items()
            for kind in ("weights", "coefficients")
            if len(next(run for run in result.runs if run.name == n).outcomes) > 1
        ],
        "posteriors": [
            _draw(
                f"posterior-{i}",
                f"Posterior of {n}",
                figures.posterior,
                fit,
                colour=colour[n],
                height=4.2,
            )
            for i, n in models.items()
            if (fit := fits.get(n)) and fit._posterior
        ],
    }


def _reliability_table(result: Verification) -> pd.DataFrame:
    parts = [({"lead": lead}, part) for lead, part in result.by_lead.items()] or [({}, result)]
    return pd.DataFrame(
        key | {"forecast": name, "threshold": t} | row
        for key, part in parts
        for name, own in part.columns.items()
        for t in part.criteria.thresholds
        for row in reliability(part.obs, own[exceedance_column(t)], threshold=t).to_dict("records")
    )


def _tables(result: Comparison) -> dict[str, pd.DataFrame]:
    return {
        "scores": result.scores,
        "brier": result.brier,
        "diebold-mariano": result.diebold_mariano(),
        "ks-tests": result.ks_tests,
        "reliability": _reliability_table(result),
        "by-station": result.by("station"),
        "by-month": result.by("month"),
        "cases": result.cases,
        "coefficients": result.coefficients,
        "fits": result.windows,
        **({} if result.loo is None else {"loo": result.loo}),
    }


def _per_lead(
    result: Verification, table: Callable[[Verification], layout.Table]
) -> list[layout.Table]:
    captioned = (
        replace(table(p), caption=f"Lead time {lead:g} h") for lead, p in result.by_lead.items()
    )
    return list(captioned) or [table(result)]


def write_report(
    result: Comparison | WindowStudy, folder: str | PathLike[str], *, command: str | None = None
) -> None:
    """Write ``report.html`` with its tables and figures; of a window study, just those two.

    An earlier output is replaced once the new one is whole. No other file is touched.

    Parameters
    ----------
    result
        From :func:`compare` or :func:`window_study`.
    folder
        It is made if need be.
    command
        What to run to repeat the study, for the page to show.
    """
    if isinstance(result, WindowStudy):
        files = {
            "windows.csv": csv_bytes(result.scores),
            "windows-best.csv": csv_bytes(result.best),
        }
        for score in ("crps", "mae"):
            draw = partial(figures.window_lengths, result, score)
            files[f"windows-{score}.svg"] = svg(lambda ax, draw=draw: draw(ax=ax), 6.0, 3.8)  # type: ignore[misc]
        write_folder(folder, files, "windows")
        return

    drawn, tables = _figures(result), _tables(result)
    versions = {name: version(name) for name in _LIBRARIES}
    settings = msgspec.to_builtins(
        {"command": command, **result.settings, "versions": versions}, enc_hook=lambda n: n.item()
    )
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bayes_emos.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html.jinja").render(
        result=result,
        verdict=verdict(result),
        colours=colours(result.columns),
        scores=_per_lead(result, layout.score_table),
        skill=_per_lead(result, layout.skill_table),
        diebold_mariano=_per_lead(result, layout.diebold_mariano_matrix),
        tested=tables["diebold-mariano"].p_value.notna().any(),
        ks_tests=_per_lead(result, layout.ks_table),
        diagnostics=layout.diagnostics_table(result),
        loo=[] if result.loo is None else layout.loo_tables(result.loo),
        figures=drawn,
        tables=list(tables),
        settings=settings,
        as_json=partial(json.dumps, ensure_ascii=False),
    )
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    files |= {figure.file: figure.content for section in drawn.values() for figure in section}
    files |= {
        "settings.json": json.dumps(settings, indent=2).encode(),
        "report.html": page.encode(),
    }
    write_folder(folder, files, "report")
