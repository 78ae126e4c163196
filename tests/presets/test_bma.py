import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayes_emos as be
from bayes_emos.design.bma_regressions import dry_regression, wet_regression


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
