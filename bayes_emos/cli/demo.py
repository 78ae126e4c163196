"""The command ``demo``: what a user would type, on synthetic data."""

import shutil
from argparse import Namespace
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_emos as be
from bayes_emos.cli import commands, printing
from bayes_emos.cli.options import given, parse
from bayes_emos.storage.atomic import make_folder
from bayes_emos.storage.parts import is_archive
from bayes_emos.storage.tables import write_csv

_MORNINGS = 3
_DAYS_BEFORE = 60  # for which forecasts were issued before those mornings


def _service(table: pd.DataFrame, folder: Path, run: Callable[..., None]) -> None:
    """Each morning brings that day's run, and the readings of the day before."""
    archive, fit = folder / "synthetic_archive", folder / "synthetic_fit.nc"
    if is_archive(archive):  # that of an earlier demo, whose seed may have been another
        shutil.rmtree(archive)
    past, today, gauges = (folder / f"synthetic_{n}.csv" for n in ("past", "today", "readings"))
    days = table["date"].unique()[-_MORNINGS - 1 :]
    first_issued = table["date"].unique()[-_MORNINGS - _DAYS_BEFORE]
    write_csv(table[table["date"] <= days[0]], past)
    run("add", archive, past)
    run("fit", archive, "--model", "csg-joint", "--before", first_issued, "--out", fit, "--quiet")
    outputs = ("--thresholds", "0,5,25", "--out", folder / "today.csv")
    run("predict", fit, archive, "--from", first_issued, "--keep", *outputs, "--quiet")
    for yesterday, day in pairwise(days):
        printing.show("", f"# The morning of {day}")
        write_csv(table[table["date"] == day].drop(columns="obs"), today)
        write_csv(table.loc[table["date"] == yesterday, ["date", "station", "obs"]], gauges)
        run("add", archive, today, "--obs", gauges)
        run("fit", archive, "--model", "csg-joint", "--out", fit)
        run(
            "predict", fit, archive, "--latest", "--keep", *outputs, "--page", folder / "today.html"
        )
    run("verify", archive, "--out", folder / "verification")


def demo(args: Namespace) -> None:
    """Run a few mornings of the service, and then the paper's model and comparison."""
    data, folder = be.simulate(seed=args.seed), make_folder(args.out)
    table = data.labels().assign(obs=data.obs)
    table = table.join(pd.DataFrame(data.forecasts, columns=list(data.members)))
    archive, stored, forecast = (
        folder / f"synthetic_{name}" for name in ("archive.csv", "fit.nc", "forecast.csv")
    )
    write_csv(table, archive)
    printing.show(f"Wrote a synthetic archive to {archive}.")

    def run(*words: object) -> None:
        step = parse(list(map(str, words)))
        printing.show("", f"$ {step.line}")
        vars(step).update(given(args, "jobs", "scheduler", "seed"), quiet=step.quiet or args.quiet)
        getattr(commands, step.command)(step)

    _service(table, make_folder(folder / "service"), run)
    printing.show("", "# The paper's model, and its comparison with others")
    cut = np.datetime64(data.dates[0], "D") + np.timedelta64(366, "D")
    run("fit", archive, "--before", cut, "--seed", args.seed, "--out", stored)
    outputs = ("--thresholds", "0,5,25", "--out", forecast, "--page", folder / "forecast.html")
    run("predict", stored, archive, "--from", cut, *outputs)
    run("compare", archive, "--test-from", cut, "--seed", args.seed, "--out", folder)
    printing.show(
        "",
        f"Open {folder / 'service/today.html'} for the last morning's forecast,",
        f"{folder / 'service/verification/report.html'} for the scores of those that were issued,",
        f"and {folder / 'report.html'} for the comparison.",
    )
