"""What the benchmarks share. Without BAYES_EMOS_DATA they run on synthetic data."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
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
    "east-africa-mogreps": "2011-03-01",  # from here on, those that had no part in the model's form
    "monsoon": "2003-01-01",
    "quebec": "2016-01-01",
}


def suite_archive(name):
    """The training and the test cases."""
    path = "uwme.csv" if name == "uwme" else f"archives/{name}.parquet"
    return be.read(f"{ARCHIVES}/{path}", quiet=True).split(SUITE[name])


def network(stations, days=100):
    """Synthetic stations with five lead times and 51 members."""
    leads = [24, 48, 72, 96, 120]
    return be.simulate(days=days, stations=stations, leads=leads, places=True, members=51)


def heavy_rain_score(forecast, obs, train):
    """The mean CRPS from the 85th percentile of the wet training amounts up to seven times that."""
    least = np.quantile(train.obs[train.obs > 0], 0.85)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    amounts = least * 7 ** ((nodes + 1) / 2)
    brier = ((forecast.exceedances(amounts) - (obs > amounts[:, None])) ** 2).mean(axis=1)
    return brier @ (weights * amounts) * np.log(7) / 2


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


def grib_message(field, issued, hours, *, edition=2, **keys):
    """Precipitation in mm over a range of ``hours``, on a grid of whole degrees from 51 N, 1 W."""
    import eccodes

    rows, columns = field.shape
    message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    template = keys.pop("productDefinitionTemplateNumber", 11 if "number" in keys else 8)
    usual = {
        **({"centre": keys.pop("centre", "kwbc")} if edition == 2 else {}),
        **({"productDefinitionTemplateNumber": template} if edition == 2 else {}),
        "paramId": 228228 if edition == 2 else 228,
        **({"stepType": "accum"} if edition == 2 else {}),
        "dataDate": int(f"{issued:%Y%m%d}"),
        "dataTime": 100 * issued.hour,
        "stepRange": "-".join(map(str, hours)),
        "Ni": columns,
        "Nj": rows,
        "bitsPerValue": 30,
        "latitudeOfFirstGridPointInDegrees": 51,
        "latitudeOfLastGridPointInDegrees": 52 - rows,
        "longitudeOfFirstGridPointInDegrees": 359,
        "longitudeOfLastGridPointInDegrees": (columns - 2) % 360,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    }
    for key, value in (usual | keys).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, field.ravel() / (1 if edition == 2 else 1000))
    content = eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return content
