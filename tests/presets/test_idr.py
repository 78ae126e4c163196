import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.estimators import idr_fit


def calibrated(cases, seed, decimals=0):
    rng = np.random.default_rng(seed)
    x = rng.gamma(1, 3, cases)
    y = np.maximum(rng.gamma(1.5, (x + 0.5) / 1.5) - 1, 0).round(decimals)
    return be.EnsembleData.from_arrays(x[:, None], y)


def test_against_the_min_max_formula():
    train = calibrated(25, 0)
    below = train.obs[np.argsort(train.forecasts[:, 0])] <= np.arange(8)[:, None]
    expected = [
        np.min(
            [np.max([below[:, i : j + 1].mean(1) for j in range(k, 25)], 0) for i in range(k + 1)],
            0,
        )
        for k in range(25)
    ]
    x, fit = np.sort(train.forecasts, axis=0), be.fit(train, "idr")
    at, between = (be.EnsembleData.from_arrays(own) for own in (x, 0.75 * x[:-1] + 0.25 * x[1:]))
    assert_allclose(fit.predict(at).cdf(np.arange(8)[:, None]).T, expected, atol=1e-12)
    mixed = 0.75 * np.array(expected[:-1]) + 0.25 * np.array(expected[1:])
    assert_allclose(fit.predict(between).cdf(np.arange(8)[:, None]).T, mixed, atol=1e-12)


def test_the_pit_is_flat_on_calibrated_data_with_coarse_readings():
    test = calibrated(3000, 2)
    forecast = be.fit(calibrated(20_000, 1), "idr").predict(test)
    assert stats.kstest(be.scoring.pit(test.obs, forecast), "uniform").pvalue > 0.05
    unrandomised = np.where(
        test.obs > 0, forecast.cdf(test.obs), be.scoring.pit(test.obs, forecast)
    )
    assert stats.kstest(unrandomised, "uniform").pvalue < 1e-6


def test_the_forecast_agrees_with_its_own_cdf():
    test = calibrated(20, 4)
    forecast, x = (
        be.fit(calibrated(300, 3), "idr").predict(test),
        np.arange(0.25, 200, 0.5)[:, None],
    )
    cdf = forecast.cdf(x)
    brier = (cdf - (x >= test.obs + 0.5)) ** 2 / 2
    assert_allclose(forecast.crps(test.obs + 0.5), brier.sum(axis=0), atol=1e-12)
    heavy = be.scoring.threshold_weighted_crps(test.obs + 0.5, forecast, threshold=3.5)
    assert_allclose(heavy, brier[7:].sum(axis=0), atol=1e-12)
    assert_allclose(forecast.mean(), (1 - cdf).sum(axis=0) / 2, atol=1e-12)
    assert_allclose(forecast.quantile(0.7), (cdf < 0.7).sum(axis=0) / 2)
    assert_allclose(
        (forecast.sample(20_000, seed=0) <= 2).mean(axis=0), forecast.cdf(2), atol=0.015
    )
    assert np.isnan(forecast.log_score(1)).all()


def test_merging_values_changes_little(monkeypatch):
    train, test = calibrated(3000, 5, decimals=6), calibrated(500, 6, decimals=6)
    merged = be.fit(train, "idr").predict(test).crps(test.obs).mean()
    monkeypatch.setattr(idr_fit, "_MOST_AMOUNTS", 10_000)
    assert merged == pytest.approx(be.fit(train, "idr").predict(test).crps(test.obs).mean(), 1e-4)


def test_a_stack_refuses_it(synthetic):
    with pytest.raises(be.InputError, match="cannot mix idr"):
        be.fit(synthetic, be.Stack(components=("csg:crps", "idr")))
