"""The script that a PyMC user would write: the same priors, and PyMC's built-in gamma."""

import sys

import pandas as pd
import pymc as pm


def moments(values, forecasts):
    mu = values[0] + forecasts @ values[1:-3]
    return mu, values[-3] + values[-2] * forecasts.mean(axis=1), values[-1]


def model_of(forecasts, obs):
    """Wet and dry rows are split, which is the faster way."""
    wet, size = obs > 0, forecasts.shape[1]
    s = obs[wet].mean()
    with pm.Model() as model:
        others = pm.HalfNormal("others", [s / 2, s * s / 4, 2 * s, s / 2])
        weights = pm.Gamma("weights", 2, 2 * size, shape=size)
        values = pm.Deterministic("values", pm.math.concatenate([others[:1], weights, others[1:]]))
        mu, variance, shift = moments(values, forecasts[wet])
        gamma = pm.Gamma.dist(mu**2 / variance, mu / variance)
        pm.Potential("wet", pm.logp(gamma, obs[wet] + shift).sum())
        mu, variance, shift = moments(values, forecasts[~wet])
        pm.Potential("dry", pm.logcdf(pm.Gamma.dist(mu**2 / variance, mu / variance), shift).sum())
    return model


if __name__ == "__main__":
    archive, before, out = sys.argv[1:]
    table = pd.read_csv(archive).query("date < @before")
    with model_of(table.iloc[:, 3:].to_numpy(), table["obs"].to_numpy()):
        pm.sample(
            chains=4, random_seed=1, progressbar=False, quiet=True
        ).posterior.to_dataset().to_netcdf(out, engine="h5netcdf")
