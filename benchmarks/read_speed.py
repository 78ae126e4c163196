"""Read a synthetic CSV archive beside ``pandas.read_csv``, and GRIB among other fields."""

import sys
import timeit
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from measuring import as_table, grib_message, run
from pyarrow import csv

import bayes_emos as be

TIMED = """
import sys, time, pandas, bayes_emos.readers.reader, bayes_emos as be
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""


def measured(call):
    """The best of three runs: seconds without the imports, and the process's peak GiB."""
    runs = (run(sys.executable, "-c", TIMED.format(call)) for _ in range(3))
    return min((float(output), gib) for _, gib, output in runs)


def grib_times(scratch):
    """Seconds for 10 members and 4 steps at one degree: alone, and among 79 other parameters."""
    field, issued = np.random.default_rng(0).gamma(0.5, 4, (90, 360)), pd.Timestamp("2024-01-01")
    others = b"".join(
        grib_message(field, issued, (0, 6), bitsPerValue=12, parameterCategory=c, parameterNumber=n)
        for c, n in [(i % 8, 10 + i // 8) for i in range(79)]
    )
    rain = [
        grib_message(field, issued, (end - 6, end), bitsPerValue=12, number=member)
        for member in range(10)
        for end in (6, 12, 18, 24)
    ]
    for between in (b"", others):
        (path := Path(scratch, "a.grib2")).write_bytes(b"".join(between + own for own in rain))
        yield min(timeit.repeat(lambda p=path: be.read(p, period=24, point=(50, 9)), number=1))


def main():
    with TemporaryDirectory() as scratch:
        table = pa.Table.from_pandas(as_table(be.simulate(days=1000, stations=1000, members=51)))
        small, large = Path(scratch, "small.csv"), Path(scratch, "large.csv")
        csv.write_csv(table[:100_000], small)
        csv.write_csv(table, large)
        tenth, _ = measured(f"be.read('{small}', quiet=True)")
        ours, gib = measured(f"be.read('{large}', quiet=True)")
        bare, _ = measured(f"pandas.read_csv('{large}')")
        alone, among = grib_times(scratch)
    print(f"GRIB with 80 variables: {among:.3f} s, {among / alone:.2f} times its rain (target 1.5)")
    print(f"A million cases: {ours:.2f} s, {ours / bare:.2f} times pandas.read_csv (target 1.5)")
    print(f"  peak {gib:.2f} GiB, {gib * 2**30 / 8 / 51e6:.2f} times the array (target 3)")
    print(f"  {ours / tenth:.1f} times the time of a tenth of the rows (target 11)")


if __name__ == "__main__":
    main()
