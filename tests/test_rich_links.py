from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.data.covariates import gauge_resolution
from bayes_emos.inference.training import Training
from bayes_emos.kernels import csg

EVERYTHING = be.CSGPlus(
    power=True,
    wet_share=True,
    harmonics=1,
    predictors=("height",),
    station_effects=("forecast", "mean", "spread", "shift"),
)


@pytest.fixture(scope="module")
def with_height(synthetic):
    return replace(synthetic, extras={"height": np.random.default_rng(0).normal(300, 50, 600)})


def test_the_link_and_the_rounded_likelihood_as_the_docs_write_them(with_height):
    data, f = with_height, with_height.forecasts
    training = Training.prepare(data, EVERYTHING)
    values = training.start + training.units * np.random.default_rng(1).uniform(
        0, 0.5, training.start.size
    )
    values = training.design.canonical(values)
    c = dict(zip((each.label for each in training.coefficients), values, strict=True))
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
    forecast = training.design.distribution(training.design.columns(data), values)
    assert_allclose(forecast.cdf(2.0), expected.cdf(2.0), atol=1e-10)

    wet = (
        expected.sf(np.where(data.obs > 0.11, data.obs - 0.05, 0)) - expected.sf(data.obs + 0.05)
    ) / 0.1
    loss = training.loss(training.problem, values, np.empty(values.size))
    assert loss == pytest.approx(-np.log(np.where(data.obs == 0, expected.cdf(0), wet)).sum())


@pytest.mark.parametrize(
    "parameters", [(0.05, 6, 0.01), (2, 0.4, 8), (40, 1, 0.3), (3000, 0.01, 1)]
)
@pytest.mark.parametrize("y", [0.0, 0.254, 2.54, 29.0, 400.0])
def test_the_rounded_likelihood_far_in_both_tails(parameters, y):
    def loss(k, theta, delta):
        low, high = (0, delta) if y == 0 else (delta + (y - 0.127) * (y > 0.3), delta + y + 0.127)
        a, b = low / theta, high / theta
        mass = (
            mp.gammainc(k, a) - mp.gammainc(k, b)
            if a > k
            else mp.gammainc(k, 0, b) - mp.gammainc(k, 0, a)
        )
        return -mp.log(mass / mp.gamma(k) / (0.254 if y else 1))

    with mp.workdps(40):
        at = tuple(map(mp.mpf, parameters))
        expected = [
            float(mp.diff(loss, at, n)) for n in ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
        ]
    found = csg.rounded_log_loss(np.array([*parameters, 0.254])[:, None], np.array([y]))[:, 0]
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_the_gauges_resolution_is_found():
    amounts = np.random.default_rng(0).gamma(0.7, 8, 300)
    for step in (0.1, 0.2, 0.254, 1.0):
        assert gauge_resolution(step * np.round(amounts / step)) == pytest.approx(step)
    assert gauge_resolution(np.r_[0.05, np.round(amounts, 1)]) == 0.1
    assert gauge_resolution(amounts) == 0


def test_csg_plus_adapts_to_the_data(synthetic):
    def settled(data, method="bayes"):
        model = be.CSGPlus(method=method).adapted(data)
        return model.pooling, model.harmonics, model.rounding

    assert settled(synthetic) == ("partial", 0, 0.1)
    assert settled(synthetic, "crps") == ("regional", 0, 0.1)
    assert settled(be.simulate(days=400, stations=1)) == ("regional", 1, 0.1)
    model = be.CSGPlus(priors={"tau_mean": be.priors.Gamma(6, 60)})
    assert model.adapted(synthetic).priors
    assert not model.adapted(be.simulate(days=20, stations=1)).priors


def test_a_predictor_of_the_users_is_learnt_and_required(with_height):
    data = replace(
        with_height, obs=with_height.obs * np.exp(0.01 * (with_height.extras["height"] - 300))
    )
    fit = be.fit(data, be.CSG(method="ml", predictors=("height",)))
    assert fit.parameters["slope_mean[height]"] == pytest.approx(0.5, abs=0.15)
    with pytest.raises(be.InputError, match="needs the column 'height'"):
        fit.predict(replace(data, extras={}))


def test_shrinkage_draws_the_weights_together(synthetic):
    def spread(shrinkage):
        fit = be.fit(synthetic[:200], be.CSG(groups="distinct", shrinkage=shrinkage), quiet=True)
        return float(fit.idata.posterior["a"].std("member").mean())

    assert spread(30) < 0.4 * spread(0)
