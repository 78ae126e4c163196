import numpy as np
import pytest
from conftest import SHORT, network, unconverged
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

import bayes_emos as be
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.curvature import Curvature
from bayes_emos.engines import cubature, laplace, sums
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.sparse_factor import Pattern
from bayes_emos.engines.unconstrained import unconstrained_posterior
from bayes_emos.execution.runner import Runner
from bayes_emos.kernels.posterior import add_log_prior
from bayes_emos.terms.variable import log_factors

THRESHOLDS = [[0], [5], [25]]
MODELS = [be.CSGJoint(harmonics=1), be.GEV(pooling="partial"), be.CSGPlus(), be.BMA()]


def somewhere(posterior, rng):
    coefficients = posterior.coefficients
    values = coefficients.start + coefficients.step_scale * rng.uniform(0, 0.2, coefficients.size)
    return posterior.position(posterior.objective.design.canonical(values))


@pytest.mark.parametrize("model", MODELS)
def test_the_expected_gradient_and_curvature_against_differences(model):
    data, rng = network(runs=35, stations=5), np.random.default_rng(0)
    objective = model.adapted(data).objective(data)
    coefficients = objective.coefficients
    with unconstrained_posterior(objective, Runner(), 0.7) as posterior:
        x = somewhere(posterior, rng)
        # These directions meet the constraints, and leave the prior scales alone.
        gaussian = posterior.gaussian(x, posterior.curvature(x[None], None))
        points = cubature.standard_points(coefficients, cubature.rule_for(objective))
        directions, offsets = gaussian.root(points[:, 1:5]), 0.1 * gaussian.root(points).T
        offsets -= offsets.mean(axis=0)
        at = posterior.expected(x, offsets)
        curvature = posterior.curvature(x + offsets, at.bend)
        ups, downs = (
            [posterior.expected(x + s * h, offsets) for h in directions.T] for s in (1e-4, -1e-4)
        )
    slopes = [(up.value - down.value) / 2e-4 for up, down in zip(ups, downs, strict=True)]
    assert_allclose(at.gradient @ directions, slopes, rtol=1e-5)
    rises = np.array([up.gradient - down.gradient for up, down in zip(ups, downs, strict=True)])
    expected = rises @ directions / 2e-4
    found = directions.T @ (curvature @ directions + posterior.penalty(x) @ directions)
    assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("model", MODELS)
def test_it_is_the_posterior_that_nuts_samples(model):
    data, rng = network(runs=10, stations=5), np.random.default_rng(0)
    objective = model.adapted(data).objective(data)
    prior, scales = objective.coefficients.prior_arrays, objective.coefficients.scales
    with unconstrained_posterior(objective, Runner(), 1.0) as posterior:
        points = np.array([somewhere(posterior, rng) for _ in range(3)])
        points[:, scales] = points[0, scales]
        found = posterior.at_each(points)
    expected = [
        objective.loss(objective.arrays, values, np.empty(values.size))
        - add_log_prior(prior, values, np.zeros(values.size))
        - np.log(posterior.slopes(x)).sum()
        for x, values in zip(points, posterior.values(points), strict=True)
    ]
    assert_allclose(np.diff(found), np.diff(expected), rtol=1e-9)


def test_the_sparse_root_against_a_dense_inverse():
    rng = np.random.default_rng(0)
    root = np.eye(40) + np.diag(rng.normal(0, 0.5, 39), 1) + np.diag(rng.normal(0, 0.3, 38), 2)
    root[:, :5] = rng.normal(size=(40, 5))
    precision, constraints = root.T @ root, np.r_[np.zeros(5), np.ones(20), np.zeros(15)][None]
    arrow = Curvature(precision[:, :5], sparse.csr_array(precision[5:, 5:]))
    banded = log_factors(
        "u", be.priors.Normal(0, 1), "knot", tuple(map(str, range(35))), is_sparse=True
    )
    allowed = linalg.null_space(constraints)
    expected = allowed @ np.linalg.inv(within := allowed.T @ precision @ allowed) @ allowed.T
    gaussian = Gaussian(arrow, constraints, Pattern.of(Coefficients([banded], {}), arrow.sparse))
    found = gaussian.root(np.eye(40))
    assert_allclose(found @ found.T, expected, atol=1e-9)
    assert_allclose(gaussian.root_transposed(np.eye(40)), found.T, atol=1e-9)
    assert_allclose(arrow @ np.eye(40), precision)
    assert gaussian.log_determinant == pytest.approx(np.linalg.slogdet(within)[1] + np.log(20))


def test_the_factor_of_a_field_against_a_dense_inverse():
    data = be.simulate(days=10, stations=300, members=3, places=True)
    objective = be.CSGJoint().adapted(data).objective(data)
    with unconstrained_posterior(objective, Runner(), 1.0) as posterior:
        x = posterior.position(objective.coefficients.start)
        curvature = posterior.curvature(x[None], None)
    identity = np.eye(x.size)
    expected = np.linalg.inv(curvature @ identity + posterior.penalty(x).toarray())
    root = posterior.gaussian(x, curvature).root(identity)
    assert_allclose(np.linalg.norm(root, axis=1), np.sqrt(np.diag(expected)), rtol=0.01)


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
def test_it_learns_the_scale_of_station_effects_as_nuts_does(bias):
    data = be.simulate(days=30, stations=25, members=3, station_bias=bias)
    short = {"pooling": "partial", "chains": 2, "draws": 400, "tune": 150, "quiet": True}
    fit, exact = (be.fit(data, f"csg:{method}", **short) for method in ("laplace", "bayes"))
    assert fit.converged
    labels = ["tau_forecast", "u_forecast[synthetic-3]", "u_forecast[(new station)]", "b1"]
    assert_alike(fit, exact, data[:100:5], labels)


def test_it_says_when_it_cannot_be_trusted():
    # With so few cases, the end of the GEV's support cuts into the posterior.
    data = be.simulate(days=12, stations=1, members=3, seed=10)
    with pytest.warns(be.ConvergenceWarning, match="far from normal.*method bayes"):
        be.fit(data, "gev:laplace", quiet=True)


def test_an_unfinished_search_says_so(synthetic, monkeypatch):
    monkeypatch.setattr(laplace, "MOST_ITERATIONS", 1)
    with pytest.warns(be.ConvergenceWarning, match="not settled.*method bayes"):
        be.fit(synthetic, "csg:laplace", quiet=True)


def test_threads_do_not_change_the_draws(synthetic, monkeypatch):
    monkeypatch.setattr(sums, "_LEAST_CASES_A_PART", 130)
    one, two = (be.fit(synthetic, "csg-joint", jobs=jobs, quiet=True) for jobs in (1, 2))
    assert_array_equal(one.draws, two.draws)


FIELD = be.simulate(days=25, stations=60, members=3, places=True, station_bias=0.4)


@pytest.fixture(scope="module")
def field_fit():
    return be.fit(FIELD, "csg-joint", quiet=True)


def chances(fit):
    return fit.predict(FIELD[-120:], draws=4000).exceedance(THRESHOLDS)


def test_a_tighter_tolerance_changes_little(field_fit, monkeypatch):
    monkeypatch.setattr(laplace, "TOLERANCE", laplace.TOLERANCE / 10)
    tight = be.fit(FIELD, "csg-joint", quiet=True)
    assert tight.diagnostics["iterations"] > field_fit.diagnostics["iterations"]
    assert_allclose(chances(tight), chances(field_fit), atol=0.01)


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (sums, "_LEAST_CASES_A_PART", 90),
        (cubature, "_EVALUATIONS", 1),
        (cubature, "_PROBED_VALUES", 40_000),
        (laplace, "_MOST_VALUES", 4e5),
    ],
)
def test_what_a_large_archive_changes_keeps_the_posterior(
    module, name, value, field_fit, monkeypatch
):
    monkeypatch.setattr(module, name, value)
    large = be.fit(FIELD, "csg-joint", quiet=True)
    sds, means = (
        np.array(
            [list(getattr(fit, kind).values())[: fit.draws.shape[1]] for fit in (large, field_fit)]
        )
        for kind in ("parameter_sd", "parameters")
    )
    assert not np.array_equal(*sds)
    assert_allclose(np.quantile(sds[0] / sds[1], [0.05, 0.95]), 1, atol=0.1)
    assert np.abs(np.diff(means, axis=0) / sds[1]).max() < 0.5


def test_the_order_of_the_cases_does_not_matter(field_fit):
    shuffled = be.fit(
        FIELD[np.random.default_rng(0).permutation(len(FIELD))], "csg-joint", quiet=True
    )
    assert_allclose(shuffled.draws, field_fit.draws, atol=1e-5)


@pytest.mark.parametrize("days", [15, 30, 74])
def test_small_archives_converge_in_a_few_iterations(days):
    fits = (be.fit(be.simulate(days=days, seed=i), "csg:laplace", draws=20) for i in range(8))
    assert max(fit.diagnostics["iterations"] for fit in fits) < 20


@unconverged
@pytest.mark.parametrize(("days", "seed"), [(60, 0), (60, 5), (40, 45), (15, 76)])
def test_a_search_that_goes_round_in_circles_is_brought_to_rest(days, seed):
    data = be.simulate(days=days, seed=seed)
    fit = be.fit(data, "csg:laplace", quiet=True)
    assert fit.converged
    # So few cases leave the chance of rain uncertain, and the error is small beside that.
    exact = be.fit(data, "csg:bayes", **SHORT).predict(data, draws=600)
    spread = np.std([own.cdf(0) for own in exact.by_draw()], axis=0)
    assert (np.abs(fit.predict(data).cdf(0) - exact.cdf(0)) < spread).all()
