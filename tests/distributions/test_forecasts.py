from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from conftest import MODEL_NAMES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import bayes_emos as be
from bayes_emos.distributions import numerics
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.distributions.posterior import PosteriorMixture


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


parameters = st.tuples(decades(-1.5, 2), decades(-1, 1.3), decades(-2, 1))


def csg(*values):
    return be.Forecast(CSGDistribution(*np.array(values, dtype=float)[:, None]))


def mixture(draws):
    def distribution(columns, values):
        return CSGDistribution(*(values[..., i, None] * columns[i] for i in range(3)))

    return be.Forecast(PosteriorMixture(distribution, np.ones((3, 1)), np.array(draws)))


def quadrature(function, low, high):
    cuts = [low, *(x for x in np.geomspace(1e-3, 1e4, 29) if low + 1e-9 < x < high - 1e-9), high]
    return sum(integrate.quad(function, a, b, epsabs=1e-12)[0] for a, b in pairwise(cuts))


def test_values_that_the_paper_misprints():
    forecast = csg(0.8, 3, 0.7)
    assert_allclose(forecast.mean(), 1.82211004896466, rtol=1e-12)
    assert_allclose(forecast.crps(2), 0.706044526627239, rtol=1e-12)


def test_mean_matches_the_reference_table(archives):
    table = np.genfromtxt(archives.parent / "reference/csg.csv", delimiter=",", names=True)
    mean = be.Forecast(CSGDistribution(table["shape"], table["scale"], table["shift"])).mean()
    assert np.all(np.abs(mean - table["mean"]) <= 1e-9 * np.maximum(1, table["mean"]))


@given(parameters)
def test_total_mass_is_one(values):
    forecast = csg(*values)
    wet = quadrature(lambda y: np.exp(-forecast.log_score(y)[0]), 0, 1e4)
    assert_allclose(np.exp(-forecast.log_score(0)) + wet, 1, atol=1e-9)


@given(st.lists(parameters, min_size=1, max_size=4), st.floats(1e-4, 1 - 1e-6))
def test_quantile_inverts_cdf(draws, level):
    for forecast in (csg(*draws[0]), mixture(draws)):
        reached = forecast.cdf(forecast.quantile(level))
        assert_allclose(reached, np.maximum(level, forecast.p_dry()), atol=1e-9)


@given(parameters, st.just(0.0) | decades(-2, 2.5), decades(-2, 2))
def test_crps_is_not_negative_and_follows_the_unit(values, obs, unit):
    shape, scale, shift = values
    forecast, converted = csg(*values), csg(shape, scale * unit, shift * unit)
    assert forecast.crps(obs) >= 0
    assert_allclose(converted.crps(obs * unit) / unit, forecast.crps(obs), rtol=1e-9, atol=1e-11)
    assert_allclose(converted.cdf(obs * unit), forecast.cdf(obs), atol=1e-12)


@pytest.mark.parametrize("obs", [0.0, 0.3, 6.0, 90.0])
@pytest.mark.parametrize(
    "draws",
    [
        [(0.8, 3, 0.7), (2.0, 4, 0.2), (0.3, 9, 1.5)],
        [(0.02, 5, 1e-4), (0.05, 3, 1e-3)],
        [(400, 0.1, 2), (450, 0.1, 1)],
    ],
)
def test_mixture_against_scipy(draws, obs):
    shape, scale, shift = np.transpose(draws)
    parts, forecast = stats.gamma(shape, loc=-shift, scale=scale), mixture(draws)
    below = quadrature(lambda x: parts.cdf(x).mean() ** 2, 0, obs)
    above = quadrature(lambda x: parts.sf(x).mean() ** 2, obs, 1e4)
    assert_allclose(forecast.crps(obs), below + above, atol=1e-7)
    assert_allclose(forecast.exceedance(obs), parts.sf(obs).mean(), rtol=1e-9)
    assert_allclose(forecast.mean(), quadrature(lambda x: parts.sf(x).mean(), 0, 1e4), rtol=1e-8)
    if likelihood := (parts.pdf(obs) if obs else parts.cdf(0)).mean():
        assert_allclose(forecast.log_score(obs), -np.log(likelihood), rtol=1e-9)


@pytest.mark.parametrize("forecast", [csg(0.8, 3, 0.7), mixture([(0.8, 3, 0.7), (3, 4, 0.2)])])
def test_samples_follow_the_cdf_and_the_seed(forecast):
    amounts, at = forecast.sample(40_000, seed=1), np.array([[0.0], [1.0], [8.0]])
    assert_allclose((at >= amounts.T).mean(axis=1), forecast.cdf(at)[:, 0], atol=0.01)
    assert_array_equal(amounts, forecast.sample(40_000, seed=1))


def test_edges_and_a_case_without_members(any_fit, synthetic):
    cases = synthetic[np.arange(3)]
    cases.forecasts[1] = np.nan
    forecast = any_fit.predict(cases)
    at_zero = forecast.log_score(0) if any_fit.model.has_density else forecast.p_dry()
    values = [forecast.mean(), forecast.crps(1), at_zero, forecast.quantile(0.9)]
    assert_array_equal(np.isnan([*values, forecast.sample(seed=1)[0]]), [[False, True, False]] * 5)
    assert_allclose(forecast.cdf([[-1], [np.inf]]), [[0, np.nan, 0], [1, np.nan, 1]])
    assert forecast.quantile(0)[0] == 0
    is_bounded = not any_fit.model.has_density or any_fit.parameters.get("xi", 0) < 0
    assert forecast.quantile(1)[0] == np.inf or is_bounded
    assert np.isnan(forecast.crps(np.nan)).all()
    assert any_fit.predict(cases[:0]).quantile(0.5).shape == (0,)
    with pytest.raises(be.InputError, match="between 0 and 1"):
        forecast.quantile(90)
    with pytest.raises(be.InputError, match="2 values for 3 cases"):
        forecast.cdf([1, 2])


@pytest.mark.parametrize("name", [name for name in MODEL_NAMES if name != "idr"])
def test_every_density_agrees_with_its_own_cdf(name, default_fit, synthetic):
    forecast = default_fit(name).predict(synthetic[np.argsort(synthetic.obs)[[-1]]], draws=5)
    obs, at = 6.0, np.array([[0.0], [6.0], [15.0]])
    crps = quadrature(lambda x: forecast.cdf(x)[0] ** 2, 0, obs)
    crps += quadrature(lambda x: forecast.exceedance(x)[0] ** 2, obs, 1e4)
    assert_allclose(forecast.crps(obs), crps, atol=1e-6)
    assert_allclose(forecast.mean(), quadrature(lambda x: forecast.exceedance(x)[0], 0, 1e4), 1e-6)
    slope = (forecast.cdf(obs + 1e-4) - forecast.cdf(obs - 1e-4)) / 2e-4
    assert_allclose(np.exp(-forecast.log_score([[0], [obs]])), [forecast.p_dry(), slope], 1e-6)
    assert_allclose(forecast.cdf(forecast.quantile(0.8)), 0.8, atol=1e-9)
    amounts = forecast.sample(40_000, seed=1)
    assert_allclose((at >= amounts.T).mean(axis=1), forecast.cdf(at)[:, 0], atol=0.01)


def test_a_subset_of_draws_keeps_the_whole_posteriors_forecast(posterior, synthetic):
    few, whole = (posterior.predict(synthetic[:50], draws=n).exceedance(5) for n in (200, 4000))
    assert_allclose(few, whole, atol=5e-4)


def test_members_are_matched_by_name(any_fit, synthetic):
    expected = any_fit.predict(synthetic).mean()
    backwards = be.EnsembleData.from_arrays(
        synthetic.forecasts[:, ::-1], members=synthetic.members[::-1], stations=synthetic.stations
    )
    assert_allclose(any_fit.predict(backwards).mean(), expected)
    with pytest.raises(be.InputError, match="needs the member 'CTR'"):
        any_fit.predict(replace(synthetic, members=("other", *synthetic.members[1:])))


def test_a_group_may_change_its_size(any_fit):
    def mean(members):
        data = be.EnsembleData.from_arrays(np.full((1, len(members)), 3.0), members=members)
        return any_fit.predict(data).mean()

    assert_allclose(mean(["CTR", "P1"]), mean(["CTR", *(f"P{i}" for i in range(20))]))


def test_quadrature_ends_where_its_scale_is_far_too_small_or_its_integrand_noisy():
    rng, evaluations = np.random.default_rng(0), []

    def noisy(x, _):
        evaluations.append(x.size)
        return np.exp(-x) * (1 + 1e-3 * rng.normal(size=x.shape))

    exact = numerics.integrate(lambda x, _: np.exp(-x), np.zeros((1, 1)), np.array([1e-12]), 1e-6)
    assert exact == pytest.approx(1, rel=1e-6)
    assert numerics.integrate(noisy, np.zeros((1, 1)), np.ones(1), 1e-9) == pytest.approx(
        1, rel=1e-3
    )
    assert sum(evaluations) < 20_000
