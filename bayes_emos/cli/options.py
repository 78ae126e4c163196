"""The commands and their options. Nothing heavy is imported here, so help is quick."""

import argparse
import math
import re
import shlex
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

from bayes_emos.errors import InputError, did_you_mean

_LONGEST_WINDOW = 100_000
_SKIP_SUSPECTS = "leave stuck gauges and other suspect data out of training"


_COMPARED = "csg:bayes,csg:crps,gev:crps,bma:em,csg-joint"
MODELS = """\
models: give NAME, NAME:METHOD or a TOML file. The first method is the default.
  csg-joint  the one to forecast with, fitted to all stations, lead times and
             seasons at once: laplace, bayes
  csg        the paper's censored shifted gamma: bayes, crps, ml, laplace, gibbs
  gev        its rival, the censored GEV distribution: the same methods
  bma        its other rival, gamma Bayesian model averaging: bayes, em
  csg-plus   csg with a richer link, seasons and stations: the same methods
  logistic   censored logistic regression: bayes, laplace, ml
  idr        isotonic distributional regression
  stack      a mixture of models, weighted by cross-validation

methods: bayes samples the posterior, and laplace approximates it quickly.
crps finds the coefficients with the least error (CRPS), and ml and em those
with the highest likelihood. gibbs is a posterior that is built on the CRPS."""
_ARGUMENTS = {"demo": "", "compile": "", "add": "ARCHIVE [DATA] ", "predict": "FIT DATA "}
EXAMPLES = {
    "demo": "--out demo",
    "check": "forecasts.csv --obs gauges.csv",
    "add": "archive today.csv --obs readings.csv",
    "fit": "archive --model csg-joint --out fit.nc",
    "predict": "fit.nc archive --latest --thresholds 0,5,25 --page today.html",
    "verify": "archive --from 2026-11-01 --out november",
    "compare": "archive --models csg-joint,csg:crps --out study",
    "paper": "archive.csv --lag 2 --out paper",
    "windows": "archive.csv --lengths 20:100:5 --out windows",
    "compile": "--models csg-joint",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            hint = did_you_mean(wrong[1], re.findall(r"[\w-]+", wrong[2]))
            raise InputError(f"{message}.{hint} See `{self.prog} --help`.")
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Store(argparse.Action):
    """Stores an option's value, and loses none unseen if the option is repeated.

    Lists are joined. Of any other option the last value holds, with a warning.
    """

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        if self.dest in args.already_given:
            earlier = getattr(args, self.dest)
            if isinstance(value, list):
                value = list(dict.fromkeys([*earlier, *value]))
            elif value != earlier:
                args.warnings.append(
                    f"{self.option_strings[0]} is given more than once: {value} is used, and "
                    f"{earlier} is not."
                )
        args.already_given.add(self.dest)
        setattr(args, self.dest, value)


class _StoreSwitch(_Store, argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        super().__call__(parser, args, not str(flag).startswith("--no-"))


class _System(argparse.Action):
    """Gathers ``NAME FILE … option=value …`` by name, as ``read`` takes it."""

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        args.system = dict(args.system)
        own = args.system.setdefault(words[0], {"source": []})
        for word in words[1:]:
            if (pair := re.fullmatch(r"([a-z_-]+)=([^/]*/?[^/]*)", word)) and not Path(
                word
            ).exists():
                own[pair[1].replace("-", "_")] = {"true": True, "false": False}.get(
                    pair[2], pair[2]
                )
            else:
                own["source"].append(word)


class _CommandParser(_Parser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Store)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse here what is left over, so that the message can name this command's options."""
        options = [flag for action in self._actions for flag in action.option_strings]
        for word in takewhile("--".__ne__, args or ()):
            if re.match(r"--?[A-Za-z]", word) and (flag := word.partition("=")[0]) not in options:
                longer = [own for own in options if own.startswith(flag)]
                hint = f" Did you mean {longer[0]}?" if longer else did_you_mean(flag, options)
                raise InputError(f"There is no option {flag}.{hint} See `{self.prog} --help`.")
        begun = argparse.Namespace(already_given=set(), warnings=[])
        found, others = super().parse_known_args(args, begun)
        # `--obs gauges/*.csv` leaves all files but the first over. With nargs="+" instead, the
        # option would swallow a DATA that follows it.
        for i, word in enumerate(args):
            if others and word == "--obs" and args[i + 2 : i + 2 + len(others)] == others:
                found.obs, others = [*found.obs, *others], []
        if "data" in found:  # argparse ends a list that may be empty at the first option
            found.data, others = [*found.data, *others], []
            if not (found.data or found.system or "archive" in found):
                self.error("the following arguments are required: DATA")
        if others:
            self.error(f"unrecognized arguments: {' '.join(others)}")
        return found, others


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(version("bayes-emos"))
        parser.exit()


def _numbers(text: str, most: float, example: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        numbers = [math.nan]
    if not all(0 <= number < most for number in numbers):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of {example}")
    return list(dict.fromkeys(numbers))


def _levels(text: str) -> list[float]:
    return _numbers(text, 1.0, "levels between 0 and 1, such as 0.1,0.5,0.9")


def _amounts(text: str) -> list[float]:
    return _numbers(text, math.inf, "amounts in mm, such as 0,5,25")


def _thresholds(text: str) -> list[float | str]:
    example = "amounts in mm or percentiles, such as 0,25,p90"
    each = (
        [part] if re.fullmatch(r"p\d\d?(\.\d+)?", part) else _numbers(part, math.inf, example)
        for part in _names(text.lower())
    )
    return list(dict.fromkeys(own for part in each for own in part))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _files(path: str) -> list[str]:
    return [path]


def _lengths(text: str) -> list[int]:
    try:
        if ":" not in text:
            return [int(part) for part in text.split(",")]
        first, last, *step = map(int, text.split(":"))
        return list(range(first, min(last, _LONGEST_WINDOW) + 1, *step))
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 20:100:5 or 20,30,60") from None


def _add_lag(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--lag",
        type=int,
        metavar="DAYS",
        help="end the training so many days before the date that is forecast (default: the lead "
        "time in days, or 1)",
    )


def _add_sums(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--totals",
        type=_names,
        metavar="72h,7d",
        help="sum each run over every stretch of this length (default: the single steps)",
    )
    add(
        "--areas",
        metavar="FILE",
        help="take means over areas, from a table with the columns station, area and perhaps "
        "weight (default: single stations)",
    )
    add(
        "--history",
        type=_files,
        metavar="FILE",
        help="further past observations, from which percentiles, climatology and scenarios are "
        "learnt (default: only those in DATA)",
    )


def _add_backtest(command: argparse.ArgumentParser, models: str, out: str) -> None:
    _add_reading(command)
    add = command.add_argument
    add(
        "--models",
        type=_names,
        default=models,
        metavar="M,M",
        help="the models, with commas between (default: %(default)s)",
    )
    add(
        "--test-from",
        metavar="DATE",
        help="the first date to forecast and score (default: chosen from the data)",
    )
    _add_lag(command)
    add(
        "--calendar",
        action="store_true",
        help="count a training window in calendar days, and not in dates that have data",
    )
    add("--out", default=out, metavar="DIR", help="the folder to write to (default: %(default)s)")
    _add_running(command)
    _add_fitting(command)


def _add_reading(
    command: argparse.ArgumentParser, *, groups: bool = True, folder: bool = True
) -> None:
    kinds = "files of forecasts: tables, NetCDF, Zarr or GRIB" + "; or an archive folder" * folder
    command.add_argument("data", nargs="*", metavar="DATA", help=kinds)
    add = command.add_argument_group("further information").add_argument
    add(
        "--system",
        action=_System,
        nargs="+",
        default={},
        metavar=("NAME", "FILE"),
        help="the name and the files of a forecast system to blend, and any options for it alone "
        "such as units=inch; repeat it for each system (default: one system)",
    )
    add(
        "--predictors",
        type=_names,
        metavar="'cape,t850*'",
        help="further columns or variables for the model to use, by name or pattern (default: "
        "none)",
    )
    add(
        "--upgrade",
        dest="upgrades",
        type=_names,
        metavar="DATE",
        help="the date of the first run of a new version of the forecast model (default: none)",
    )
    add = command.add_argument_group("reading (an ordinary file needs none of these)").add_argument
    add(
        "--members",
        metavar="GLOB",
        help="the columns that are members, such as 'P*' (default: all that hold rain)",
    )
    if groups:
        add(
            "--groups",
            metavar="PATTERNS",
            help="which members share a weight, such as 'HRES;CTR;P*'; or distinct, for none "
            "(default: numbered members with one prefix)",
        )
    for role, content in {"obs": "observations", "date": "dates", "station": "stations"}.items():
        add(
            f"--{role}-column",
            metavar="NAME",
            help=f"the column with the {content} (default: found by its name)",
        )
    add(
        "--variable",
        metavar="NAME",
        help="which variable, column, sheet or R object to read (default: the one with the rain)",
    )
    for flag, dest, metavar, text in (
        (
            "--source",
            "known_source",
            "NAME",
            "the files' service, such as gsod, or a .toml file that describes it",
        ),
        ("--role", "roles", "ROLE=NAME", "what a column or dimension is, as in member=sample"),
        ("--where", "where", "NAME=VALUE", "the rows or coordinates to keep, as in element=PRCP"),
    ):
        text += "; repeat it for more (default: as the files show)"
        add(flag, dest=dest, action="append", metavar=metavar, help=text)
    add(
        "--from-name",
        metavar="PATTERN",
        help="take the {station}, {member}, {run} or {lead} from the files' names, as in "
        "'{station}.csv' (default: only if the files would otherwise clash)",
    )
    add(
        "--units",
        help="the unit of the forecasts, such as m, 0.01inch or mm/h (default: as the file says, "
        "or mm)",
    )
    add(
        "--accumulated",
        action=_StoreSwitch,
        help="whether the amounts are running totals since the start of the run (default: as the "
        "file says)",
    )
    add(
        "--period",
        metavar="24h",
        help="sum the steps to totals of this length, or to calendar months with 'month' (default: "
        "the steps as they are)",
    )
    add(
        "--leads",
        type=_names,
        metavar="24,48",
        help="the lead times to keep, in hours or as 3d (default: all)",
    )
    add(
        "--obs",
        type=_files,
        metavar="FILE",
        help="a file of observations, which are matched to the forecasts by time and place; repeat "
        "it for more files (default: those in DATA)",
    )
    add(
        "--obs-units",
        metavar="UNITS",
        help="the unit of the observations (default: as the file says, or mm)",
    )
    add(
        "--obs-shift",
        metavar="24h",
        help="move the observations' times by this much; -24h suits a gauge whose date is that of "
        "the morning after the rain (default: 0h)",
    )
    add(
        "--point",
        metavar="LAT,LON",
        help="read a grid at the point nearest to this (default: everywhere)",
    )
    add(
        "--stations",
        type=_files,
        metavar="FILE",
        help="a table of stations with their coordinates and any heights; a grid is read there "
        "(default: those of --obs)",
    )
    add(
        "--date-order",
        choices=("dmy", "mdy", "ymd"),
        help="the order of day, month and year, for dates such as 03/04/2020 (default: as the "
        "column shows; if it does not, the file is refused)",
    )
    add(
        "--encoding",
        metavar="NAME",
        help="the encoding of a text file that is not Unicode, such as cp1250 (default: a guess)",
    )
    add(
        "--trust-units",
        action="store_true",
        help="go on although the mean forecast and the mean observation differ over tenfold",
    )
    add("--max-cases", type=int, metavar="N", help="refuse more cases (default: 50 million)")
    add("--max-members", type=int, metavar="N", help="refuse more members (default: 1000)")
    add(
        "--max-gib",
        type=float,
        metavar="N",
        help="refuse input that unpacks to more GiB (default: 64)",
    )


def _add_running(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("running").add_argument
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="the seed of all random numbers (default: 0)",
    )
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="the number of cores to use; it does not change the result (default: all)",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="work on the Dask cluster whose scheduler has this address (default: this machine)",
    )


def _add_fitting(command: argparse.ArgumentParser) -> None:
    poolings = ("regional", "local", "clustered", "partial")
    command.add_argument(
        "--pooling",
        choices=poolings,
        help="whether the stations share one set of coefficients, have one each, have one for each "
        "cluster, or share one and add an effect each (default: the model's)",
    )
    command.add_argument(
        "--dependence",
        choices=("dates", "none"),
        help="with dates, a posterior is widened because the cases of a date share their weather "
        "(default: the model's)",
    )
    add = command.add_argument_group("sampling (methods bayes, gibbs and laplace)").add_argument
    add("--draws", type=int, metavar="N", help="draws to keep from each chain (default: 1000)")
    add("--tune", type=int, metavar="N", help="warm-up draws of each chain (default: 400)")
    add("--chains", type=int, metavar="N", help="number of chains (default: 4)")
    add(
        "--target-accept",
        type=float,
        metavar="P",
        help="raise this towards 1 if draws diverge (default: 0.95)",
    )
    add(
        "--sampler",
        choices=("nutpie", "pymc"),
        help="pymc runs pm.sample, which gives the same posterior more slowly (default: nutpie)",
    )


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that have a value, so that the library's defaults hold."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="bayes-emos",
        description="Turn ensemble precipitation forecasts into calibrated probabilities.",
        epilog="Start with `bayes-emos demo`, or with `bayes-emos check FILE` on your own data.\n"
        f"`bayes-emos COMMAND --help` lists a command's options.\n\n{MODELS}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=_CommandParser
    )

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
        layout["description"] = f"{summary}\n\nFor example:\n  bayes-emos {name} {EXAMPLES[name]}"
        layout["usage"] = f"bayes-emos {name} {_ARGUMENTS.get(name, 'DATA ')}[options]"
        made = commands.add_parser(name, help=summary, epilog=epilog, allow_abbrev=False, **layout)
        made.add_argument(
            "--quiet",
            action="store_true",
            help="show no progress or notes; warnings are still shown",
        )
        return made

    demo = command(
        "demo", "Run a few mornings of the service, and a comparison, on synthetic data."
    )
    demo.add_argument(
        "--out", default="demo", metavar="DIR", help="the folder to write to (default: demo)"
    )
    _add_running(demo)

    check = command("check", "Say what some files hold, how they were read, and what looks wrong.")
    _add_reading(check)
    check.add_argument("--json", action="store_true", help="print the result as JSON, for scripts")

    grow = command("add", "Add runs and readings to an archive folder, or make one.")
    grow.add_argument(
        "archive", metavar="ARCHIVE", help="the archive folder; it is made if it is new"
    )
    _add_reading(grow, folder=False)
    grow.add_argument("--json", action="store_true", help="print the result as JSON, for scripts")

    fit = command("fit", "Fit a model to past forecasts and observations, and store it.", MODELS)
    _add_reading(fit)
    add = fit.add_argument
    add(
        "--model",
        help="one of the models below; to forecast, use csg-joint (default: csg:bayes, the "
        "paper's)",
    )
    add(
        "--pool-leads",
        action="store_true",
        help="make one fit for all lead times, as csg-joint always does",
    )
    add(
        "--from",
        dest="start",
        metavar="DATE",
        help="train on the dates from this one on (default: all)",
    )
    add("--before", metavar="DATE", help="train on the dates before this one (default: all)")
    add(
        "--last",
        metavar="90d",
        help="train on only this much time, up to the last observation (default: all)",
    )
    add("--skip-suspects", action="store_true", help=_SKIP_SUSPECTS)
    add(
        "--start",
        dest="earlier_fit",
        metavar="FIT",
        help="begin at this earlier fit, which gives nearly the same answer sooner; if it is "
        "missing, a note says so (default: none)",
    )
    add("--out", default="fit.nc", metavar="FILE", help="the fit file (default: fit.nc)")
    add("--page", metavar="FILE", help="also draw what was learnt, as an HTML page (default: none)")
    add("--json", action="store_true", help="print the result as JSON, for scripts")
    _add_running(fit)
    _add_fitting(fit)

    predict = command("predict", "Turn new forecasts into probabilities, with a stored fit.")
    add = predict.add_argument
    add("fit", metavar="FIT", help="a file written by `bayes-emos fit`")
    _add_reading(predict, groups=False)
    add(
        "--from",
        dest="start",
        metavar="DATE",
        help="forecast the dates from this one on (default: all)",
    )
    add("--latest", action="store_true", help="forecast only the newest run")
    add(
        "--keep",
        action="store_true",
        help="also store the forecast in the archive, for verify to score later",
    )
    add(
        "--quantiles",
        type=_levels,
        default="0.1,0.5,0.9",
        help="the levels of the quantiles to give (default: %(default)s)",
    )
    add(
        "--thresholds",
        type=_thresholds,
        default="0,5",
        help="give the chance of more than these amounts in mm, or than percentiles of the local "
        "climate such as p90 (default: %(default)s)",
    )
    _add_sums(predict)
    add(
        "--draws",
        type=int,
        metavar="N",
        help="average the forecasts of so many posterior draws (default: a quick approximation to "
        "all)",
    )
    add(
        "--credible",
        type=float,
        metavar="LEVEL",
        help="add a credible interval at this level, such as 0.9, to each column (default: none)",
    )
    add(
        "--scenarios",
        action="store_true",
        help="add scenarios: calibrated members with a realistic pattern in time and space",
    )
    add(
        "--coupling",
        choices=("ecc", "schaake", "gaussian"),
        help="where the scenarios get their pattern: from the raw members, from past observations, "
        "or from the fit (default: ecc, or gaussian with --scenario-count)",
    )
    add(
        "--scenario-count",
        dest="size",
        type=int,
        metavar="N",
        help="the number of scenarios (default: one for each member, or 100 for gaussian)",
    )
    add(
        "--out",
        default="forecast.csv",
        metavar="FILE",
        help="a .csv, .parquet, .nc or .zarr file, or - for standard output (default: "
        "forecast.csv)",
    )
    add("--page", metavar="FILE", help="also write an HTML page to look at (default: none)")
    _add_running(predict)

    verify = command("verify", "Score the forecasts that were issued, and write a report.")
    _add_reading(verify, groups=False)
    add = verify.add_argument
    add("--from", dest="start", metavar="DATE", help="the first date to verify (default: all)")
    add(
        "--thresholds",
        type=_amounts,
        help="the amounts in mm whose chances are scored (default: chosen from the data)",
    )
    _add_sums(verify)
    add(
        "--out",
        default="verification",
        metavar="DIR",
        help="the folder to write to (default: %(default)s)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="the seed of all random numbers (default: 0)",
    )

    compare = command(
        "compare", "Test models against each other on past data, and write a report.", MODELS
    )
    _add_backtest(compare, _COMPARED, "study")
    add = compare.add_argument
    add(
        "--window",
        type=int,
        metavar="N",
        help="refit for each date, on the N dates before it (default: one fit, which is tested on "
        "the last third of the dates)",
    )
    add(
        "--pool-leads",
        action="store_true",
        help="make one fit for all lead times, as csg-joint always does",
    )
    add("--skip-suspects", action="store_true", help=_SKIP_SUSPECTS)
    add(
        "--warm-start",
        action="store_true",
        help="begin each window's point estimate at that of the day before",
    )
    add(
        "--thresholds",
        type=_amounts,
        help="the amounts in mm whose chances are scored (default: chosen from the data)",
    )
    _add_sums(compare)

    paper = command("paper", "Repeat the study of Baran and Nemoda on an archive.")
    _add_reading(paper)
    add = paper.add_argument
    add(
        "--window",
        type=int,
        metavar="N",
        help="the number of calendar days to train on (default: the best of --lengths)",
    )
    add(
        "--lengths",
        type=_lengths,
        metavar="FROM:TO:STEP",
        help="the windows to try, in days (default: 20:100:5)",
    )
    add(
        "--test-from", metavar="DATE", help="the first date to verify (default: the first possible)"
    )
    _add_lag(paper)
    add(
        "--thresholds",
        type=_amounts,
        help="the amounts in mm whose chances are scored (default: chosen from the data)",
    )
    add(
        "--out",
        default="paper",
        metavar="DIR",
        help="the folder to write to (default: %(default)s)",
    )
    _add_running(paper)

    windows = command("windows", "Find how long the training window should be.", MODELS)
    _add_backtest(windows, "csg:crps", "windows")
    add = windows.add_argument
    add(
        "--lengths",
        type=_lengths,
        metavar="FROM:TO:STEP",
        help="the windows to try, in days (default: 20:100:5)",
    )
    add(
        "--most-dates",
        type=int,
        metavar="N",
        help="score at most so many dates, spread evenly (default: 500)",
    )

    ahead = command("compile", "Compile for this CPU now, so that no later run waits.", MODELS)
    add = ahead.add_argument
    add(
        "--models",
        type=_names,
        default=_COMPARED,
        metavar="M,M",
        help="the models, with commas between (default: %(default)s)",
    )
    return top


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The options of a command line, and the ``line`` itself."""
    joined: list[str] = []
    for word in words:  # argparse would take -33.9,151.2 or -24h for an option
        signed = joined[-1:] in (["--point"], ["--obs-shift"])
        joined.append(f"{joined.pop()}={word}" if signed else word)
    given = argparse.Namespace(line=shlex.join(["bayes-emos", *words]), words=list(words))
    return _parser().parse_args(joined, given)
