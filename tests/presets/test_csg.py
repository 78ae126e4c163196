from dataclasses import replace

import numpy as np
import pytest
from conftest import MODELS
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.data.gauges import gauge_resolution
from bayes_emos.presets.csg import VARIANCE_LINKS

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
    forecast = objective.design.forecast(data, values)
    assert_allclose(forecast.cdf(2.0), expected.cdf(2.0), atol=1e-10)

    wet = (
        expected.sf(np.where(data.obs > 0.11, data.obs - 0.05, 0)) - expected.sf(data.obs + 0.05)
    ) / 0.1
    loss = objective.loss(objective.arrays, values, np.empty(values.size))
    assert loss == pytest.approx(-np.log(np.where(data.obs == 0, expected.cdf(0), wet)).sum())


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


def written_out(link, p, forecasts):
    """The paper's formulas for a control and one exchangeable group, by SciPy."""
    mean, s2 = forecasts.mean(axis=1), forecasts.var(axis=1, ddof=1)
    md = np.abs(forecasts[:, :, None] - forecasts[:, None]).mean(axis=(1, 2))
    mu = p["a0"] + p["a[CTR]"] * forecasts[:, 0] + p["a[P*]"] * forecasts[:, 1:].sum(axis=1)
    variance = {
        "mean": p["b0"] + p["b1"] * mean,
        "variance": p["b0"] + p["b1"] * s2,
        "mean-difference": p["b0"] + p["b1"] * md,
        "variance-and-mean": p["b0"] + p["b1"] * s2 + p.get("b2", 0) * mean,
        "squared-mean": (p["b0"] + p["b1"] * mean) ** 2,
    }[link]
    return stats.gamma(mu**2 / variance, loc=-p["delta"], scale=variance / mu)


@pytest.mark.parametrize("link", [link for link in VARIANCE_LINKS if link != "power"])
def test_link_files_give_the_papers_formulas(link, synthetic):
    fit = be.fit(synthetic, MODELS / f"link-{link}.toml")
    expected = written_out(link, fit.parameters, synthetic.forecasts).cdf(2.0)
    assert_allclose(fit.predict(synthetic).cdf(2.0), expected, atol=1e-10)


def test_known_coefficients_are_recovered():
    data = be.simulate(days=1000, stations=4, members=4, seed=2)
    truth = {"a0": 0.6, "a[CTR]": 0.3, "a[P*]": 0.15, "b0": 0.9, "b1": 3.0, "delta": 0.8}
    obs = np.maximum(written_out("mean", truth, data.forecasts).rvs(random_state=3), 0)
    summary = be.fit(replace(data, obs=obs), quiet=True).summary()
    for name, value in truth.items():
        assert abs(summary["parameters"][name] - value) < 3 * summary["parameter_sd"][name] < value
