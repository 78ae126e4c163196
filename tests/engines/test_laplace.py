from unittest.mock import Mock

import numpy as np
import pytest
from conftest import network, unconverged
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

import bayes_emos as be
from bayes_emos.design.curvature import Curvature
from bayes_emos.engines import laplace, sums, variational
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.unconstrained import UnconstrainedPosterior
from bayes_emos.execution.runner import Runner

THRESHOLDS = [[0], [5], [25]]


@pytest.mark.parametrize("model", [be.CSGJoint(harmonics=1), be.GEV(pooling="partial"), be.BMA()])
def test_the_curvature_against_differences_of_the_gradient(model):
    data = network(runs=35, stations=5)  # two chunks of cases
    objective = model.adapted(data).objective(data)
    coefficients, rng = objective.coefficients, np.random.default_rng(0)
    with sums.summing(objective, Runner()) as summed:
        posterior = UnconstrainedPosterior(objective, summed, coefficients.step_scale, 0.7)
        values = coefficients.start + coefficients.step_scale * rng.uniform(
            0, 0.2, coefficients.size
        )
        x = posterior.position(objective.design.canonical(values))
        found = posterior.loss_curvature(x, exact=True) + posterior.prior_curvature(x, exact=True)
        # These directions meet the constraints, and leave the widths alone.
        gaussian = posterior.approximation(x, exact=False)
        directions = gaussian.root(rng.normal(size=(x.size, 4)) * ~posterior.is_width[:, None])
        rises = [posterior(x + h)[1] - posterior(x - h)[1] for h in 1e-6 * directions.T]
    expected = np.array(rises) @ directions / 2e-6
    assert_allclose(
        directions.T @ (found @ directions), expected, atol=1e-4 * np.abs(expected).max()
    )


def test_the_sparse_root_against_a_dense_inverse():
    rng = np.random.default_rng(0)
    root = sparse.random_array((40, 40), density=0.08, rng=rng).toarray() + np.eye(40)
    root[:, :5] = rng.normal(size=(40, 5))
    precision, constraints = root.T @ root, np.r_[np.zeros(5), np.ones(20), np.zeros(15)][None]
    arrow = Curvature(precision[:, :5], sparse.csr_array(precision[5:, 5:]))
    allowed = linalg.null_space(constraints)
    expected = allowed @ np.linalg.inv(allowed.T @ precision @ allowed) @ allowed.T
    gaussian = Gaussian(arrow, constraints)
    found = gaussian.root(np.eye(40))
    assert_allclose(found @ found.T, expected, atol=1e-10)
    assert_allclose(gaussian.root_transposed(np.eye(40)), found.T, atol=1e-10)
    assert_allclose(arrow @ np.eye(40), precision)


def assert_alike(fit, exact, cases, labels):
    found, expected = (own.predict(cases).exceedance(THRESHOLDS) for own in (fit, exact))
    assert_allclose(found, expected, atol=0.02)
    for label in labels:
        assert (
            abs(fit.parameters[label] - exact.parameters[label]) < 0.5 * exact.parameter_sd[label]
        )
        assert fit.parameter_sd[label] == pytest.approx(exact.parameter_sd[label], rel=0.35)


def test_it_is_near_the_sampled_posterior(synthetic, posterior):
    fit = be.fit(synthetic, "csg:laplace", quiet=True)
    assert_alike(fit, posterior, synthetic, ["a[CTR]", "a[P*]", "b0", "b1"])
    for label in ("a0", "delta"):  # their ridge has a long tail, which a normal distribution lacks
        assert 0.5 < fit.parameter_sd[label] / posterior.parameter_sd[label] < 1.1


@unconverged
@pytest.mark.parametrize("bias", [0.1, 0.6])
def test_it_learns_the_width_of_station_effects_as_nuts_does(bias):
    data = be.simulate(days=30, stations=25, members=3, station_bias=bias)
    short = {"pooling": "partial", "chains": 2, "draws": 400, "tune": 150, "quiet": True}
    fit, exact = (be.fit(data, f"csg:{method}", **short) for method in ("laplace", "bayes"))
    assert fit.converged
    labels = ["tau_forecast", "u_forecast[synthetic-3]", "u_forecast[(new station)]", "b1"]
    assert_alike(fit, exact, data[:100:5], labels)


def test_it_says_when_it_cannot_be_trusted():
    # With so few cases, the end of the GEV's support cuts into the posterior.
    data = be.simulate(days=12, stations=1, members=3, seed=3)
    with pytest.warns(be.ConvergenceWarning, match="far from normal.*method bayes"):
        be.fit(data, "gev:laplace", quiet=True)


def test_an_unfinished_search_says_so(synthetic, monkeypatch):
    monkeypatch.setattr(laplace, "MOST_ROUNDS", 1)
    with pytest.warns(be.ConvergenceWarning, match="not settled.*method bayes"):
        be.fit(synthetic, "csg:laplace", quiet=True)


def test_threads_do_not_change_the_draws(synthetic, monkeypatch):
    monkeypatch.setattr(sums, "_LEAST_CASES_A_PART", 130)
    one, two = (be.fit(synthetic, "csg-joint", jobs=jobs, quiet=True) for jobs in (1, 2))
    assert_array_equal(one.draws, two.draws)


@pytest.mark.parametrize(("scale", "expected"), [(1, 0), (0.2, 0.46), (2, 4.5)])
def test_the_error_sees_a_wrong_scale_in_many_dimensions(scale, expected):
    """For a standard normal posterior it is ``(scale² - 1)² / 2``."""
    posterior = Mock(scale=np.ones(60), is_width=np.zeros(60, bool), objective=Mock(data=[0]))
    posterior.at_rows = lambda x: ((x**2).sum(axis=1) / 2, x)
    precision = Curvature(np.eye(60) / scale**2, sparse.csr_array((0, 0)))
    standard = variational.standard_draws(posterior, np.random.default_rng(0), 24)
    error, _ = variational._error(
        posterior, np.zeros(60), Gaussian(precision, np.empty((0, 60))), standard
    )
    assert error == pytest.approx(expected, rel=0.1, abs=1e-12)


def test_the_short_cuts_for_many_cases_keep_the_posterior(monkeypatch):
    data = be.simulate(days=60, stations=150, station_bias=0.4)
    careful = be.fit(data, "csg-joint", quiet=True)
    for module in (laplace, variational):
        monkeypatch.setattr(module, "MANY_CASES", 1000)
    quick = be.fit(data, "csg-joint", quiet=True)
    assert quick.converged
    assert quick.parameters["tau_forecast"] == pytest.approx(
        careful.parameters["tau_forecast"], 0.1
    )
    gaps = np.subtract(
        *(fit.predict(data[:900]).exceedance([[0], [5]]) for fit in (careful, quick))
    )
    assert 0 < np.abs(gaps).mean() < 0.01
