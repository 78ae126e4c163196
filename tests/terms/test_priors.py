import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be


@pytest.mark.parametrize(
    ("prior", "limits"),
    [
        (be.priors.HalfNormal(2), (0, np.inf)),
        (be.priors.TruncatedNormal(-1, 2), (0, np.inf)),
        (be.priors.Normal(0.1, 0.25), (-0.278, 1)),
        (be.priors.TruncatedNormal(3, 0.1), (0, 2)),
        (be.priors.Exponential(2), (0, np.inf)),
        (be.priors.Gamma(3, 4), (0, np.inf)),
        (be.priors.LogNormal(0.3, 0.4), (0, 2)),
    ],
)
def test_prior_draws_follow_the_density_that_is_sampled(prior, limits):
    grid = np.linspace(limits[0] + 1e-9, min(limits[1], 20), 100_000)
    log_x = np.log(grid) if limits[0] >= 0 else 0 * grid
    as_sampled = prior.factors() @ np.array([log_x, log_x**2, grid, grid**2])
    as_sampled -= as_sampled.max()
    mass = np.exp(as_sampled).cumsum()
    normalised = as_sampled - np.log(np.trapezoid(np.exp(as_sampled), grid))
    assert_allclose(prior.log_density(grid, limits), normalised, atol=1e-6)
    draws = prior.draw(3000, limits, np.random.default_rng(0))
    assert stats.kstest(draws, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 0.01
