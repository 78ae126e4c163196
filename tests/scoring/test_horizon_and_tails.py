import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.distributions.csg import CSGDistribution


@pytest.mark.parametrize("dates", [60, 365])
def test_tests_and_intervals_keep_their_size_when_errors_overlap(dates):
    rng, how = np.random.default_rng(0), {"dates": np.arange(dates)}
    series = [np.convolve(rng.normal(size=dates + 6), np.ones(7), "valid") for _ in range(1500)]

    def size(**horizon):
        return np.mean(
            [be.scoring.diebold_mariano(x, 0 * x, **how, **horizon).p_value < 0.05 for x in series]
        )

    assert 0.03 < size(horizon=7) <= 0.10 < size()
    ends = np.array([be.scoring.bootstrap_interval(x, **how, horizon=7) for x in series[:150]])
    assert np.mean(ends.prod(axis=1) > 0) < 0.13


@pytest.mark.parametrize(
    ("step", "lead", "horizon"), [(24, 168, 7), (24, 30, 2), (6, 48, 8), (168, 72, 1)]
)
def test_the_horizon_follows_from_the_lead_and_the_spacing(step, lead, horizon):
    dates = np.datetime64("2020-01-01T00") + step * np.arange(60)
    obs, rng = np.ones(60), np.random.default_rng(0)
    result = be.scoring.verify(
        obs, {n: rng.random((60, 3)) for n in "ab"}, dates=dates, leads=np.full(60, lead)
    )
    scores = (result.columns[name]["crps"] for name in "ab")
    expected = be.scoring.diebold_mariano(*scores, dates=dates, horizon=horizon)
    assert (result.horizon, result.diebold_mariano().p_value[0]) == (horizon, expected.p_value)


def test_a_calibrated_forecast_has_the_expected_outcomes_beyond_its_quantiles():
    shift = np.repeat([0.5, 12.0], 50_000)  # at the second, rain is rarer than one in a hundred
    forecast = be.Forecast(CSGDistribution(np.ones(shift.size), np.full(shift.size, 2.0), shift))
    obs = forecast.sample(seed=0)[0]
    row = be.scoring.verify(obs, {"true": forecast}, thresholds=[5])._tails("true")
    assert row["beyond_99"] == (obs > forecast.quantile(0.99)).sum()
    assert row["beyond_99_expected"] == pytest.approx(500 + 50_000 * np.exp(-6))
    for name in ("beyond_99", "beyond_99.9"):
        assert abs(row[name] - row[f"{name}_expected"]) < 3 * row[f"{name}_expected"] ** 0.5


def test_the_consistency_band_holds_a_calibrated_curve_when_stations_share_their_weather():
    rng, dates, inside = np.random.default_rng(0), np.arange(40).repeat(25), {0.0: [], 0.6: []}
    for seed in range(12):
        p = rng.uniform(size=dates.size).round(1)
        noise = 0.6**0.5 * rng.normal(size=40)[dates] + 0.4**0.5 * rng.normal(size=dates.size)
        for correlation, shares in inside.items():
            curve = be.scoring.isotonic_reliability(
                noise < stats.norm.ppf(p), p, dates=dates, correlation=correlation, seed=seed
            )[1:-1]
            shares.append(curve.frequency.between(curve.low, curve.high).mean())
    assert np.mean(inside[0.0]) < 0.8 < np.mean(inside[0.6])
    assert_allclose(
        be.scoring.calibration.correlation_within_dates(stats.norm.cdf(noise), dates),
        0.6,
        atol=0.12,
    )


GROWING = np.repeat(np.arange(150), np.r_[np.full(120, 2), np.full(30, 60)])


def test_the_test_weights_cases_as_the_mean_score_does():
    """A model that loses while two stations report, and wins once sixty do, is the better one."""
    noise = np.random.default_rng(0).normal(0, 0.1, GROWING.size)
    scores = 2 + noise + np.where(GROWING < 120, 0.5, -0.5)
    test = be.scoring.diebold_mariano(scores, np.full(GROWING.size, 2.0), dates=GROWING)
    assert scores.mean() < 2
    assert test.statistic < 0


@pytest.mark.parametrize("undated", [0, 1, 60])
def test_its_size_in_a_growing_network_with_missing_dates(undated):
    rng, dates = np.random.default_rng(0), GROWING.astype(float)
    dates[dates.size - undated :] = np.nan
    rejected = [
        be.scoring.diebold_mariano(
            rng.normal(size=150)[GROWING] + rng.normal(size=dates.size), 0 * GROWING, dates=dates
        ).p_value
        < 0.05
        for _ in range(1000)
    ]
    assert 0.025 < np.mean(rejected) < 0.075


@pytest.mark.filterwarnings("error")
def test_skill_against_a_reference_that_is_mostly_perfect_has_an_endless_interval():
    scores, reference = np.ones(20), np.r_[1.0, np.zeros(19)]
    low, high = be.scoring.bootstrap_interval(scores, reference, dates=np.arange(20), horizon=4)
    assert low == -np.inf
    assert -19 <= high < 0
