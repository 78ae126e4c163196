"""One function for each command."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

import bayes_emos as be
from bayes_emos import console
from bayes_emos.archive.selection import Selection
from bayes_emos.backtest.protocol import series_of
from bayes_emos.cli import printing
from bayes_emos.cli.options import given
from bayes_emos.data.statistics import describe
from bayes_emos.data.suspects import find_suspects, suspect_warnings
from bayes_emos.errors import WARNING, DataWarning, InputError
from bayes_emos.estimators.model import Model
from bayes_emos.execution import checkpoints
from bayes_emos.forecasts.forecast import table_of
from bayes_emos.presets.catalogue import resolve_model
from bayes_emos.products.grids import is_grid, like_training, thinned_grid
from bayes_emos.products.writing import ARRAYS, TABLES, ending_of, write_forecast
from bayes_emos.readers.formats.files import paths_of
from bayes_emos.readers.plausibility import misdated
from bayes_emos.readers.reader import archive_among, columns_of, read_history
from bayes_emos.readers.recalling import with_recalled
from bayes_emos.storage.atomic import check_destination, check_folder
from bayes_emos.storage.netcdf import is_fit_file
from bayes_emos.storage.parts import is_archive
from bayes_emos.storage.tables import csv_bytes

_READING = (
    *("members", "groups", "obs_column", "date_column", "station_column", "variable", "units"),
    *("accumulated", "period", "leads", "obs", "obs_units", "obs_shift", "point", "stations"),
    *("date_order", "encoding", "trust_units"),
)
_FITTING = (
    "pooling",
    "pool_leads",
    "dependence",
    "seed",
    "jobs",
    "scheduler",
    "quiet",
    "draws",
    "tune",
    "chains",
    "target_accept",
    "sampler",
)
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
)
_GRID_CASES, _GRID_HEAD = 40_000, 200  # for a page, and for a few rows to print
_DATES_TO_COMPARE = 9
_TABLES = ("cases", "scores", "coefficients", "fits", "windows")


def _tell(args: Namespace, *notes: str) -> None:
    """Notes, of which ``--quiet`` keeps only the warnings."""
    for note in notes:
        if not args.quiet or note.startswith(WARNING):
            console.note(note)


def _warn(args: Namespace, *warnings: str) -> None:
    _tell(args, *(WARNING + warning for warning in warnings))


def _reading(args: Namespace, *models: Model) -> dict[str, Any]:
    most = given(args, "max_cases", "max_members", "max_gib")
    return given(args, *_READING) | {
        "predictors": [name for model in models for name in model.extra_columns],
        "limits": be.Limits(**{name.removeprefix("max_"): value for name, value in most.items()}),
    }


def _refuse_fits(args: Namespace) -> None:
    if stored := next(filter(is_fit_file, args.data), None):
        raise InputError(
            f"{stored} is a fit, and no data. It goes first in `bayes-emos predict {stored} DATA`."
        )


def _selection(args: Namespace) -> Selection:
    return Selection(end=getattr(args, "before", None), **given(args, "start", "last", "latest"))


def _read(args: Namespace, *models: Model, **options: Any) -> be.EnsembleData:
    """The cases, which may be more than the command's dates."""
    _refuse_fits(args)
    options |= _reading(args, *models)
    return _selection(args).read_around(args.data, quiet=args.quiet, **options)


def _inputs(args: Namespace) -> list[Path]:
    paths = list(map(Path, given(args, "model", "fit").values()))
    for sources in given(args, "data", "obs", "stations", "history").values():
        paths += [path for source in sources for path in paths_of(source)]
    return [path.resolve() for path in paths]


def _check_output(args: Namespace, path: str) -> None:
    check_destination(path, store=path.lower().rstrip("/").endswith(".zarr"))
    if Path(path).resolve() in _inputs(args):
        raise InputError(f"Writing {path} would overwrite an input. Choose another name.")


def _can_compare(data: be.EnsembleData) -> bool:
    """Whether every lead time has dates enough to train on and to test, also after its lag."""
    try:
        series = series_of(data, (), None, pool_leads=False)
    except InputError:
        return False
    return all(
        np.unique(own.data.dates).size >= _DATES_TO_COMPARE + 2 * (own.lag or 1) - 2
        for own in series
    )


def _next_commands(args: Namespace, data: be.EnsembleData, has_suspects: bool) -> dict[str, str]:
    """What to run next and what to forecast with, keeping the options for reading."""
    words = [word for word in args.words[1:] if word not in ("--json", "--quiet")]
    if not data.is_verifiable.any():
        pairs = zip(["", *words], words, strict=False)  # the groups are the fit's own
        kept = (w for before, w in pairs if "--groups" not in (before, w.partition("=")[0]))
        return {"next": f"bayes-emos predict fit.nc {shlex.join(kept)}"}
    rest = shlex.join(words) + " --skip-suspects" * has_suspects
    recommended = f"bayes-emos fit {rest} --model csg-joint --out fit.nc"
    compare = f"bayes-emos compare {rest} --out study"
    return {"next": compare if _can_compare(data) else recommended, "recommended": recommended}


def check(args: Namespace) -> None:
    """Describe an archive, say what looks wrong, and suggest the next command."""
    data = _read(args)
    suspects = find_suspects(data)
    notes = [*data.notes, *([] if args.obs else misdated(data))]
    notes += [WARNING + text for text in suspect_warnings(suspects)]
    summary = describe(data) | {"suspects": [own.as_dict() for own in suspects]}
    _tell(args, *notes)
    summary["warnings"] = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    summary["notes"] = [note for note in notes if not note.startswith(WARNING)]
    summary |= _next_commands(args, data, bool(suspects))
    (printing.show_json if args.json else printing.show_archive)(summary)


def add(args: Namespace) -> None:
    """Extend an archive, and say what was new and what is missing."""
    _refuse_fits(args)
    added = be.Archive(args.archive).add(args.data or None, quiet=args.quiet, **_reading(args))
    _tell(args, *added.notes)
    if args.json:
        printing.show_json(added.counts | {"missing": added.missing, "notes": added.notes})
    else:
        printing.show(*added.news, *added.missing)


def fit(args: Namespace) -> None:
    """Fit a model, store it and print it."""
    _check_output(args, args.out)
    if Path(args.out).suffix.lower() in (*TABLES, ".html"):
        _warn(
            args,
            f"A fit is stored as NetCDF, also as {args.out}. Name it like fit.nc; for a "
            "table of forecasts, run `bayes-emos predict` on it.",
        )
    model = resolve_model(args.model, groups=args.groups)
    args.groups = model.groups
    train = _selection(args).of(data := _read(args, model))
    if (
        args.before is not None
        and not len(data.split(args.before)[1])
        and not archive_among(args.data)[0]
    ):
        _warn(args, f"The data end on {data.period[1]}, so --before {args.before} holds none back.")
    _tell(args, *data.notes)
    resume = Path(args.out).with_name(f".{Path(args.out).name}.resume")
    fitted = be.fit(train, model, resume=resume, **given(args, "skip_suspects", *_FITTING))
    fitted.save(args.out)
    checkpoints.discard(resume)
    if args.json:
        printing.show_json(fitted.summary())
    else:
        printing.show_fit(fitted.summary(), fitted.to_dataframe(), fitted.penalised_labels)
    _tell(args, *fitted.record.notes, f"Wrote {args.out}.")
    _warn(args, *fitted.warnings)


def _write_page(args: Namespace, fitted: be.Fit, cases: be.EnsembleData, *remarks: str) -> None:
    if args.page:
        options = given(args, "thresholds", "credible", "draws")
        be.write_forecast_page(fitted, cases, args.page, remarks=remarks, **options)
        _tell(args, f"Wrote {args.page}.")


def _predict_grid(args: Namespace, fitted: be.Fit) -> bool:
    """Forecast slab by slab, if the input is a whole grid and the output can be one."""
    options = {k: v for k, v in _reading(args, fitted.model).items() if k in _FOR_GRIDS}
    as_cases = given(args, "point", "stations", "obs") or args.coupling == "schaake" or args.latest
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
    _tell(args, *notes, f"Wrote {args.out}.")
    if args.page or not args.quiet:
        cases, step = thinned_grid(
            args.data,
            _GRID_CASES if args.page else _GRID_HEAD,
            trained=fitted.record.totals,
            **like,
        )
        cases = cases if args.start is None else cases.split(args.start)[1]
        _write_page(args, fitted, cases, *[f"One row and column in {step} is shown."] * (step > 1))
        if not args.quiet:
            some = cases[:: -(-len(cases) // 10)]
            printing.show("At some points of the grid:")
            printing.show_forecast(
                table_of(fitted.predict(some, draws=args.draws), args.quantiles, args.thresholds)
            )
    return True


def _predict_cases(args: Namespace, fitted: be.Fit) -> None:
    args.trust_units = True  # the observations play no part, so a mismatch is only warned of
    columns = {role: getattr(args, f"{role}_column") for role in ("obs", "date", "station")}
    if args.history is not None and any(columns.values()):  # some may be the history's alone
        sources = [*args.data, *(args.obs or ())]
        there = columns_of(sources, **given(args, "variable", "encoding"))
        vars(args).update({f"{r}_column": None for r, name in columns.items() if name not in there})
    folder = archive_among(args.data)[0]
    history = data = _read(args, fitted.model, **fitted.record.for_reading)
    cases = _selection(args).of(data)
    if folder and args.coupling == "schaake":  # the dates that were read are too few
        args.history = args.history or [folder]
    if args.history is not None:
        options = given(args, "obs_units", "date_order", "encoding")
        named = {f"{role}_column": name for role, name in columns.items()}
        history = read_history(args.history, data, **named, **options)
        _tell(args, *history.notes)
    coupling = args.coupling or ("ecc" if args.scenarios else None)
    with catch_warnings(record=True, action="always", category=DataWarning) as caught:
        table = be.forecast_table(
            fitted,
            cases,
            args.quantiles,
            args.thresholds,
            coupling=coupling,
            history=history,
            **given(args, *_FORECASTING),
        )
    _tell(args, *data.notes)
    if args.out == "-":
        sys.stdout.write(csv_bytes(table).decode())
    else:
        write_forecast(table, args.out)
        if not args.quiet:
            printing.show_forecast(table)
        _tell(args, f"Wrote {table['mean'].count():,} forecasts to {args.out}.")
    _write_page(args, fitted, cases)
    if folder and args.keep:
        with catch_warnings(record=True, action="always", category=DataWarning) as in_keeping:
            count = be.Archive(folder).keep(fitted, cases, draws=args.draws)
        _tell(args, f"Kept {count:,} forecasts in {folder}, as issued.")
        caught += in_keeping
    _warn(args, *(str(warning.message) for warning in caught))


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
        _check_output(args, args.out)
        ending_of(args.out)
    if args.page:
        _check_output(args, args.page)
        if Path(args.page).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--page {args.page} is a web page. End its name in .html.")
    fitted = be.load(args.fit)
    if not _predict_grid(args, fitted):
        _predict_cases(args, fitted)
    if not fitted.converged:
        _warn(args, f"The fit in {args.fit} had not converged. Refit, and heed its warnings.")


def _report_folder(args: Namespace) -> Path:
    folder = check_folder(args.out)
    if is_archive(folder) or {folder.resolve() / f"{n}.csv" for n in _TABLES} & set(_inputs(args)):
        raise InputError(f"--out {args.out} would overwrite an input. Choose another folder.")
    return folder


def _study(
    args: Namespace, study: Callable[..., Any], options: Sequence[str], *models: Model
) -> Any:
    """Read the archive, run ``study`` with those options, and write its report."""
    data, folder = _read(args, *models), _report_folder(args)
    _tell(args, *data.notes)
    resume = folder / f".bayes-emos-{args.command}.resume"
    result = study(data, resume=resume, **given(args, "test_from", "lag", *options))
    _tell(args, "Writing the report.")
    be.write_report(result, folder, command=args.line)
    checkpoints.discard(resume)
    return result


def _backtest(args: Namespace, study: Callable[..., Any], *options: str) -> Any:
    from bayes_emos.backtest.comparison import named_models

    models = named_models(args.models)
    models = {name: resolve_model(model, groups=args.groups) for name, model in models.items()}
    return _study(
        args, partial(study, models=models), ("calendar", *_FITTING, *options), *models.values()
    )


def _show_comparison(args: Namespace, result: "be.Comparison") -> None:
    from bayes_emos.scoring.verdict import verdict

    for note in result.notes:
        console.note(note)
    printing.show_scores(result.scores)
    printing.show("", *verdict(result))
    _tell(args, f"Wrote {Path(args.out, 'report.html')}.")


def compare(args: Namespace) -> None:
    """Verify models, write the report and print the scores."""
    options = ("window", "warm_start", "thresholds", "skip_suspects")
    _show_comparison(args, _backtest(args, be.compare, *options))


def verify(args: Namespace) -> None:
    """Score the issued forecasts, write the report and print the scores."""
    _refuse_fits(args)
    folder, options = _report_folder(args), given(args, "start", "thresholds", "seed", "quiet")
    result = be.verify(args.data, **options, **_reading(args))
    _tell(args, *result.settings["reading"], "Writing the report.")
    be.write_report(result, folder, command=args.line)
    _show_comparison(args, result)


def paper(args: Namespace) -> None:
    """Repeat the paper's study, and write its tables and figures."""
    options = ("window", "lengths", "thresholds", "seed", "jobs", "scheduler", "quiet")
    _show_comparison(args, _study(args, be.paper_study, options).comparison)


def windows(args: Namespace) -> None:
    """Score training lengths, and print the best."""
    result = _backtest(args, be.window_study, "lengths", "most_dates")
    for note in result.notes:
        console.note(note)
    printing.show_table(result.scores)
    printing.show("")
    printing.show_table(result.best)
    _tell(args, f"Wrote the tables and figures to {args.out}.")


def compile(args: Namespace) -> None:
    """Fit, forecast and score a small synthetic archive, which fills the cache of kernels."""
    from bayes_emos.backtest.comparison import named_models

    data, models = be.simulate(days=40), named_models(args.models)
    for name, model in models.items():
        _tell(args, f"Compiling {name}.")
        fitted = be.fit(data, model, draws=20, tune=20, chains=1, jobs=1, quiet=True)
        forecast = fitted.predict(data[:5])
        forecast.crps(data.obs[:5])
        if model.has_density:
            forecast.log_score(data.obs[:5])
        table_of(forecast, [0.5], [0.0])
