"""The command ``predict``."""

import re
import sys
from argparse import Namespace
from pathlib import Path

import bayes_emos as be
from bayes_emos.cli import printing
from bayes_emos.cli.options import given
from bayes_emos.cli.shared import (
    check_output,
    check_page,
    history_of,
    read_data,
    reading_options,
    selection,
    tell,
    telling_warnings,
    warn_of,
    without_columns_of_the_history,
)
from bayes_emos.data.dates import is_midnight
from bayes_emos.errors import WARNING, InputError, listed
from bayes_emos.forecasts.forecast import table_of
from bayes_emos.forecasts.thresholds import percentile_of
from bayes_emos.products.grids import is_grid, like_training, thinned_grid
from bayes_emos.products.writing import ARRAYS, ending_of, write_forecast
from bayes_emos.readers.areas import read_areas
from bayes_emos.readers.history import History
from bayes_emos.readers.options import lengths_of
from bayes_emos.readers.reader import archive_among
from bayes_emos.readers.recalling import with_recalled
from bayes_emos.readers.remembered import OF_LAYOUTS
from bayes_emos.storage.netcdf import is_fit_file
from bayes_emos.storage.tables import csv_bytes

_FORECASTING = ("draws", "credible", "seed", "jobs", "scheduler", "quiet")
_FOR_GRIDS = (
    "members",
    "variable",
    "units",
    "accumulated",
    "period",
    "leads",
    "predictors",
    "limits",
    *OF_LAYOUTS,
)
_GRID_CASES, _GRID_HEAD = 40_000, 200  # for a page, and for a few rows to print


def _write_page(
    args: Namespace,
    fitted: be.Fit,
    cases: be.EnsembleData,
    *remarks: str,
    history: History | None = None,
) -> None:
    if args.page:
        options = given(args, "thresholds", "credible", "draws", "totals", "areas", "seed")
        be.write_forecast_page(
            fitted, cases, args.page, remarks=remarks, history=history, **options
        )
        tell(args, f"Wrote {args.page}.")


def _tell_dating(args: Namespace, cases: be.EnsembleData) -> None:
    """A midnight is printed as a plain date, which would pass for the day of the rain."""
    if cases.period and not cases.names_days and is_midnight(cases.dates):
        tell(
            args,
            "Each date is the end of its period, at 00 UTC. So a daily total that is dated 2 March "
            "is the rain of 1 March.",
        )


def _predict_grid(args: Namespace, fitted: be.Fit) -> bool:
    """Forecast slab by slab, if the input is a whole grid and the output can be one."""
    options = {k: v for k, v in reading_options(args, fitted.model).items() if k in _FOR_GRIDS}
    as_cases = (
        given(args, "point", "stations", "obs", "totals", "areas", "size")
        or args.latest
        or args.system
    )
    as_cases = (
        as_cases or args.coupling not in (None, "ecc") or any(map(percentile_of, args.thresholds))
    )
    as_cases = as_cases or fitted.model.reads_other_places or archive_among(args.data)[0]
    if as_cases or Path(args.out).suffix.lower() not in ARRAYS:
        return False
    like = with_recalled(options, like_training(fitted, args.data, options))
    if not is_grid(args.data, **like):
        return False
    chosen = given(args, "start", *_FORECASTING) | {
        "scenarios": bool(args.scenarios or args.coupling)
    }
    notes = be.predict_grid(
        fitted, args.data, args.out, args.quantiles, args.thresholds, **chosen, **options
    )
    tell(args, *notes, f"Wrote {args.out}.")
    if args.page or not args.quiet:
        cases, step = thinned_grid(
            args.data,
            _GRID_CASES if args.page else _GRID_HEAD,
            trained=fitted.record.totals,
            **like,
        )
        cases = cases if args.start is None else cases.split(args.start)[1]
        _write_page(args, fitted, cases, *[f"One row and column in {step} is shown."] * (step > 1))
        _tell_dating(args, cases)
        if not args.quiet:
            some = cases[:: -(-len(cases) // 10)]
            printing.show("At some points of the grid:")
            printing.show_forecast(
                table_of(fitted.predict(some, draws=args.draws), args.quantiles, args.thresholds)
            )
    return True


def _history(args: Namespace) -> History | None:
    """An archive folder is read for the forecast's dates alone, so it serves as the history too."""
    history, folder = history_of(args), archive_among(args.data)[0]
    without_columns_of_the_history(args)
    return History(folder, is_input=True) if folder and not history else history


def _predict_cases(args: Namespace, fitted: be.Fit) -> None:
    args.trust_units = True  # the observations play no part, so a mismatch is only warned of
    history, folder = _history(args), archive_among(args.data)[0]
    data = read_data(args, fitted.model, **fitted.record.for_reading)
    cases, sums = selection(args).of(data), None
    if args.totals or args.areas:
        options = given(args, "areas", "draws", "seed")
        sums = be.totals(fitted, cases, period=args.totals, history=history, **options)
        table = table_of(sums, args.quantiles, args.thresholds)
    else:
        table = be.forecast_table(
            fitted,
            cases,
            args.quantiles,
            args.thresholds,
            coupling=args.coupling or ("ecc" if args.scenarios and args.size is None else None),
            history=history,
            **given(args, "size", *_FORECASTING),
        )
    notes = (*data.notes, *(history.notes if history else ()))
    tell(args, *(note for note in notes if not note.startswith(WARNING)))  # those come at the end
    _tell_dating(args, cases)
    if args.out == "-":
        sys.stdout.write(csv_bytes(table).decode())
    else:
        write_forecast(table, args.out)
        if not args.quiet:
            printing.show_forecast(table)
            if more := [name for name in table if re.search(r"_(low|high)$|^scenario_", name)]:
                tell(args, f"The file has further columns: {listed(more, 4)}.")
        tell(args, f"Wrote {table['mean'].count():,} forecasts to {args.out}.")
    _write_page(args, fitted, cases, history=history)
    if folder and args.keep:
        archive = be.Archive(folder)
        count = archive.keep(fitted, cases, draws=args.draws)
        count += 0 if sums is None else archive.keep(fitted, sums)
        tell(args, f"Kept {count:,} forecasts in {folder}, as issued.")


def _check_sums(args: Namespace) -> None:
    """Before any long work."""
    lengths_of(args.totals)
    read_areas(args.areas)
    if (args.totals or args.areas) and (args.scenarios or given(args, "size", "credible")):
        raise InputError(
            "--totals and --areas give no scenarios and no credible bands. Ask for those in a "
            "command of their own; the scenarios of the steps can then be summed."
        )
    if (args.totals or args.areas) and args.coupling not in (None, "gaussian"):
        raise InputError("--totals and --areas use the Gaussian copula. Leave out --coupling.")


def predict(args: Namespace) -> None:
    """Write a forecast for each case."""
    if not is_fit_file(args.fit) and (stored := next(filter(is_fit_file, args.data), None)):
        raise InputError(f"The fit goes first. Run `bayes-emos predict {stored} {args.fit}`.")
    if args.keep and not archive_among(args.data)[0]:
        raise InputError(
            "--keep stores the forecast in an archive folder, and DATA names none. First run "
            "`bayes-emos add ARCHIVE DATA`, and then predict from ARCHIVE."
        )
    if args.out != "-":
        check_output(args, args.out)
        ending_of(args.out)
    if args.page:
        check_page(args)
    _check_sums(args)
    fitted = be.load(args.fit)
    if not _predict_grid(args, fitted):
        with telling_warnings(args):
            _predict_cases(args, fitted)
    if not fitted.converged:
        warn_of(args, f"The fit in {args.fit} had not converged. Refit, and heed its warnings.")
