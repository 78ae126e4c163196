"""One function for each command."""

import shlex
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayes_emos as be
from bayes_emos import console
from bayes_emos.backtest.protocol import series_of
from bayes_emos.cli import printing
from bayes_emos.cli.options import given
from bayes_emos.cli.predicting import predict as predict
from bayes_emos.cli.shared import (
    check_output,
    check_page,
    history_of,
    input_paths,
    read_data,
    reading_options,
    refuse_fits,
    selection,
    source_of,
    tell,
    warn_of,
    with_predictors,
    without_columns_of_the_history,
)
from bayes_emos.data.ensemble import predictors_of
from bayes_emos.data.predictors import is_wanted
from bayes_emos.data.statistics import describe
from bayes_emos.data.suspects import find_suspects, suspect_warnings
from bayes_emos.errors import WARNING, InputError, listed
from bayes_emos.estimators.model import Model
from bayes_emos.estimators.parametric import ParametricModel
from bayes_emos.execution import checkpoints
from bayes_emos.forecasts.forecast import table_of
from bayes_emos.presets.catalogue import resolve_model
from bayes_emos.products.writing import TABLES
from bayes_emos.readers.large_archive import LargeArchive
from bayes_emos.readers.options import lengths_of
from bayes_emos.readers.plausibility import misdated
from bayes_emos.readers.reader import archive_among
from bayes_emos.report.account import account
from bayes_emos.storage.atomic import check_folder
from bayes_emos.storage.parts import is_archive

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
_PAPERS_MODEL = "csg:bayes"
_SUMS = ("totals", "areas")
_DATES_TO_COMPARE = 9
_TABLES = ("cases", "scores", "coefficients", "fits", "windows")


def _can_compare(data: be.EnsembleData) -> bool:
    """Whether every lead time has dates enough to train on and to test, also after its lag."""
    # One member shows as well as all which cases have a forecast, and is quicker to sort.
    one = np.where(data.has_forecast, 0.0, np.nan)[:, None]
    try:
        series = series_of(replace(data, forecasts=one), (), None, pool_leads=False)
    except InputError:
        return False
    return all(
        np.unique(own.data.dates).size >= _DATES_TO_COMPARE + 2 * (own.lag or 1) - 2
        for own in series
    )


def _without_option(words: list[str], flag: str) -> list[str]:
    """A command line without an option and its value."""
    pairs = zip(["", *words], words, strict=False)
    return [word for before, word in pairs if flag not in (before, word.partition("=")[0])]


def _next_commands(args: Namespace, data: be.EnsembleData, has_suspects: bool) -> dict[str, str]:
    """What to run next and what to forecast with. The options for reading are kept or corrected."""
    words = [word for word in args.words[1:] if word not in ("--json", "--quiet")]
    if not data.is_verifiable.any():
        kept = _without_option(words, "--groups")  # the groups are the fit's own
        return {"next": f"bayes-emos predict fit.nc {shlex.join(kept)}"}
    for flag, value in data.reading.get("advised", {}).items():
        words = [*_without_option(words, flag), flag, value]
    rest = shlex.join(words) + " --skip-suspects" * has_suspects
    recommended = f"bayes-emos fit {rest} --model csg-joint --out fit.nc"
    compare = f"bayes-emos compare {rest} --out study"
    return {"next": compare if _can_compare(data) else recommended, "recommended": recommended}


def check(args: Namespace) -> None:
    """Describe an archive, say what looks wrong, and suggest the next command."""
    data = read_data(args)
    suspects = find_suspects(data)
    notes = [*data.notes, *([] if args.obs else misdated(data))]
    notes += [WARNING + text for text in suspect_warnings(suspects)]
    if spare := data.reading.get("spare", []):
        notes.append(
            f"These could be predictors for csg-joint: {listed(spare)}. Choose some with "
            f"--predictors, as in --predictors {shlex.quote(','.join(spare[:3]))}."
        )
    notes += [
        f"{WARNING}No column or variable matches the predictor {pattern!r}."
        for pattern in args.predictors or ()
        if not any(is_wanted(name, [pattern]) for name in data.extras)
    ]
    summary = describe(data) | {"predictors": predictors_of(data), "possible_predictors": spare}
    summary |= {"suspects": [own.as_dict() for own in suspects]}
    tell(args, *notes)
    summary["warnings"] = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    summary["notes"] = [note for note in notes if not note.startswith(WARNING)]
    summary |= _next_commands(args, data, bool(suspects))
    (printing.show_json if args.json else printing.show_archive)(summary)


def add(args: Namespace) -> None:
    """Extend an archive, and say what was new and what is missing."""
    refuse_fits(args)
    added = be.Archive(args.archive).add(
        source_of(args) or None, quiet=args.quiet, **reading_options(args)
    )
    tell(args, *added.notes)
    if args.json:
        printing.show_json(added.counts | {"missing": added.missing, "notes": added.notes})
    else:
        printing.show(*added.news, *added.missing)


def _what_was_learnt(fitted: be.Fit) -> list[str]:
    """The many coefficients of csg-joint say little one by one, so it gets an account in words."""
    if not isinstance(fitted.model, be.CSGJoint):
        return printing.coefficient_lines(fitted)
    count = len(fitted.parameters)
    return [
        *account(fitted),
        f"--page draws these effects, and --json lists the {count:,} coefficients.",
    ]


def _training_cases(args: Namespace, model: Model) -> be.EnsembleData:
    train = selection(args).of(data := read_data(args, model))
    if (
        args.before is not None
        and not len(data.split(args.before)[1])
        and not archive_among(args.data)[0]
    ):
        warn_of(
            args, f"The data end on {data.period[1]}, so --before {args.before} holds none back."
        )
    tell(args, *data.notes)
    if not args.model and (
        len(train.lead_times) > 1 or (train.stations != train.stations[:1]).any()
    ):
        tell(
            args, "This is the paper's model. To forecast, --model csg-joint is better and faster."
        )
    return train


def fit(args: Namespace) -> None:
    """Fit a model, store it and print it."""
    check_output(args, args.out)
    if Path(args.out).suffix.lower() in (*TABLES, ".html"):
        warn_of(
            args,
            f"A fit is stored as NetCDF, also as {args.out}. Name it like fit.nc; for a "
            "table of forecasts, run `bayes-emos predict` on it.",
        )
    model = resolve_model(args.model or _PAPERS_MODEL, groups=args.groups)
    (model,) = with_predictors(args, {model.name: model}).values()
    args.groups = model.groups
    if args.page:
        check_page(args)
        if not isinstance(model, ParametricModel):
            raise InputError(f"{model.name} has no effects for --page to draw. Use csg-joint.")
    refuse_fits(args)
    large = model.can_be_streamed and LargeArchive.of(
        source_of(args), selection(args), quiet=args.quiet, **reading_options(args, model)
    )
    train = large or _training_cases(args, model)
    resume = Path(args.out).with_name(f".{Path(args.out).name}.resume")
    options = given(args, "skip_suspects", *_FITTING)
    fitted = be.fit(train, model, resume=resume, start=args.earlier_fit, **options)
    fitted.save(args.out)
    checkpoints.discard(resume)
    if args.json:
        printing.show_json(fitted.summary())
    else:
        printing.show_fit(fitted.summary(), _what_was_learnt(fitted))
    if args.page:
        from bayes_emos.report.model_page import write_model_page

        write_model_page(fitted, args.page)
        tell(args, f"Wrote {args.page}.")
    tell(args, *fitted.record.notes, f"Wrote {args.out}.")
    warn_of(args, *fitted.warnings)


def _report_folder(args: Namespace) -> Path:
    folder = check_folder(args.out)
    if is_archive(folder) or {folder.resolve() / f"{n}.csv" for n in _TABLES} & set(
        input_paths(args)
    ):
        raise InputError(f"--out {args.out} would overwrite an input. Choose another folder.")
    return folder


def _study(
    args: Namespace, study: Callable[..., Any], options: Sequence[str], *models: Model
) -> Any:
    """Read the archive, run ``study`` with those options, and write its report."""
    data, folder = read_data(args, *models), _report_folder(args)
    tell(args, *data.notes)
    resume = folder / f".bayes-emos-{args.command}.resume"
    result = study(data, resume=resume, **given(args, "test_from", "lag", *options))
    tell(args, "Writing the report.")
    be.write_report(result, folder, command=args.line)
    checkpoints.discard(resume)
    return result


def _backtest(args: Namespace, study: Callable[..., Any], *options: str) -> Any:
    from bayes_emos.backtest.comparison import named_models

    models = named_models(args.models)
    models = {name: resolve_model(model, groups=args.groups) for name, model in models.items()}
    models = with_predictors(args, models)
    return _study(
        args, partial(study, models=models), ("calendar", *_FITTING, *options), *models.values()
    )


def _show_comparison(args: Namespace, result: "be.Comparison") -> None:
    from bayes_emos.scoring.verdict import verdict

    for note in result.notes:
        console.note(note)
    printing.show_scores(result.overall.scores, result.scores)
    printing.show("", *verdict(result))
    tell(args, f"Wrote {Path(args.out, 'report.html')}.")


def _each_length(args: Namespace) -> Iterator[Namespace]:
    """The options for each length of total. Of several, each gets a folder of its own."""
    history, lengths = history_of(args), lengths_of(args.totals)
    without_columns_of_the_history(args)
    for length in lengths or [None]:
        out = str(Path(args.out, f"{length:g}h")) if lengths[1:] else args.out
        if lengths[1:]:
            check_folder(args.out).mkdir(exist_ok=True)
            printing.show(f"Totals over {length:g} h")
        yield Namespace(**vars(args) | {"totals": length, "out": out, "past": history})


def compare(args: Namespace) -> None:
    """Verify models, write the report and print the scores."""
    options = ("window", "warm_start", "thresholds", "skip_suspects", *_SUMS)
    for own in _each_length(args):
        _show_comparison(own, _backtest(own, partial(be.compare, history=own.past), *options))


def verify(args: Namespace) -> None:
    """Score the issued forecasts, write the report and print the scores."""
    refuse_fits(args)
    for own in _each_length(args):
        folder = _report_folder(own)
        options = given(own, "start", "thresholds", "seed", "quiet", *_SUMS)
        result = be.verify(source_of(own), history=own.past, **options, **reading_options(own))
        tell(own, *result.settings["reading"], "Writing the report.")
        be.write_report(result, folder, command=own.line)
        _show_comparison(own, result)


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
    tell(args, f"Wrote the tables and figures to {args.out}.")


def compile(args: Namespace) -> None:
    """Fit, forecast and score a small synthetic archive, which fills the cache of kernels."""
    from bayes_emos.backtest.comparison import named_models

    data, models = be.simulate(days=40), named_models(args.models)
    for name, model in models.items():
        tell(args, f"Compiling {name}.")
        fitted = be.fit(data, model, draws=20, tune=20, chains=1, jobs=1, quiet=True)
        forecast = fitted.predict(data[:5])
        forecast.crps(data.obs[:5])
        if model.has_density:
            forecast.log_score(data.obs[:5])
        table_of(forecast, [0.5], [0.0])
