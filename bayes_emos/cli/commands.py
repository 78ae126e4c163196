"""One function for each command."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_emos as be
from bayes_emos import console
from bayes_emos.cli import printing
from bayes_emos.cli.options import given, parse
from bayes_emos.data.statistics import describe
from bayes_emos.errors import InputError
from bayes_emos.families.catalogue import resolve_model
from bayes_emos.families.model import Model
from bayes_emos.products.table import forecast_table
from bayes_emos.storage.atomic import check_destination, check_folder, make_folder
from bayes_emos.storage.tables import write_csv

_READING = ("members", "groups", "obs_column", "date_column", "station_column")
_TABLES = ("cases", "scores", "coefficients", "fits", "windows")
_FITTING = ("pooling", "seed", "jobs", "quiet", "draws", "tune", "chains", "target_accept")


def _tell(args: Namespace, *notes: str) -> None:
    if notes and not args.quiet:
        console.note("\n".join(notes))


def _warn(fitted: be.Fit) -> None:
    for warning in fitted.warnings:
        console.note(f"Warning: {warning}")


def _read(args: Namespace, *models: Model) -> be.EnsembleData:
    predictors = [name for model in models for name in model.extra_columns]
    return be.read(args.data, predictors=predictors, **given(args, *_READING))


def _check_output(out: str, *inputs: str) -> None:
    check_destination(out)
    if any(Path(out).resolve() == Path(name).resolve() for name in inputs):
        raise InputError(f"--out {out} would overwrite an input. Choose another name.")


def _require_cases(chosen: be.EnsembleData, data: be.EnsembleData, option: str) -> None:
    if not len(chosen):
        first, last = data.period
        raise InputError(
            f"{option} leaves an empty set of cases: the data run from {first} to {last}. "
            "Choose a date within that period."
        )


def check(args: Namespace) -> None:
    """Describe an archive."""
    data = _read(args)
    _tell(args, *data.notes)
    (printing.show_json if args.json else printing.show_archive)(describe(data))


def fit(args: Namespace) -> None:
    """Fit a model, store it and print it."""
    _check_output(args.out, args.data, args.model)
    model = resolve_model(args.model, groups=args.groups)
    args.groups = model.groups
    train = data = _read(args, model)
    if args.before is not None:
        train, _ = data.split(args.before)
        _require_cases(train, data, f"--before {args.before}")
    _tell(args, *data.notes)
    fitted = be.fit(train, model, **given(args, *_FITTING))
    fitted.save(args.out)
    (printing.show_json if args.json else printing.show_fit)(fitted.summary())
    _tell(args, *fitted.record.notes, f"Wrote {args.out}.")
    _warn(fitted)


def predict(args: Namespace) -> None:
    """Write a forecast for each case."""
    _check_output(args.out, args.data, args.fit)
    if Path(args.out).suffix.lower() != ".csv":
        raise InputError(f"Forecasts are written as CSV, so end --out {args.out} in .csv.")
    fitted = be.load(args.fit)
    cases = data = _read(args, fitted.model)
    if args.start is not None:
        _, cases = data.split(args.start)
        _require_cases(cases, data, f"--from {args.start}")
    table = forecast_table(
        fitted, cases, args.quantiles, args.thresholds, **given(args, "draws", "credible", "quiet")
    )
    write_csv(table, args.out)
    _tell(args, *data.notes)
    if empty := table["mean"].isna().sum():
        _tell(args, f"Cases with no member, whose forecast is left empty: {empty:,}.")
    _tell(args, f"Wrote {len(table) - empty:,} forecasts to {args.out}.")
    _warn(fitted)


def _backtest(args: Namespace, study: Callable[..., Any], *options: str) -> Any:
    from bayes_emos.backtest.comparison import named_models

    models = named_models(args.models)
    models = {name: resolve_model(model, groups=args.groups) for name, model in models.items()}
    data = _read(args, *models.values())
    folder = check_folder(args.out)
    if Path(args.data).resolve().parent == folder.resolve() and Path(args.data).stem in _TABLES:
        raise InputError(f"--out {args.out} would overwrite an input. Choose another folder.")
    _tell(args, *data.notes)
    chosen = given(args, "test_from", "lag", "calendar", *_FITTING, *options)
    result = study(data, models, **chosen)
    be.write_report(result, folder, command=args.line)
    for note in result.notes:
        console.note(note)
    return result


def compare(args: Namespace) -> None:
    """Verify models, write the report and print the scores."""
    from bayes_emos.report.verdict import verdict

    result = _backtest(args, be.compare, "window", "warm_start", "thresholds")
    printing.show_scores(result.scores)
    _tell(args, *verdict(result), f"Wrote {Path(args.out, 'report.html')}.")


def windows(args: Namespace) -> None:
    """Score training lengths, and print the best."""
    result = _backtest(args, be.window_study, "lengths", "most_dates")
    printing.show_table(result.scores)
    printing.show("")
    printing.show_table(result.best)
    _tell(args, f"Wrote the tables and figures to {args.out}.")


def demo(args: Namespace) -> None:
    """Simulate an archive, and run the commands that a user would run on it."""
    data = be.simulate(seed=args.seed)
    folder = make_folder(args.out)
    archive, stored, forecast = (
        str(folder / f"synthetic_{name}") for name in ("archive.csv", "fit.nc", "forecast.csv")
    )
    members = pd.DataFrame(data.forecasts, columns=list(data.members))
    write_csv(data.labels().assign(obs=data.obs).join(members), archive)
    printing.show(f"Wrote a synthetic archive to {archive}.")

    def run(*words: str) -> None:
        step = parse(words)
        printing.show("", f"$ {step.line}")
        vars(step).update(given(args, "jobs", "quiet"))
        {"fit": fit, "predict": predict, "compare": compare}[step.command](step)

    cut = str(np.datetime64(data.dates[0], "D") + np.timedelta64(366, "D"))
    run("fit", archive, "--before", cut, "--seed", str(args.seed), "--out", stored)
    run("predict", stored, archive, "--from", cut, "--thresholds", "0,5,25", "--out", forecast)
    printing.show("", "The first synthetic forecasts (amounts in mm):")
    printing.show_table(pd.read_csv(forecast, nrows=6))
    run("compare", archive, "--test-from", cut, "--seed", str(args.seed), "--out", str(folder))
