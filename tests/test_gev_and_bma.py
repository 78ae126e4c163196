from dataclasses import replace

import mpmath
import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayes_emos as be
from bayes_emos.distributions.gev import GEVForecast
from bayes_emos.families.bma_regressions import dry_regression, wet_regression
from bayes_emos.kernels import gev

shapes = st.floats(-0.27, 0.9) | st.sampled_from([0.0, 1e-12, -1e-7, 1e-3])
gev_parameters = st.tuples(st.floats(-10, 30), st.floats(0.1, 8), shapes)
amounts = st.just(0.0) | st.floats(0.01, 80)


def censored_gev(values):
    return GEVForecast(*np.array(values)[:, None])


def test_gev_reference_table(archives):
    table = np.genfromtxt(archives.parent / "reference/gev.csv", delimiter=",", names=True)
    forecast = GEVForecast(table["location"], table["scale"], table["shape"])
    assert_allclose(forecast.cdf(table["y"]), table["cdf"], rtol=0, atol=1e-8)
    assert_allclose(forecast.crps(table["y"]), table["crps"], rtol=0, atol=1e-8)


@given(gev_parameters, amounts)
def test_gev_against_scipy(values, y):
    location, scale, shape = values
    shape = round(shape, 14)  # SciPy loses its digits at subnormal shapes
    forecast = censored_gev((location, scale, shape))
    expected = stats.genextreme(-shape, location, scale)
    assert_allclose(forecast.cdf(y), expected.cdf(y), atol=1e-12)
    assert_allclose(forecast.exceedance(y), expected.sf(y), rtol=1e-9, atol=1e-300)
    assert_allclose(forecast.quantile(0.9), max(expected.ppf(0.9), 0), atol=1e-9)
    log_density = expected.logpdf(y) if y else expected.logcdf(0)
    assert_allclose(forecast.log_score(y), -log_density, rtol=1e-9, atol=1e-11)


@given(gev_parameters, amounts)
def test_gev_crps_against_scheuerers_formula_in_mpmath(values, y):
    with mpmath.workdps(80):
        m, scale, xi = mpmath.mpf(values[0]), mpmath.mpf(values[1]), values[2] + mpmath.mpf("1e-30")
        supports = [1 + xi * (x - m) / scale for x in (0, y)]
        t0, ty = (min(u ** (-1 / xi), 1e5) if u > 0 else 1e5 * (xi > 0) for u in supports)
        f0, fy = mpmath.exp(-t0), mpmath.exp(-ty)
        expected = (y - m) * (2 * fy - 1) + m * f0**2
        expected += scale / xi * (1 - f0**2 - 2**xi * mpmath.gammainc(1 - xi, 0, 2 * t0))
        expected -= 2 * scale / xi * (1 - fy - mpmath.gammainc(1 - xi, 0, ty))
    assert_allclose(censored_gev(values).crps(y), float(expected), rtol=1e-10, atol=1e-10)


@given(gev_parameters, amounts)
def test_gev_crps_gradient_on_and_off_the_support(values, y):
    def at(change):
        return gev.crps((np.array(values) + change)[:, None], np.array([y]))[:, 0]

    slopes = [(at(h)[0] - at(-h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(at(0)[1:], slopes, rtol=1e-5, atol=1e-5)


def test_gev_far_from_zero_is_the_uncensored_one_of_scoringrules():
    expected = scoringrules.crps_gev(52.0, 0.2, location=50.0, scale=3.0, backend="numpy")
    assert_allclose(censored_gev((50.0, 3.0, 0.2)).crps(52.0), expected)


def test_gev_link_is_scheuerers(synthetic):
    fit = be.fit(synthetic, "gev:crps")
    p, f = fit.parameters, synthetic.forecasts
    mean = p["alpha0"] + p["alpha[CTR]"] * f[:, 0] + p["alpha[P*]"] * f[:, 1:].mean(axis=1)
    mean += p["s"] * (f == 0).mean(axis=1)
    scale = p["beta0"] + p["beta1"] * np.abs(f[:, :, None] - f[:, None]).mean(axis=(1, 2))
    location = mean - scale * (special.gamma(1 - p["xi"]) - 1) / p["xi"]
    expected = stats.genextreme.cdf(2.0, -p["xi"], location, scale)
    assert_allclose(fit.predict(synthetic).cdf(2.0), expected, atol=1e-10)


def bma_densities(p, data):
    """Each member's likelihood on the cube-root scale, by SciPy; 0 for a missing member."""
    own = {
        n: np.array([p[f"{n}[CTR]"]] + [p[f"{n}[P*]"]] * 5) for n in ("a0", "a1", "a2", "b0", "b1")
    }
    f, y = data.forecasts, data.obs[:, None]
    dry = special.expit(own["a0"] + own["a1"] * np.cbrt(f) + own["a2"] * (f == 0))
    mean, variance = own["b0"] + own["b1"] * np.cbrt(f), p["c0"] + p["c1"] * f
    wet = (1 - dry) * stats.gamma.pdf(np.cbrt(y), mean**2 / variance, scale=variance / mean)
    return np.nan_to_num(np.where(y == 0, dry, wet))


def test_bma_density_is_per_mm_and_renormalised_over_the_members_present(gappy):
    fit = be.fit(gappy, "bma:em")
    p = fit.parameters
    weights = np.array([p["w[CTR]"]] + [p["w[P*]"]] * 5)
    likelihood = bma_densities(p, gappy) @ weights / (~np.isnan(gappy.forecasts) @ weights)
    likelihood[gappy.obs > 0] /= 3 * gappy.obs[gappy.obs > 0] ** (2 / 3)
    assert weights.sum() == pytest.approx(1)
    assert_allclose(fit.predict(gappy).log_score(gappy.obs), -np.log(likelihood), rtol=1e-9)


def test_bma_weights_are_a_fixed_point_of_em(synthetic):
    p = be.fit(synthetic, "bma:em").parameters
    shares = bma_densities(p, synthetic) * np.array([p["w[CTR]"]] + [p["w[P*]"]] * 5)
    shares /= shares.sum(axis=1, keepdims=True)
    assert_allclose(shares[:, 0].mean(), p["w[CTR]"], atol=1e-5)


def test_bma_posterior_of_the_weights_is_that_of_a_flat_dirichlet(synthetic):
    few = synthetic[:80]
    pinned = {"c0": be.priors.Gamma(1e6, 1e7), "c1": be.priors.Gamma(1e6, 1e8)}
    fit = be.fit(few, be.BMA(priors=pinned), quiet=True)
    densities, share = bma_densities(fit.parameters, few), np.linspace(0, 1, 2001)[:, None]
    posterior = np.prod(
        share * densities[:, 0] + (1 - share) * densities[:, 1:].mean(axis=1), axis=1
    )
    mean, square = (np.average(share[:, 0] ** n, weights=posterior) for n in (1, 2))
    assert fit.parameters["w[CTR]"] == pytest.approx(mean, abs=0.02)
    assert fit.parameter_sd["w[CTR]"] == pytest.approx(np.sqrt(square - mean**2), rel=0.07)


def test_dry_regression_drops_a_wrong_sign_and_a_constant():
    rng = np.random.default_rng(0)
    roots = np.maximum(rng.normal(0.8, 0.8, 3000), 0)
    dry = rng.random(3000) < special.expit(1.5 - 2 * roots - 1.0 * (roots == 0))

    def loss(a):
        return np.logaddexp(0, np.where(dry, -1, 1) * (a[0] + a[1] * roots)).sum()

    expected = optimize.minimize(loss, [0, 0]).x
    assert_allclose(dry_regression(roots, dry), [*expected, 0], atol=1e-4)
    assert_allclose(dry_regression(0 * roots, dry), [special.logit(dry.mean()), 0, 0], atol=1e-6)


def test_wet_regression_keeps_a_positive_intercept():
    roots = np.array([1.0, 2.0, 3.0])
    assert wet_regression(roots, 0.5 + 2 * roots) == pytest.approx((0.5, 2))
    assert wet_regression(roots, 2 * roots - 1) == pytest.approx((1, 16 / 14))


def test_gev_posterior_recovers_known_coefficients():
    data = be.simulate(days=800, stations=4, members=4, seed=2)
    f = data.forecasts
    truth = {
        "alpha0": -0.3,
        "alpha[CTR]": 0.4,
        "alpha[P*]": 0.4,
        "s": -1,
        "beta0": 0.8,
        "beta1": 0.9,
        "xi": 0.2,
    }
    mean = -0.3 + 0.4 * f[:, 0] + 0.4 * f[:, 1:].mean(axis=1) - (f == 0).mean(axis=1)
    scale = 0.8 + 0.9 * np.abs(f[:, :, None] - f[:, None]).mean(axis=(1, 2))
    noise = stats.genextreme(-0.2)
    obs = np.maximum(mean + scale * (noise.rvs(len(f), random_state=1) - noise.mean()), 0)
    fit = be.fit(replace(data, obs=obs), "gev:bayes", quiet=True)
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.parameter_sd[name] < abs(value)
