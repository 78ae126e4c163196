from dataclasses import replace

import numpy as np
from scipy import stats

import bayes_emos as be


def test_gev_posterior_recovers_known_coefficients():
    data = be.simulate(days=800, stations=4, members=4, seed=2)
    f = data.forecasts
    truth = {
        "alpha0": -0.3,
        "alpha[CTR]": 0.4,
        "alpha[P*]": 0.4,
        "s": -1,
        "beta0": 0.8,
        "beta1": 0.9,
        "xi": 0.2,
    }
    mean = -0.3 + 0.4 * f[:, 0] + 0.4 * f[:, 1:].mean(axis=1) - (f == 0).mean(axis=1)
    scale = 0.8 + 0.9 * np.abs(f[:, :, None] - f[:, None]).mean(axis=(1, 2))
    noise = stats.genextreme(-0.2)
    obs = np.maximum(mean + scale * (noise.rvs(len(f), random_state=1) - noise.mean()), 0)
    fit = be.fit(replace(data, obs=obs), "gev:bayes", quiet=True)
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.parameter_sd[name] < abs(value)
