"""Results, laid out for a terminal."""

import json
from itertools import pairwise
from typing import Any

import msgspec
import pandas as pd

from bayes_emos.console import printable
from bayes_emos.estimators.fit import Fit
from bayes_emos.report.meanings import meaning
from bayes_emos.storage.plain import as_plain

_MOST_ROWS, _HEAD = 50, 10
_MOST_COEFFICIENTS, _MOST_LEADS = 70, 8
_EVIDENCE = {
    "max_rhat": "R-hat {:.3f}",
    "min_ess_bulk": "bulk ESS {:.0f}",
    "divergences": "divergences {}",
    "iterations": "{} iterations",
    "approximation_error": "approximation error {:.2f}",
}


def show(*lines: str) -> None:
    """Print a result."""
    print(printable("\n".join(lines)))


def show_json(summary: dict[str, Any]) -> None:
    """Print strict JSON, in which a missing number is null."""
    print(json.dumps(msgspec.json.decode(msgspec.json.encode(as_plain(summary))), indent=2))


def _period(period: tuple[str, ...]) -> str:
    return f" from {period[0]} to {period[1]}" if period else ""


def show_archive(summary: dict[str, Any]) -> None:
    """Print what ``check`` found."""
    missing, leads = summary["missing_dates"], [f"{lead:g}" for lead in summary["leads"]]
    layouts = {
        "cases": "{:,}",
        "dates": "{:,}"
        + _period(summary["period"])
        + f", with {missing:,} missing between" * bool(missing),
        "duration": "{:g} h",
        "stations": "{:,}",
        "observed_cases": "{:,}",
        "dry_fraction": "{:.1%}",
        "obs_mean": "{:.3f} mm",
        "forecast_mean": "{:.3f} mm",
        "bias": "{:+.3f} mm",
        "raw_crps": "{:.3f} mm",
    }
    rows = {
        key: text.format(summary[key]) for key, text in layouts.items() if pd.notna(summary[key])
    }
    rows |= {"members": f"{len(summary['members'])}", "groups": f"{len(summary['groups'])}"}
    if leads:
        many = f"{len(leads)}, from {leads[0]} to {leads[-1]} h; choose with --leads"
        rows["lead times"] = many if len(leads) > 8 else f"{', '.join(leads)} h"
    show(*(f"{key.replace('_', ' '):<16}{text}" for key, text in rows.items()))
    if summary.get("recommended", summary["next"]) != summary["next"]:
        show("", f"To forecast: {summary['recommended']}")
    show("", f"Next: {summary['next']}")


def coefficient_lines(fit: Fit) -> list[str]:
    """A table of the coefficients, each with its meaning."""
    table, family = fit.to_dataframe().rename_axis(None), fit.model.name.partition(":")[0]
    if not len(shown := table[~table.index.isin(fit.penalised_labels)]):
        return []
    text = shown[:_MOST_COEFFICIENTS].to_string(float_format="{:z.4f}".format, na_rep="fixed")
    meanings = [meaning(label, family) for label in shown.index]
    # A vector's meaning stands beside its first coefficient alone.
    beside = ["", *(own * (own != before) for before, own in pairwise(["", *meanings]))]
    lines = [
        f"{line}  {own}".rstrip() for line, own in zip(text.splitlines(), beside, strict=False)
    ]
    hidden = len(table) - len(lines) + 1
    return lines + [f"… and {hidden:,} more coefficients, which --json lists."] * (hidden > 0)


def show_fit(summary: dict[str, Any], lines: list[str]) -> None:
    """Print what was learnt, the training score and the verdict on convergence."""
    evidence = ", ".join(
        text.format(summary[key]) for key, text in _EVIDENCE.items() if key in summary
    )
    show(
        f"{summary['model']} on {summary['training_cases']:,} cases"
        + _period(summary["training_period"]),
        *lines,
        f"Training CRPS: {summary['train_crps']:.4f} mm",
        f"{'Converged' if summary['converged'] else 'Not converged'}: {evidence}".rstrip(": "),
    )


def show_table(table: pd.DataFrame) -> None:
    """Print a table with three decimals."""
    show(
        table.to_string(
            index=False, float_format="{:.3f}".format, formatters={"lead": "{:g}".format}
        )
    )


def show_forecast(table: pd.DataFrame) -> None:
    """Print a small forecast whole, and the head of a large one."""
    labels = [
        name for name in ("date", "station", "lead") if name in table and (table[name] != "").any()
    ]
    if "period_start" in table and table.duplicated(labels).any():  # totals of several lengths
        labels.insert(0, "period_start")
    values = table.filter(regex=r"^(mean|q[\d.]+|p_dry|p[\d.]+|p_gt_p?[\d.]+|weight_share)$")
    rows = len(table) if len(table) <= _MOST_ROWS else _HEAD
    show_table(table[[*labels, *values]][:rows])
    if rows < len(table):
        show(f"… and {len(table) - rows:,} more rows.")


def show_scores(overall: pd.DataFrame, by_lead: pd.DataFrame) -> None:
    """Print a row for each forecast, and below it the CRPS at each of several lead times."""
    main = ("forecast", "cases", "crps", "crpss", "mae", "coverage", "pit_coverage", "width")
    has_leads = "lead" in by_lead and by_lead["lead"].nunique() > 1
    show_table(overall[[column for column in main if column in overall]])
    if has_leads and "crps" in by_lead and by_lead["crps"].notna().any():
        crps = by_lead.pivot_table("crps", "lead", "forecast", sort=False).rename_axis(columns=None)
        step = -(-len(crps) // _MOST_LEADS)
        which = "lead time in hours" if step == 1 else "some lead times in hours"
        show("", f"CRPS by {which}; scores.csv has every score for each:")
        show_table(crps[::step].reset_index())
