"""Time the fits and the CRPS beside plain baselines, on the UWME training set."""

import os
import statistics
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import arviz as az
import numpy as np
import nutpie
import plain_pymc
import scoringrules
from measuring import COMMAND, run, timed, uwme_file
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import bayes_emos as be
from bayes_emos.data.suspects import find_suspects
from bayes_emos.engines import nutpie_sampler

BEFORE = "2003-01-01"


def show(name, ours, theirs, ratio, target):
    print(f"{name:<22}{ours:<34}{theirs:<34}ratio {ratio:6.1f} (target {target})", flush=True)


def point_fits(train):
    def crps_of(values):
        mu, variance, shift = plain_pymc.moments(values, train.forecasts)
        shape, scale = mu**2 / variance, variance / mu
        return scoringrules.crps_csg0(
            train.obs, shape=shape, scale=scale, shift=shift, backend="numpy"
        ).mean()

    start = be.CSG().objective(train).coefficients.start
    theirs, found = timed(
        lambda: minimize(crps_of, start, method="L-BFGS-B", bounds=[(1e-6, None)] * start.size), 5
    )
    ours, fit = timed(lambda: be.fit(train, "csg:crps"), 101)
    results = (
        f"{1e3 * ours:.1f} ms, CRPS {fit.train_crps:.5f}",
        f"{1e3 * theirs:.0f} ms, CRPS {found.fun:.5f}",
    )
    show("csg:crps", *results, theirs / ours, 150)
    search, _ = timed(lambda: find_suspects(train), 101)
    rest = f"{1e3 * (ours - search):.1f} ms", f"the search takes {1e3 * search:.1f} ms"
    show("without the suspects", *rest, theirs / (ours - search), 150)
    for name, target in {"gev:crps": "within 5", "bma:em": "within 20"}.items():
        seconds, _ = timed(lambda name=name: be.fit(train, name), 31)
        show(name, f"{1e3 * seconds:.1f} ms", "csg:crps", seconds / ours, target)


def posteriors(train):
    ours, fit = timed(lambda: be.fit(train, seed=1, quiet=True), 3)
    compiled = nutpie.compile_pymc_model(
        plain_pymc.model_of(train.forecasts, train.obs)
    )  # not timed
    theirs, trace = timed(lambda: nutpie.sample(compiled, chains=4, seed=1, progress_bar=False))
    rates = fit.diagnostics["min_ess_bulk"] / ours, float(az.ess(trace)["values"].min()) / theirs
    results = (
        f"{seconds:.1f} s, {rate:.0f} ESS/s"
        for seconds, rate in zip((ours, theirs), rates, strict=True)
    )
    show("csg:bayes", *results, rates[0] / rates[1], 10)
    with patch.object(nutpie_sampler, "sample_directly", nutpie_sampler.sample_through_python):
        public, _ = timed(lambda: be.fit(train, seed=1, quiet=True), 3)
    show("direct hand-over", f"{ours:.1f} s", f"{public:.1f} s through Python", public / ours, 1)
    through_pymc, other = timed(lambda: be.fit(train, seed=1, sampler="pymc", quiet=True))
    gap = max(
        abs(other.parameters[k] - fit.parameters[k]) / sd for k, sd in fit.parameter_sd.items()
    )
    theirs = f"{through_pymc:.1f} s, means within {gap:.2f} sd"
    show("against sampler=pymc", f"{ours:.1f} s", theirs, through_pymc / ours, 1)


def million_scores(train):
    cases = train[np.resize(np.arange(len(train)), 10**6)]
    forecast = be.fit(train, "csg:crps").predict(cases)
    parameters, theirs = (
        {key: getattr(forecast.distribution, key) for key in ("shape", "scale", "shift")},
        {},
    )
    with threadpool_limits(1):
        ours, scores = timed(lambda: forecast.crps(cases.obs), 5)
        for backend in ("numpy", "numba"):
            theirs[backend], values = timed(
                lambda b=backend: scoringrules.crps_csg0(cases.obs, **parameters, backend=b), 3
            )
            np.testing.assert_allclose(scores, values, atol=1e-8)
    best = min(theirs, key=theirs.get)
    show(
        "a million CRPS",
        f"{1e3 * ours:.0f} ms",
        f"{1e3 * theirs[best]:.0f} ms, {best}",
        theirs[best] / ours,
        5,
    )


def whole_commands(archive, out):
    commands = (
        [COMMAND, "fit", archive, "--before", BEFORE, "--quiet", "--out", out],
        [sys.executable, plain_pymc.__file__, archive, BEFORE, out],
    )
    (ours, gib, _), (theirs, _, _) = (
        [run(*words), run(*words)][1] for words in commands
    )  # the first warms the caches
    show("the fit command", f"{ours:.1f} s, {gib:.2f} GiB", f"{theirs:.1f} s", theirs / ours, 4)


def over_the_floor(archive, scratch):
    """Whole commands, each in turn with a process that only imports what any fit needs."""
    floor = [sys.executable, "-c", "import numba, pandas, scipy.optimize"]
    fit = [COMMAND, "fit", archive, "--before", BEFORE, "--quiet", "--out", f"{scratch}/fit.nc"]

    def cold():
        with TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
            return run(*fit)

    for name, work, repeats, target in (
        ("fit csg:crps", lambda: run(*fit, "--model", "csg:crps"), 9, "within 1.8"),
        ("fit csg:bayes", lambda: run(*fit), 5, "within 4"),
        ("with an empty cache", cold, 3, "within 15"),
    ):
        pairs = [(work()[0], run(*floor)[0]) for _ in range(repeats)]
        ours, least = map(statistics.median, zip(*pairs, strict=True))
        show(name, f"{ours:.2f} s", f"floor {least:.2f} s", ours / least, target)


def forecasts(train, test):
    cases = test[np.resize(np.arange(len(test)), 100_000)]
    levels, amounts = [[0.1], [0.25], [0.5], [0.75], [0.9]], [[0], [1], [5], [10], [25]]

    def seconds(fit):
        def work():
            forecast = fit.predict(cases)
            return forecast.quantile(levels), forecast.exceedance(amounts)

        return timed(work, 5)[0]

    posterior = be.fit(train, quiet=True)
    ours, point = seconds(posterior), seconds(be.fit(train, "csg:crps"))
    few, whole = (posterior.predict(test, draws=n).exceedance(amounts) for n in (None, 4000))
    result = f"{ours:.2f} s, within {np.abs(few - whole).max():.4f}"
    show("100,000 forecasts", result, f"point fit {point:.2f} s", ours / point, "within 8")


def main():
    with TemporaryDirectory() as scratch:
        archive = uwme_file(scratch)
        train, test = be.read(archive).split(BEFORE)
        point_fits(train)
        million_scores(train)
        posteriors(train)
        forecasts(train, test)
        over_the_floor(archive, scratch)
        whole_commands(archive, Path(scratch, "fit.nc"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", be.DataWarning)
    main()
