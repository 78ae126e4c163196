"""One morning's add to a synthetic archive of 10 runs, and to one of 1,000 that came one by one."""

import shutil
import statistics
import tempfile
from pathlib import Path

import pandas as pd
from measuring import COMMAND, run, timed

import bayes_emos as be

REPEATS = 5


def mornings(count):
    data = be.simulate(days=count + 5, stations=50, members=51, leads=[24, 48, 72], places=True)
    table = data.to_dataframe()
    issued = table["date"] - pd.to_timedelta(table["lead"], "h")
    readings = table[["date", "station", "obs"]].drop_duplicates()
    for day in readings["date"].unique()[: count + 1]:
        yield table[issued == day].drop(columns="obs"), readings[readings["date"] == day]


def archive_of(count, scratch):
    """The folder, and the files of the next morning."""
    *past, today = mornings(count)
    archive = be.Archive(scratch / f"{count}")
    for forecasts, readings in past:
        archive.add(forecasts, obs=readings)
    files = scratch / f"run-{count}.parquet", scratch / f"readings-{count}.parquet"
    for table, path in zip(today, files, strict=True):
        table.to_parquet(path, index=False)
    return archive, *files


def seconds(archive, forecasts, readings):
    """Of the command, and of the call in Python; each on a copy."""
    copy = Path(f"{archive}-copy")
    ways = (
        lambda: run(COMMAND, "add", copy, forecasts, "--obs", readings, "--quiet")[0],
        lambda: timed(lambda: be.Archive(copy).add(forecasts, obs=readings))[0],
    )
    for way in ways:
        shutil.copytree(archive, copy)
        yield way()
        shutil.rmtree(copy)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        archives = {count: archive_of(count, Path(scratch)) for count in (10, 1000)}
        times = [{n: list(seconds(*own)) for n, own in archives.items()} for _ in range(REPEATS)]
    for i, way in enumerate(("the command", "in Python")):
        few, many = (statistics.median(own[count][i] for own in times) for count in archives)
        print(f"{way}: {few:.2f} s with 10 runs, {many:.2f} s with 1,000; ratio {many / few:.2f}")
