import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bayes_emos as be

GAMMA = stats.gamma(0.8, loc=-0.7, scale=3)
FORMS = [{"shape": 0.8, "scale": 3, "shift": 0.7}, {"mu": 2.4, "sigma": 3 * 0.8**0.5, "shift": 0.7}]


@pytest.mark.parametrize("form", FORMS)
def test_against_scipy(form):
    dist, wet = be.CensoredShiftedGamma.dist(**form), np.array([0.1, 2, 30])
    y, levels = np.r_[-1, 0, wet, np.inf], np.array([0.01, 0.5, 0.99])
    logp = np.r_[-np.inf, GAMMA.logcdf(0), GAMMA.logpdf(wet), -np.inf]
    assert_allclose(pm.logp(dist, y).eval(), logp, rtol=1e-11)
    assert_allclose(pm.logcdf(dist, y).eval(), np.r_[-np.inf, GAMMA.logcdf(y[1:])], atol=1e-12)
    assert_allclose(pm.icdf(dist, levels).eval(), np.maximum(GAMMA.ppf(levels), 0), rtol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_draws_and_support_point(form):
    with pm.Model(coords={"case": range(20_000)}) as model:
        y = be.CensoredShiftedGamma("y", **form, dims="case")
    draws = pm.draw(y, random_seed=1)
    assert_allclose([(draws == 0).mean(), (draws <= 4).mean()], GAMMA.cdf([0, 4]), atol=0.012)
    assert_allclose(model.initial_point()["y"], np.full(20_000, 1.7))


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
def test_gradients_broadcast_and_stay_finite_in_the_tails(mode):
    p, y = pt.dvector(), np.array([[0.0], [0.2], [900.0]])
    dist = be.CensoredShiftedGamma.dist(shape=p[0] * np.array([1, 3000]), scale=p[1], shift=p[2])
    total = (pm.logp(dist, y) + pm.logcdf(dist, y)).sum()
    function = pytensor.function([p], [total, pt.grad(total, p)], mode=mode)
    at = np.array([0.9, 0.1, 0.4])
    rises = [function(at + h)[0] - function(at - h)[0] for h in np.diag(1e-6 * at)]
    assert_allclose(function(at)[1], rises / (2e-6 * at), rtol=1e-6, equal_nan=False)


def test_bad_parameters():
    with pytest.raises(be.InputError, match="either mu"):
        be.CensoredShiftedGamma.dist(mu=1, scale=1, shift=1)
    for bad in ({"mu": -1}, {"sigma": -1}, {"shift": -1}):
        with pytest.raises(ParameterValueError):
            pm.logp(be.CensoredShiftedGamma.dist(**FORMS[1] | bad), 1.0).eval()


def test_in_a_users_model():
    obs = np.maximum(GAMMA.rvs(800, random_state=1), 0)
    with pm.Model():
        parameters = {name: pm.HalfNormal(name, 3) for name in FORMS[0]}
        with pytest.warns(be.DataWarning, match="Missing"):
            be.CensoredShiftedGamma("y", **parameters, observed=np.r_[obs[:-5], [np.nan] * 5])
        prior = pm.sample_prior_predictive(20, random_seed=1)
        idata = pm.sample(400, chains=2, random_seed=1, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    for name, truth in FORMS[0].items():
        assert abs(idata.posterior[name].mean() - truth) < 3 * idata.posterior[name].std()
    assert idata.sample_stats["diverging"].mean() < 0.01
    assert prior.prior_predictive["y"].shape == (1, 20, 800)
    assert abs((predicted.posterior_predictive["y"] == 0).mean() - (obs == 0).mean()) < 0.02
    assert np.isfinite(idata.log_likelihood["y"]).all()


@pytest.mark.parametrize("wrap", [np.array, pd.Series, np.ma.masked_invalid, list])
def test_a_missing_observation_is_left_out_and_not_sampled(wrap):
    with pm.Model() as model, pytest.warns(be.DataWarning, match="left out of the likelihood: 1"):
        be.CensoredShiftedGamma("y", **FORMS[0], observed=wrap([0, np.nan, 2.0]))
    assert not model.free_RVs
    logp = model.compile_logp(mode="FAST_COMPILE")({})
    assert logp == pytest.approx(GAMMA.logcdf(0) + GAMMA.logpdf(2))


def test_a_gauge_that_rounds():
    dist, readings = be.CensoredShiftedGamma.dist(**FORMS[0], resolution=0.5), np.arange(5) / 2
    cdf = GAMMA.cdf([0, 0.75, 1.25, 1.75, 2.25])
    mass = np.diff(cdf, prepend=0)
    assert_allclose(pm.logp(dist, readings).eval(), np.log(mass / [1, 0.5, 0.5, 0.5, 0.5]))
    assert_allclose(pm.logcdf(dist, readings + 0.2).eval(), np.log(cdf))
    assert_allclose(pm.icdf(dist, cdf - 0.01).eval(), readings)
    many = be.CensoredShiftedGamma.dist(**FORMS[0], resolution=0.5, size=20_000)
    assert_allclose((pm.draw(many, random_seed=1)[:, None] == readings).mean(0), mass, atol=0.01)
