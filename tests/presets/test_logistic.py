import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bayes_emos as be
from bayes_emos.distributions.logistic import LogisticDistribution
from bayes_emos.kernels.logistic import log_loss

PARAMETERS = [(1.5, 0.5), (-2.0, 0.3), (0.0, 2.0), (12.0, 0.05), (-30.0, 0.1)]


def negative_log_likelihood(location, scale, y):
    root, law = np.sqrt(y), stats.logistic(location, scale)
    return -np.where(y > 0, law.logpdf(root) - np.log(2 * root + (y == 0)), law.logcdf(0))


@pytest.mark.parametrize("y", [0.0, 0.1, 7.0, 400.0])
@pytest.mark.parametrize("parameters", PARAMETERS)
def test_the_loss_and_its_gradient_against_scipy(parameters, y):
    value, *gradient = log_loss(np.array(parameters)[:, None], np.array([y]))[:, 0]
    assert_allclose(value, negative_log_likelihood(*parameters, y), rtol=1e-12, atol=1e-14)
    steps = 1e-6 * np.eye(2)
    up, down = (negative_log_likelihood(*(parameters + sign * steps).T, y) for sign in (1, -1))
    assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("y", [0.0, 0.1, 7.0, 400.0])
@pytest.mark.parametrize("parameters", PARAMETERS)
def test_the_crps_and_the_mean_against_quadrature(parameters, y):
    forecast, law = (
        be.Forecast(LogisticDistribution(*np.array(parameters)[:, None])),
        stats.logistic(*parameters),
    )

    def over_roots(function):
        cuts = np.unique(np.clip([np.sqrt(y), *law.ppf([1e-9, 0.5, 1 - 1e-9])], 1e-9, 199))
        return integrate.quad(lambda r: 2 * r * function(r), 0, 200, points=cuts, limit=200)[0]

    crps = over_roots(lambda r: (law.cdf(r) - (r * r >= y)) ** 2)
    assert_allclose(
        [forecast.crps(y)[0], forecast.mean()[0]], [crps, over_roots(law.sf)], 1e-7, 1e-9
    )


def test_maximum_likelihood_against_a_plain_fit(synthetic):
    roots = np.sqrt(synthetic.forecasts)
    x = np.column_stack([np.ones(600), roots[:, 0], roots[:, 1:].mean(axis=1)])

    def loss(c):
        scale = c[3] * np.exp(c[4] * roots.std(axis=1, ddof=1))
        return negative_log_likelihood(x @ c[:3], scale, synthetic.obs).sum()

    bounds = [(-3, 3)] * 3 + [(0.1, 2), (-2, 2)]
    expected = optimize.minimize(loss, [0, 0.5, 0.5, 0.5, 0], bounds=bounds, tol=1e-12).x
    assert_allclose(list(be.fit(synthetic, "logistic:ml").parameters.values()), expected, atol=2e-3)


def test_nuts_and_laplace_agree(synthetic, default_fit):
    posterior, estimate = be.fit(synthetic, "logistic", quiet=True), default_fit("logistic:laplace")
    for name, sd in posterior.parameter_sd.items():
        assert abs(posterior.parameters[name] - estimate.parameters[name]) < 0.3 * sd
