import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.terms.ensemble import Constant
from bayes_emos.terms.variable import Variable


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


ONE_STATION = be.simulate(days=40, stations=1)


def test_the_priors_of_a_term_that_is_switched_off_go_with_it():
    names = {"tau_mean": be.priors.Gamma(2, 9), "b0": be.priors.Gamma(2, 9)}
    names |= dict.fromkeys(["season_shift[cos1]", "lead_spread", "u_mean"], be.priors.Normal(0, 1))
    assert list(be.CSGJoint(priors=names).adapted(ONE_STATION).priors) == ["b0"]


@pytest.mark.parametrize("typo", ["tau_forcast", "u_", "season_men"])
def test_a_mistyped_prior_is_refused_whatever_its_prefix(typo):
    with pytest.raises(be.InputError, match=f"There is a prior for '{typo}'"):
        be.fit(ONE_STATION, be.CSGJoint(priors={typo: be.priors.Gamma(2, 9)}), quiet=True)


def test_a_users_own_term_keeps_its_prior():
    term = Constant("baseline", Variable("tau_own", be.priors.HalfNormal(1), 0.1))
    model = be.CSGJoint(terms=[term], priors={"tau_own": be.priors.LogNormal(-3, 0.01)})
    fit = be.fit(ONE_STATION, model, quiet=True)
    assert fit.parameters["tau_own"] == pytest.approx(np.exp(-3), rel=0.02)


def test_elevation_has_a_slope_for_each_of_its_columns():
    data = be.simulate(days=60, places=True)
    terms = [
        {"on": "mean", "columns": ["elevation", "latitude"]},
        {"term": "seasons", "on": "spread"},
    ]
    own, plain = (
        be.fit(data, be.CSG(method="ml", terms=[terms[0] | {"term": name}, terms[1]]))
        for name in ("elevation", "covariates")
    )
    assert own.parameters["height_mean[latitude]"] == plain.parameters["slope_mean[latitude]"]
    assert own.train_crps == plain.train_crps
