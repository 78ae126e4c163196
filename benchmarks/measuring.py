"""What the benchmarks share. Without BAYES_EMOS_DATA they run on synthetic data."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil

import bayes_emos as be

COMMAND = str(Path(sys.executable).with_name("bayes-emos"))
ARCHIVES = os.environ.get("BAYES_EMOS_DATA")
# Each archive with the first date of its test period.
SUITE = {
    "uwme": "2003-01-01",
    "frankfurt-leads": "2015-01-01",
    "frankfurt-60-days": "2015-07-01",
    "east-africa": "2011-03-01",
    "brazil": "2018-03-01",
    "england-daily": "2006-01-01",
    "england-monthly": "2006-01-01",
    "hefs-6h": "1985-09-01",
}


def suite_archive(name):
    """The training and the test cases."""
    path = "uwme.csv" if name == "uwme" else f"archives/{name}.parquet"
    return be.read(f"{ARCHIVES}/{path}", quiet=True).split(SUITE[name])


def timed(work, repeats=1):
    """The median seconds of ``work()``, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def run(*words):
    """The seconds of a command, the peak GiB of it and its workers together, and its output."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([*map(str, words)], stdout=subprocess.PIPE, text=True)
    while True:
        try:
            output = process.communicate(timeout=0.05)[0]
            break
        except subprocess.TimeoutExpired:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                continue
    if process.returncode:
        sys.exit(f"{words} failed")
    return time.perf_counter() - start, peak / 2**30, output


def as_table(data):
    """An archive as a wide table."""
    members = pd.DataFrame(data.forecasts, columns=list(data.members))
    return data.labels().assign(obs=data.obs).join(members)


def uwme_file(scratch):
    """The UWME archive, or a synthetic one of its size and dates."""
    if ARCHIVES:
        return Path(ARCHIVES) / "uwme.csv"
    print("BAYES_EMOS_DATA is not set, so synthetic data stand in for the UWME archive.")
    data = be.simulate(days=57, stations=70, members=9)
    table = as_table(data).rename(columns=dict(zip(data.members, "abcdefghi", strict=True)))
    table["date"] = pd.to_datetime(table["date"]) - (
        pd.Timestamp("2020") - pd.Timestamp("2002-12-03")
    )
    table.to_csv(path := Path(scratch) / "synthetic.csv", index=False)
    return path
