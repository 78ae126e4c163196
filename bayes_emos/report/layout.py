"""The tables of the page, with their numbers as text."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayes_emos.backtest.comparison import Comparison
from bayes_emos.display import short_names
from bayes_emos.scoring.cases import TAIL_LEVELS
from bayes_emos.scoring.verdict import p_text
from bayes_emos.scoring.verification import CLIMATOLOGY, Verification


@dataclass(frozen=True)
class Cell:
    """A figure, a line of small print below it, and whether it stands out."""

    text: str
    detail: str = ""
    strong: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of cells under their names."""

    head: list[str]
    rows: dict[str, list[Cell]] = field(default_factory=dict)
    caption: str = ""
    corner: str = "Forecast"

    def with_columns(self, *head: str) -> "Table":
        """Only those columns."""
        places = list(map(self.head.index, head))
        return replace(
            self, head=list(head), rows={n: [c[i] for i in places] for n, c in self.rows.items()}
        )


def _text(value: float, layout: str) -> str:
    if pd.isna(value):
        return "–"
    return "∞" if value == float("inf") else format(value, layout).replace("-", "−")


def _cell(row: Any, column: str, layout: str, best: float | None = None) -> Cell:
    low, high = row.get(f"{column}_low"), row.get(f"{column}_high")
    interval = (
        "" if pd.isna(low) or low == high else f"{_text(low, layout)} to {_text(high, layout)}"
    )
    return Cell(_text(row[column], layout), interval, row[column] == best)


def score_table(result: Verification) -> Table:
    """Mean scores, the best of each in bold."""
    scores, rows = result.scores, {}
    for row in scores.to_dict("records"):
        infinite = row["infinite_log_scores"]
        log_score = _cell(row, "log_score", ".3f", scores["log_score"].min())
        rows[row["forecast"]] = [
            _cell(row, "crps", ".3f", scores["crps"].min(skipna=False)),
            _cell(row, "mae", ".3f", scores["mae"].min(skipna=False)),
            _cell(row, "coverage", ".1%"),
            _cell(row, "pit_coverage", ".1%"),
            _cell(row, "width", ".2f"),
            Cell("∞", f"in {infinite:,} of the cases") if infinite else log_score,
        ]
    head = ["CRPS (mm)", "MAE (mm)", "Coverage", "Coverage by PIT", "Width (mm)", "Log score"]
    return Table(head, rows)


def _skill_cell(row: Any, column: str, best: float) -> Cell:
    """A forecast that does not beat the reference never stands out."""
    if row[column] < -10:
        return Cell("< −1,000%")
    return _cell(row, column, ".1%", best if best > 0 else None)


def skill_table(result: Verification) -> Table:
    """The skill in CRPS and in each Brier score."""
    scores, brier = (t[t.forecast != result.reference] for t in (result.scores, result.brier))
    best, rows = brier.groupby("threshold")["bss"].max(), {}
    head = {"crpss": "CRPS"}
    if CLIMATOLOGY in result.columns:
        head["crpss_climatology"] = "CRPS, against climatology"
    for row in scores.to_dict("records"):
        own = brier[brier.forecast == row["forecast"]].to_dict("records")
        rows[row["forecast"]] = [
            *(_skill_cell(row, column, scores[column].max()) for column in head),
            *(_skill_cell(each, "bss", best[each["threshold"]]) for each in own),
        ]
    return Table(
        [*head.values(), *(f"Brier, over\xa0{t:g}\xa0mm" for t in result.criteria.thresholds)], rows
    )


def tail_table(result: Verification) -> Table:
    """The CRPS of the heavy amounts, and how often outcomes lay far out."""
    scores = result.scores
    rows = {
        row["forecast"]: [
            _cell(row, "twcrps", ".3f", scores["twcrps"].min()),
            *(Cell(f"{row[n]:,}", f"{row[f'{n}_expected']:,.1f} expected") for n in TAIL_LEVELS),
        ]
        for row in scores.to_dict("records")
    }
    beyond = (f"Beyond the {100 * level:g}% quantile" for level in TAIL_LEVELS.values())
    return Table([f"CRPS above {max(result.criteria.thresholds):g}\xa0mm", *beyond], rows)


def lead_table(result: Verification) -> Table:
    """The mean CRPS at each lead time, with the skill against climatology."""
    rows = {
        f"{lead:g} h": [
            Cell(
                _text(row.crps, ".3f"),
                _text(row.crpss_climatology, ".1%") if CLIMATOLOGY in result.columns else "",
                row.crps == own.crps.min(),
            )
            for row in own.itertuples()
        ]
        for lead, own in result.scores.groupby("lead")
    }
    return Table(list(short_names(result.columns).values()), rows, corner="Lead time")


def diebold_mariano_matrix(result: Verification, *, by_case: bool = False) -> Table:
    """The statistics, those significant at 5% in bold."""
    cells = {
        (t.forecast, t.against): Cell(
            _text(t.statistic, ".2f"),
            "" if pd.isna(t.p_value) else p_text(t.p_value),
            t.p_value < 0.05,
        )
        for t in result.diebold_mariano(by_case=by_case).itertuples()
    }
    names = list(result.columns)
    return Table(
        list(short_names(names).values()),
        {row: [cells.get((row, other), Cell("")) for other in names] for row in names},
    )


def ks_table(result: Verification) -> Table:
    """The tests of uniformity."""
    tests = result.ks_tests.dropna(axis=1, how="all").set_index("forecast")
    head = ["Largest gap", "p-value", "Mean p of subsamples of 2,500"][: tests.shape[1]]
    rows = {
        str(name): [Cell("< 0.001" if value < 0.001 else f"{value:.3f}") for value in row]
        for name, row in tests.iterrows()
    }
    return Table(head, rows)


def diagnostics_table(result: Comparison) -> Table | None:
    """The sampler's worst figures over all fits of each model."""
    if "max_rhat" not in result.windows:
        return None
    rows = {
        str(name): [
            Cell(f"{len(own):,}"),
            Cell(f"{(own.status != 'converged').sum():,}"),
            Cell(f"{own.max_rhat.max():.3f}"),
            Cell(f"{own.min_ess_bulk.min():,.0f}"),
            Cell(f"{own.divergences.sum():,.0f}"),
        ]
        for name, own in result.windows.groupby("forecast", sort=False)
        if own.max_rhat.notna().any()
    }
    return Table(["Fits", "With warnings", "Largest R-hat", "Least bulk ESS", "Divergences"], rows)


def loo_tables(loo: pd.DataFrame) -> list[Table]:
    """ArviZ's comparison, for each way of leaving out."""
    head = ["ELPD", "Against the best", "Effective parameters", "Weight", "High Pareto k"]
    tables = []
    for _, own in loo.groupby([key for key in ("lead", "by") if key in loo], sort=False):
        rows = {
            row.forecast: [
                Cell(_text(row.elpd, ".1f"), f"± {row.se:.1f}", row.elpd_diff == 0),
                Cell(_text(row.elpd_diff, ".1f"), f"± {row.dse:.1f}" if row.dse else ""),
                Cell(_text(row.p, ".1f")),
                Cell(_text(row.weight, ".2f")),
                Cell(
                    f"{row.high_pareto_k:,} of {row.points:,}",
                    "unreliable" * bool(row.high_pareto_k),
                ),
            ]
            for row in own.itertuples()
        }
        lead = f", lead time {own.lead.iloc[0]:g} h" if "lead" in own else ""
        tables.append(Table(head, rows, f"Leaving out one {own.by.iloc[0]}{lead}"))
    return tables
