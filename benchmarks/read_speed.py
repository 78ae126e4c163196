"""Read a synthetic CSV archive of 51 members, beside a bare ``pandas.read_csv``."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
from measuring import as_table, run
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


def main():
    with TemporaryDirectory() as scratch:
        table = pa.Table.from_pandas(as_table(be.simulate(days=1000, stations=1000, members=51)))
        small, large = Path(scratch, "small.csv"), Path(scratch, "large.csv")
        csv.write_csv(table[:100_000], small)
        csv.write_csv(table, large)
        tenth, _ = measured(f"be.read('{small}', quiet=True)")
        ours, gib = measured(f"be.read('{large}', quiet=True)")
        bare, _ = measured(f"pandas.read_csv('{large}')")
    print(f"A million cases: {ours:.2f} s, {ours / bare:.2f} times pandas.read_csv (target 1.5)")
    print(f"  peak {gib:.2f} GiB, {gib * 2**30 / 8 / 51e6:.2f} times the array (target 3)")
    print(f"  {ours / tenth:.1f} times the time of a tenth of the rows (target 11)")


if __name__ == "__main__":
    main()
