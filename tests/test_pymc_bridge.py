from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from conftest import unconverged
from numpy.testing import assert_allclose

import bayes_emos as be

QUIETLY = {"random_seed": 1, "progressbar": False}


def assert_same_posterior(fit, other):
    for name, sd in other.parameter_sd.items():
        assert abs(fit.parameters[name] - other.parameters[name]) < 0.2 * sd
        assert_allclose(fit.parameter_sd[name], sd, rtol=0.15)


def test_the_sampler_pymc_gives_the_same_kind_of_fit(synthetic, posterior, tmp_path):
    be.fit(synthetic, sampler="pymc", draws=5000, chains=2, quiet=True).save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    assert_same_posterior(fit, posterior)
    assert not fit.idata.equals(posterior.idata)
    assert fit.idata.sample_stats.keys() == posterior.idata.sample_stats.keys()


def test_the_model_of_scalars_samples_the_same_posterior(synthetic, posterior):
    with be.pymc_model(synthetic):
        draws = pm.sample(1500, chains=2, **QUIETLY).posterior
    for name, sd in posterior.parameter_sd.items():
        assert abs(draws[name].mean() - posterior.parameters[name]) < 0.2 * sd
        assert_allclose(draws[name].std(), sd, rtol=0.15)


@unconverged
def test_a_changed_model_comes_back_as_a_fit(synthetic):
    with pm.do(be.to_pymc(synthetic), {"delta": 0.5}):
        idata = pm.sample(300, chains=2, **QUIETLY)
    with pytest.raises(be.InputError, match="same train and model"):
        be.from_pymc(idata, synthetic, be.CSG(variance_link="squared-mean"))
    fit = be.from_pymc(idata, synthetic)
    assert (fit.parameters["delta"], fit.parameter_sd["delta"]) == (0.5, 0)
    assert fit.parameters["b1"] == pytest.approx(float(idata.posterior["b1"].mean()))
    assert fit.diagnostics["max_rhat"] < 1.05
    assert fit.train_crps == pytest.approx(be.fit(synthetic, "csg:ml").train_crps, rel=0.02)


@unconverged
@pytest.mark.filterwarnings("error:Numba will use object mode")
@pytest.mark.parametrize("name", ["csg", "gev", "bma", "csg-plus"])
def test_pymcs_tools_agree_with_the_fit(name, gappy):
    train, test = gappy[:400], gappy[400:440]
    test = replace(
        test, obs=test.obs * np.nan, stations=np.where(np.arange(40) % 2, test.stations, "new")
    )
    model, slow = be.to_pymc(train, name), {"compile_kwargs": {"mode": "FAST_COMPILE"}}
    assert [v.name for v in model.observed_RVs] == ["obs"]
    assert len(model.free_RVs) <= 13
    assert not model.potentials

    prior = pm.sample_prior_predictive(400, model=model, random_seed=1, **slow)
    # The prior's draws stand in for a posterior: they span far more than one would.
    idata = xr.DataTree.from_dict({"posterior": prior.prior.to_dataset()})
    fit = be.from_pymc(idata, train, name)
    ours = fit.to_arviz(train)
    dry = (prior.prior_predictive["obs"] == 0).mean()
    assert dry == pytest.approx(float((ours.prior_predictive["obs"] == 0).mean()), abs=0.05)
    pm.compute_log_likelihood(idata, model=model, progressbar=False, **slow)
    assert_allclose(idata.log_likelihood["obs"], ours.log_likelihood["obs"], rtol=1e-9, atol=1e-9)
    pm.compute_log_prior(idata, model=model, progressbar=False, **slow)
    shared = set(idata.log_prior) & set(ours.log_prior)
    assert len(shared) >= 2
    for variable in shared:
        assert_allclose(idata.log_prior[variable], ours.log_prior[variable], rtol=1e-6)

    with model:
        be.set_pymc_data(test, train, name)
        new = pm.sample_posterior_predictive(idata, predictions=True, **QUIETLY).predictions["obs"]
    for amount in (0, 3.05):
        expected = fit.predict(test, draws=400).exceedance(amount)
        assert_allclose((new > amount).mean(("chain", "draw")), expected, atol=0.1)


def changed(fit, **variables):
    return xr.DataTree.from_dict({"posterior": fit.idata.posterior.dataset.assign(variables)})


def test_draws_of_another_model_are_refused(posterior, synthetic):
    b1 = posterior.idata.posterior["b1"]
    with pytest.raises(be.InputError, match="no 'alpha0'"):
        be.from_pymc(posterior.idata, synthetic, "gev")
    with pytest.raises(be.InputError, match="other labels along 'member'"):
        be.from_pymc(posterior.idata, synthetic, be.CSG(groups="distinct"))
    with pytest.raises(be.InputError, match="b1 lie outside"):
        be.from_pymc(changed(posterior, b1=-b1), synthetic)
    with pytest.warns(be.DataWarning, match="ignores a_wet, trend"):
        be.from_pymc(changed(posterior, a_wet=b1, trend=b1), synthetic)
    partial = be.fit(synthetic, "csg:laplace", pooling="partial", quiet=True)
    shifted = changed(partial, u_forecast=partial.idata.posterior["u_forecast"] + 0.3)
    with pytest.raises(be.InputError, match="must sum to 0"):
        be.from_pymc(shifted, synthetic, be.CSG(pooling="partial"))


def test_new_cases_need_the_same_model_and_training_set(synthetic):
    with be.to_pymc(synthetic, "gev") as model:
        assert be.to_pymc(synthetic).parent is None
        for train, name in ((synthetic, "csg"), (synthetic[:100], "gev")):
            with pytest.raises(be.InputError, match="same train and model"):
                be.set_pymc_data(synthetic[:5], train, name)
    assert len(model["observed"].get_value()) == len(synthetic)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("csg:crps", "no likelihood"),
        ("stack", "no single model"),
        (be.CSG(pooling="local"), "several"),
    ],
)
def test_what_is_no_one_likelihood_is_refused(model, message, synthetic):
    with pytest.raises(be.InputError, match=message):
        be.to_pymc(synthetic, model)


@pytest.mark.parametrize(
    "use",
    [
        lambda fit, train: fit.to_arviz(train, draws=20),
        be.uncertainty.prior_sensitivity,
        lambda fit, train: be.uncertainty.predictive_check(fit, train, prior=True, draws=5),
    ],
)
def test_what_uses_the_priors_says_that_it_cannot_know_those_given_in_pymc(use, tmp_path):
    train = be.simulate(days=40)
    be.from_pymc(be.fit(train, "csg:laplace").idata, train, "csg").save(tmp_path / "fit.nc")
    with pytest.warns(be.DataWarning, match="does not know the priors"):
        use(be.load(tmp_path / "fit.nc"), train)
