"""Time csg-joint on the real archives in BAYES_EMOS_DATA, and on a synthetic network."""

import warnings
from tempfile import TemporaryDirectory

from measuring import ARCHIVES, COMMAND, SUITE, run, suite_archive, timed

import bayes_emos as be


def seconds_to_fit(name, train):
    seconds, fit = timed(lambda: be.fit(train, "csg-joint", quiet=True))
    size = f"{len(train):,} cases, {len(fit.parameter_sd):,} coefficients"
    print(f"{name:<20}{size:<40}{seconds:6.1f} s  converged: {fit.converged}", flush=True)


def main():
    warnings.simplefilter("ignore")
    be.fit(be.simulate(days=30), "csg-joint", quiet=True)  # so that no compiling is timed
    for stations in (500, 2000):
        seconds_to_fit("synthetic", be.simulate(days=30, stations=stations, places=True))
    if not ARCHIVES:
        return
    for name in SUITE:
        seconds_to_fit(name, suite_archive(name)[0])
    with TemporaryDirectory() as scratch:
        archive = f"{ARCHIVES}/archives/brazil-45-days.parquet"
        options = ["--model", "csg-joint", "--quiet", "--out", f"{scratch}/fit.nc"]
        seconds, gib, _ = run(COMMAND, "fit", archive, *options)
    print(f"The fit command, brazil-45-days: {seconds:.1f} s, {gib:.2f} GiB (60 s, 2 GiB)")


if __name__ == "__main__":
    main()
