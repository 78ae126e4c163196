from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import unconverged
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_emos as be

GROUPS = {
    "posterior",
    "sample_stats",
    "observed_data",
    "constant_data",
    "log_likelihood",
    "log_prior",
    "prior",
    "prior_predictive",
    "posterior_predictive",
}
SHORT = {"draws": 250, "tune": 200, "chains": 2, "quiet": True}

pytestmark = unconverged


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", ["csg", "gev", "bma", "csg-plus"])
def test_arviz_runs_and_its_results_make_sense(name, synthetic):
    train = synthetic[:300]
    fit = be.fit(train, name, **SHORT)
    tree = fit.to_arviz(train)
    assert set(tree.children) == GROUPS
    means = az.summary(tree, round_to="none")["mean"]
    assert means.to_dict() == pytest.approx({label: fit.parameters[label] for label in means.index})
    loo = az.loo(tree)
    assert 0.5 < loo.p < 1.5 * len(means)
    in_sample = -fit.predict(train).log_score(train.obs).sum()
    if name == "csg-plus":  # its lowest reading stands for one and a half steps of the gauge
        in_sample += np.log(1.5) * (train.obs == 0.1).sum()
    assert loo.elpd == pytest.approx(in_sample - loo.p, abs=3)
    assert stats.kstest(az.loo_pit(tree)["obs"], "uniform").pvalue > 0.01
    assert az.psense_summary(tree)["prior"].between(0, 0.5).all()
    for plot in (az.plot_ppc_dist, az.plot_prior_posterior, az.plot_energy):
        plot(tree)


def test_a_fit_by_lead_time_has_its_parts_along_a_dimension(synthetic, tmp_path):
    data = replace(synthetic, extras={"lead": np.tile([48.0, 24.0], 300)})
    fit = be.fit(data, **SHORT)
    tree, part = fit.to_arviz(data), fit.parts["48h"].to_arviz(data)
    assert tree.posterior["a"].dims == ("chain", "draw", "lead", "member")
    assert_array_equal(tree.posterior["a"].sel(lead="48h"), part.posterior["a"])
    assert_array_equal(tree.observed_data["obs"], data.obs)
    assert_allclose(tree.log_likelihood["obs"][..., ::2], part.log_likelihood["obs"])
    az.plot_energy(tree)
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    with pytest.raises(be.InputError, match=r"fit.parts\['24h'\]"):  # other stations at each lead
        be.fit(data, pooling="partial", **SHORT).to_arviz(data)


def test_a_local_fit_has_one_energy(synthetic):
    fit = be.fit(synthetic, pooling="local", **SHORT)
    az.plot_energy(fit.idata)
    energies = [part.idata.sample_stats["energy"] for part in fit.parts.values()]
    assert_allclose(fit.idata.sample_stats["energy"], sum(energies))
    assert fit.idata.posterior["a0"].dims == ("chain", "draw", "pool")
    assert fit.to_arviz(synthetic, draws=50).log_likelihood["obs"].shape == (2, 50, 600)


def test_what_arviz_cannot_take_says_what_to_do(point_fit, posterior, synthetic):
    with pytest.raises(be.InputError, match="no draws"):
        point_fit.to_arviz(synthetic)
    stack = be.fit(synthetic, be.Stack(components=("gev:crps", "csg"), folds=2), **SHORT)
    with pytest.raises(be.InputError, match="its parts, which are gev:crps, csg:bayes"):
        stack.to_arviz(synthetic)
    with pytest.warns(be.DataWarning, match="not the training cases"):
        posterior.to_arviz(synthetic[:20], draws=10)
    with pytest.warns(be.DataWarning, match="not the training cases"):
        posterior.to_arviz(replace(synthetic, obs=2 * synthetic.obs), draws=10)
