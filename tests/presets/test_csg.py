from dataclasses import replace

import numpy as np
import pytest
from conftest import MODELS
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.presets.csg import VARIANCE_LINKS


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
    with pytest.warns(be.DataWarning, match="lack a predictor .height"):
        fit.predict(replace(data, extras={}))
    with pytest.raises(be.InputError, match="needs the column 'height'"):
        be.fit(replace(data, extras={}), fit.model)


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


def test_a_prior_for_a_term_of_the_users_survives_adapting(synthetic):
    priors = {"season_mean": be.priors.Normal(0, 0.01)}
    model = be.CSGPlus(terms=[{"term": "seasons", "on": "mean"}], priors=priors)
    assert model.adapted(synthetic).priors == priors
