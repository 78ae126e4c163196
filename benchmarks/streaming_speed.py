"""Time csg-joint on archives of one and of ten million synthetic cases, and on a local cluster.

Making the archives takes several minutes and 14 GiB. With a folder as the argument, they are kept
there for the next run.
"""

import re
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from distributed import Client, LocalCluster
from measuring import COMMAND, network, run

import bayes_emos as be

MILLION = 1_000_000


def archive_of(days, folder):
    if not (path := folder / f"archive-{days}-days").exists():
        data = network(2000, days)
        for start in range(0, len(data), MILLION):
            be.Archive(path).add(data[start : start + MILLION].to_dataframe(), quiet=True)
    return path


def fit(archive, out, *more):
    return run(COMMAND, "fit", archive, "--model", "csg-joint", "--quiet", "--out", out, *more)[:2]


def peak_gib():
    """Of this process alone. ``getrusage`` would include the peak of the one that started it."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20


def main(folder):
    small, large = (archive_of(days, folder) for days in (100, 1000))
    local, remote = folder / "local.nc", folder / "remote.nc"
    run(COMMAND, "compile", "--quiet", "--models", "csg-joint")
    once, gib = fit(small, local)
    print(f"A million cases: {once:.0f} s, {gib:.2f} GiB", flush=True)
    seconds, gib = fit(large, local)
    print(
        f"Ten million: {seconds:.0f} s, which is {seconds / once:.1f} times as long (target 11), "
        f"and {gib:.2f} GiB (8)",
        flush=True,
    )
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as own, Client(own) as client:
        seconds, gib = fit(large, remote, "--scheduler", own.scheduler_address)
        workers = " and ".join(f"{peak:.1f}" for peak in client.run(peak_gib).values())
    is_same = be.load(local).parameters == be.load(remote).parameters
    print(
        f"On two workers: {seconds:.0f} s, {gib:.2f} GiB for the command (target 1) and {workers} "
        f"for the workers. The coefficients are {'the same' if is_same else 'NOT the same'}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        main(Path("".join(sys.argv[1:]) or scratch))
