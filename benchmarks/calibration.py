"""Whether the posterior's intervals can be trusted, on synthetic data with known coefficients."""

import warnings

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from scipy import stats

import bayes_emos as be

# Priors that do not depend on the data, as simulation-based calibration needs.
GAMMAS = {"a0": (4, 6), "a": (6, 30), "b0": (4, 4), "b1": (6, 2), "delta": (4, 5)}
PRIORS = {name: be.priors.Gamma(*values) for name, values in GAMMAS.items()}
TRUTH = np.array([0.6, 0.2, 0.9, 3.0, 0.8])


def observed(truth, days, stations, correlation, rng):
    """Cases from the paper's model, whose same-day errors share a Gaussian copula."""
    forecasts = be.simulate(days=days, stations=stations, members=4, seed=rng)
    a0, a, b0, b1, delta = truth
    mu = a0 + a * forecasts.forecasts.sum(axis=1)
    variance = b0 + b1 * forecasts.forecasts.mean(axis=1)
    shared, own = rng.normal(size=(days, 1)), rng.normal(size=(days, stations))
    levels = stats.norm.cdf(correlation**0.5 * shared + (1 - correlation) ** 0.5 * own).ravel()
    obs = np.maximum(stats.gamma.ppf(levels, mu**2 / variance, -delta, variance / mu), 0)
    return be.EnsembleData.from_arrays(forecasts.forecasts, obs, dates=forecasts.dates)


def posterior_draws(data, model, seed):
    with warnings.catch_warnings(action="ignore"):
        fit = be.fit(data, model, seed=seed, chains=1, draws=495, tune=200, jobs=1, quiet=True)
    return np.column_stack([fit.idata.posterior[name].to_numpy().ravel() for name in GAMMAS])


def ranks(seed):
    """Where coefficients drawn from the priors fall among 99 draws of their posterior."""
    rng = np.random.default_rng(seed)
    truth = np.array([rng.gamma(shape, 1 / rate) for shape, rate in GAMMAS.values()])
    draws = posterior_draws(observed(truth, 40, 3, 0.0, rng), be.CSG(priors=PRIORS), seed)
    return (draws[::5] < truth).sum(axis=0)


def uniformity(found):
    """For each coefficient, the p-value of a chi-squared test of its ranks in ten bins."""
    return [
        stats.chisquare(np.bincount(own // 10, minlength=10)).pvalue for own in np.transpose(found)
    ]


def held(seed, method, dependence, correlation):
    data = observed(TRUTH, 60, 20, correlation, np.random.default_rng(seed))
    if method == "bootstrap":
        draws = be.uncertainty.bootstrap(data, seed=seed, jobs=1, quiet=True).parameters
    else:
        draws = posterior_draws(data, be.CSG(method=method, dependence=dependence), seed)
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return (low < TRUTH) & (high > TRUTH)


def main():
    workers = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    p_values = uniformity(list(workers.map(ranks, range(1000))))
    print("Simulation-based calibration, 1,000 replications: p of uniform ranks")
    print(pd.Series(p_values, list(GAMMAS)).round(3).to_string())
    print("Passes." if min(p_values) > 0.05 / len(GAMMAS) else "FAILS.", flush=True)

    print("Share of 90% intervals that hold the truth: archives of 60 dates and 20 stations")
    for *key, count in [
        ("laplace", "dates", 0.4, 400),
        ("laplace", "none", 0.4, 400),
        ("bayes", "dates", 0.4, 400),
        ("bayes", "none", 0.4, 100),
        ("bayes", "none", 0.0, 100),
        ("gibbs", "none", 0.4, 100),
        ("bootstrap", "none", 0.4, 100),
    ]:
        futures = [workers.submit(held, seed, *key) for seed in range(count)]
        shares = np.mean([future.result() for future in futures], axis=0)
        print(*key, count, dict(zip(GAMMAS, shares.round(2).tolist(), strict=True)), flush=True)


if __name__ == "__main__":
    main()
