from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.engines.geometry import whitened_posterior
from bayes_emos.kernels.posterior import add_log_prior, constrain, log_posterior
from bayes_emos.presets.csg import VARIANCE_LINKS


@pytest.mark.parametrize(
    "model",
    [
        *(be.CSG(method=m, variance_link=link) for m in ("crps", "ml") for link in VARIANCE_LINKS),
        be.CSG(method="crps", power=True, harmonics=2),
        be.CSGPlus(power=True, station_effects=("forecast", "mean", "spread", "shift")),
        be.GEV(method="crps"),
        be.GEV(method="ml"),
        be.GEV(harmonics=1, pooling="partial", station_effects=("forecast", "mean", "spread")),
        be.BMA(method="em"),
    ],
)
def test_gradient_against_finite_differences(model, gappy):
    objective = model.adapted(gappy).objective(gappy)
    loss, unit = objective.loss, objective.coefficients.step_scale
    at = objective.coefficients.start + unit * np.random.default_rng(0).uniform(0, 0.2, unit.size)
    gradient, unused = np.empty(at.size), np.empty(at.size)
    loss(objective.arrays, at, gradient)
    rises = [
        loss(objective.arrays, at + h, unused) - loss(objective.arrays, at - h, unused)
        for h in np.diag(1e-5 * unit)
    ]
    assert_allclose(gradient, rises / (2e-5 * unit), rtol=1e-5, atol=1e-6)


def test_the_loss_and_the_forecast_agree_on_cases_that_name_no_station(synthetic):
    data = replace(synthetic, stations=np.where(np.arange(600) % 7, synthetic.stations, ""))
    objective = be.CSG(pooling="partial").objective(data)
    values = objective.coefficients.start + np.random.default_rng(0).random(12) / 2
    forecast = objective.design.distribution(data, objective.design.canonical(values))
    loss = objective.loss(objective.arrays, values, np.empty(12))
    assert loss == pytest.approx(forecast.log_score(data.obs).sum(), rel=1e-12)


@pytest.mark.parametrize("model", [be.CSGPlus(power=True), be.GEV(), be.BMA()])
def test_the_samplers_density_is_the_posterior_times_the_jacobian(model, synthetic):
    objective = model.adapted(synthetic).objective(synthetic)
    posterior, size = whitened_posterior(objective), objective.coefficients.size

    def values_at(position):
        return constrain(posterior.transform, posterior.prior.parents, position)[0]

    def density(position):
        gradient = np.empty(size)
        return log_posterior(objective.loss)(posterior, position, gradient), gradient

    steps, offsets = 1e-5 * np.eye(size), []
    for position in np.random.default_rng(0).normal(size=(4, size)):
        values, unused = values_at(position), np.zeros(size)
        jacobian = [(values_at(position + h) - values_at(position - h)) / 2e-5 for h in steps]
        expected = add_log_prior(posterior.prior, values, unused) + np.linalg.slogdet(jacobian)[1]
        expected -= objective.loss(objective.arrays, values, unused)
        offsets.append(density(position)[0] - expected)
        rises = [density(position + h)[0] - density(position - h)[0] for h in 10 * steps]
        assert_allclose(density(position)[1], np.array(rises) / 2e-4, atol=1e-6)
    assert np.ptp(offsets) < 1e-8
