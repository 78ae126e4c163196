import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_emos as be


def test_gev_link_is_scheuerers(synthetic):
    fit = be.fit(synthetic, "gev:crps")
    p, f = fit.parameters, synthetic.forecasts
    mean = p["alpha0"] + p["alpha[CTR]"] * f[:, 0] + p["alpha[P*]"] * f[:, 1:].mean(axis=1)
    mean += p["s"] * (f == 0).mean(axis=1)
    scale = p["beta0"] + p["beta1"] * np.abs(f[:, :, None] - f[:, None]).mean(axis=(1, 2))
    location = mean - scale * (special.gamma(1 - p["xi"]) - 1) / p["xi"]
    expected = stats.genextreme.cdf(2.0, -p["xi"], location, scale)
    assert_allclose(fit.predict(synthetic).cdf(2.0), expected, atol=1e-10)


EVERYTHING = be.CSGPlus(
    power=True,
    wet_share=True,
    harmonics=1,
    predictors=("height",),
    station_effects=("forecast", "mean", "spread", "shift"),
)


def test_the_link_and_the_rounded_likelihood_as_the_docs_write_them(with_height):
    data, f = with_height, with_height.forecasts
    objective = EVERYTHING.adapted(data).objective(data)
    coefficients = objective.coefficients
    values = coefficients.start + coefficients.step_scale * np.random.default_rng(1).uniform(
        0, 0.5, coefficients.start.size
    )
    values = objective.design.canonical(values)
    c = dict(zip(coefficients.labels, values, strict=True))
    s, height = data.obs[data.obs > 0].mean(), stats.zscore(data.extras["height"])
    angle = 2 * np.pi * (data.dates - np.datetime64("2000")) / np.timedelta64(1, "D") / 365.2425

    def factor(name):
        total = np.array([c[f"u_{name}[{station}]"] for station in data.stations])
        total += c.get(f"season_{name}[cos1]", 0) * np.cos(angle) + c.get(
            f"season_{name}[sin1]", 0
        ) * np.sin(angle)
        return np.exp(total + c.get(f"slope_{name}[height]", 0) * height)

    ensemble = c["a[CTR]"] * f[:, 0] + c["a[P*]"] * f[:, 1:].sum(axis=1)
    mu = (
        c["a0"]
        + c["a_wet"] * (f > 0).mean(axis=1)
        + factor("forecast") * s * (ensemble / s) ** c["p"]
    )
    mu *= factor("mean")
    md = np.abs(f[:, :, None] - f[:, None]).mean(axis=(1, 2))
    sigma = factor("spread") * (
        c["b0"] + factor("forecast") * c["b1"] * md + c["b_mu"] * s * (mu / s) ** c["q"]
    )
    expected = stats.gamma((mu / sigma) ** 2, -c["delta"] * factor("shift"), sigma**2 / mu)
    forecast = be.Forecast(objective.design.distribution(data, values))
    assert_allclose(forecast.cdf(2.0), expected.cdf(2.0), atol=1e-10)

    wet = (
        expected.sf(np.where(data.obs > 0.11, data.obs - 0.05, 0)) - expected.sf(data.obs + 0.05)
    ) / 0.1
    loss = objective.loss(objective.arrays, values, np.empty(values.size))
    assert loss == pytest.approx(-np.log(np.where(data.obs == 0, expected.cdf(0), wet)).sum())
