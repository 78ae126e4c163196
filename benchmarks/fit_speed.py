"""Time the two main fits beside plain baselines, in one run.

Uses the UWME training set if BAYES_EMOS_DATA names the folder of archives, else synthetic data.
"""

import os
import resource
import sys
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import scoringrules
from measuring import timed
from scipy.optimize import minimize

import bayes_emos as be
from bayes_emos.inference.training import Training


def moments(values, forecasts):
    mu = values[0] + forecasts @ values[1:-3]
    return mu, values[-3] + values[-2] * forecasts.mean(axis=1), values[-1]


def crps_of(values, train):
    mu, variance, shift = moments(values, train.forecasts)
    return scoringrules.crps_csg0(
        train.obs, shape=mu**2 / variance, scale=variance / mu, shift=shift, backend="numpy"
    ).mean()


def builtin_gamma_model(training):
    """The same priors, and the likelihood from PyMC's gamma with wet and dry rows split."""
    train, wet = training.data, training.data.obs > 0
    with pm.Model() as model:
        values = pm.HalfNormal("values", [prior.sigma for prior in training.priors])
        mu, variance, shift = moments(values, train.forecasts[wet])
        gamma = pm.Gamma.dist(mu**2 / variance, mu / variance)
        pm.Potential("wet", pm.logp(gamma, train.obs[wet] + shift).sum())
        mu, variance, shift = moments(values, train.forecasts[~wet])
        pm.Potential("dry", pm.logcdf(pm.Gamma.dist(mu**2 / variance, mu / variance), shift).sum())
    return model


def compare_point_fits(training):
    train, start = training.data, training.start
    be.fit(train, "csg:crps")
    ours, fit = timed(lambda: be.fit(train, "csg:crps"), repeats=21)
    bounds = [(1e-6, None)] * start.size
    theirs, result = timed(
        lambda: minimize(crps_of, start, (train,), method="L-BFGS-B", bounds=bounds), repeats=3
    )
    print(f"csg:crps                {ours:8.4f} s   CRPS {fit.train_crps:.5f}")
    print(f"scoringrules, L-BFGS-B  {theirs:8.4f} s   CRPS {result.fun:.5f}")
    print(f"  ratio {theirs / ours:.0f} (target 40)")


def compare_posteriors(training):
    train = training.data
    be.fit(train, quiet=True)
    ours, fit = timed(lambda: be.fit(train, seed=1, quiet=True), repeats=3)
    summary = fit.summary()
    print(f"Peak memory before the PyMC baseline: {peak_gib():.2f} GiB (target 1.5)")

    compiled = nutpie.compile_pymc_model(builtin_gamma_model(training))  # not timed
    theirs, trace = timed(lambda: nutpie.sample(compiled, chains=4, seed=1, progress_bar=False))
    rows = {
        "csg:bayes": (ours, summary["min_ess_bulk"], list(fit.parameters.values())),
        "built-in gamma, nutpie": (
            theirs,
            float(az.ess(trace)["values"].min()),
            trace.posterior["values"].mean(("chain", "draw")).to_numpy(),
        ),
    }
    for name, (seconds, ess, mean) in rows.items():
        print(
            f"{name:<24}{seconds:8.4f} s   least bulk ESS {ess:.0f}, {ess / seconds:.0f}/s   "
            f"CRPS at the posterior mean {crps_of(np.array(mean), train):.5f}"
        )
    our_rate, their_rate = (ess / seconds for seconds, ess, _ in rows.values())
    print(f"  ratio {our_rate / their_rate:.1f} (target 3)")


def peak_gib():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def main():
    if folder := os.environ.get("BAYES_EMOS_DATA"):
        name, train = "UWME", be.read(Path(folder) / "uwme.csv").split("2003-01-01")[0]
    else:
        name, train = "Synthetic", be.simulate(days=330, members=9)
    train = be.EnsembleData.from_arrays(train.forecasts, train.obs, groups="distinct")
    print(f"{name} training set: {len(train):,} cases, {os.cpu_count()} cores")
    training = Training.prepare(train, be.CSG())
    compare_point_fits(training)
    compare_posteriors(training)
    print(f"Peak memory of the whole run: {peak_gib():.2f} GiB")


if __name__ == "__main__":
    main()
