import numpy as np
import pytest
import scores
import scoringrules
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import bayes_emos as be
from bayes_emos import scoring
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.distributions.gev import GEVDistribution
from bayes_emos.scoring.cases import default_thresholds


@pytest.fixture(scope="module")
def perfect():
    """Observations and nine members, all drawn from the forecast itself; half the days are dry."""
    rng = np.random.default_rng(0)
    shape, scale = rng.uniform(0.5, 3, 20_000), rng.uniform(1, 5, 20_000)
    shift = stats.gamma.ppf(rng.uniform(0.05, 0.95, 20_000), shape, scale=scale)
    obs, *members = np.maximum(rng.gamma(shape, scale, (10, 20_000)) - shift, 0)
    return obs, be.Forecast(CSGDistribution(shape, scale, shift)), np.transpose(members)


def test_ensemble_scores_agree_with_both_packages(perfect):
    obs, _, members = perfect
    y, f = xr.DataArray(obs, dims="case"), xr.DataArray(members, dims=("case", "member"))
    for fair, estimator, method in ((False, "nrg", "ecdf"), (True, "fair", "fair")):
        ours = scoring.crps(obs, members, fair=fair)
        theirs = scoringrules.crps_ensemble(obs, members, estimator=estimator, backend="numpy")
        assert_allclose(ours, theirs, atol=1e-12)
        theirs = scores.probability.crps_for_ensemble(
            f, y, "member", method=method, preserve_dims="all"
        )
        assert_allclose(ours, theirs, atol=1e-12)
    ours = scoring.threshold_weighted_crps(obs, members, threshold=3)
    assert_allclose(
        ours, scoringrules.twcrps_ensemble(obs, members, a=3, backend="numpy"), atol=1e-12
    )
    theirs = scores.probability.tail_tw_crps_for_ensemble(f, y, "member", 3.0, preserve_dims="all")
    assert_allclose(ours, theirs, atol=1e-12)
    assert_allclose(
        scoring.absolute_error(obs, members[:, :8]), abs(np.median(members[:, :8], 1) - obs)
    )


def test_parametric_scores_agree_with_both_packages(perfect):
    obs, forecast, _ = perfect
    shape, scale, shift, wet = *vars(forecast.distribution).values(), obs > 0
    theirs = scoringrules.crps_csg0(obs, shape=shape, scale=scale, shift=shift, backend="numpy")
    assert_allclose(scoring.crps(obs, forecast), theirs, atol=1e-10)
    theirs = scoringrules.logs_gamma(obs + shift, shape, scale=scale, backend="numpy")
    assert_allclose(scoring.log_score(obs, forecast)[wet], theirs[wet], atol=1e-10)
    q, p = forecast.quantile(0.9), forecast.exceedance(2)
    ours = scoring.quantile_score(obs, forecast, level=0.9)
    assert_allclose(ours, scoringrules.quantile_score(obs, q, 0.9, backend="numpy"))
    assert_allclose(
        ours.mean(), scores.continuous.quantile_score(xr.DataArray(q), xr.DataArray(obs), 0.9)
    )
    ours, event = scoring.brier_score(obs, forecast, threshold=2), (obs > 2) * 1.0
    assert_allclose(ours, scoringrules.brier_score(event, p, backend="numpy"))
    assert_allclose(
        ours.mean(), scores.probability.brier_score(xr.DataArray(p), xr.DataArray(event))
    )


@pytest.mark.parametrize("obs", [0.0, 2.0, 9.0])
def test_threshold_weighted_crps_against_quadrature(obs):
    truth, top = stats.gamma(0.8, -0.7, 3), max(obs, 4)
    expected = integrate.quad(lambda x: truth.cdf(x) ** 2, 4, top)[0]
    expected += integrate.quad(lambda x: truth.sf(x) ** 2, top, np.inf)[0]
    forecast = be.Forecast(CSGDistribution(*np.array([[0.8], [3], [0.7]])))
    assert_allclose(
        scoring.threshold_weighted_crps(obs, forecast, threshold=4), expected, atol=1e-8
    )


def test_a_missing_member_and_the_fair_crps():
    assert scoring.crps([2], [[1, 3, np.nan]]) == 0.5
    assert scoring.crps([2], [[1, 3, np.nan]], fair=True) == 0
    assert np.isnan(scoring.crps([np.nan, 1], [[1, 2], [np.nan, np.nan]])).all()


def test_calibrated_forecasts_give_flat_histograms(perfect):
    obs, forecast, members = perfect
    assert (obs == 0).mean() == pytest.approx(0.5, abs=0.01)
    assert stats.chisquare(np.histogram(scoring.pit(obs, forecast), 20, (0, 1))[0]).pvalue > 0.01
    assert stats.chisquare(scoring.rank_histogram(obs, members)).pvalue > 0.01
    assert stats.chisquare(scoring.rank_histogram(obs, members / 2)).pvalue < 1e-6


def test_ties_are_broken_at_random_by_the_seed():
    zeros = np.zeros((5000, 9))
    counts = scoring.rank_histogram(zeros[:, 0], zeros, seed=1)
    assert stats.chisquare(counts).pvalue > 0.01
    assert_array_equal(counts, scoring.rank_histogram(zeros[:, 0], zeros, seed=1))
    assert not np.array_equal(counts, scoring.rank_histogram(zeros[:, 0], zeros, seed=2))


def test_dry_days_lift_the_coverage_but_not_that_by_pit(perfect):
    obs, forecast, members = perfect
    result = scoring.verify(obs, {"truth": forecast, "raw": members})
    truth, raw = result.scores.itertuples()
    assert result.criteria.level == 0.8
    assert truth.coverage > 0.88
    assert truth.pit_coverage == pytest.approx(0.8, abs=0.01)
    assert truth.pit_coverage_90_low < 0.9 < truth.pit_coverage_90_high
    assert raw.width == pytest.approx(np.ptp(members, axis=1).mean())
    assert raw.coverage == np.mean((members.min(axis=1) <= obs) & (obs <= members.max(axis=1)))
    assert_array_equal(
        scoring.central_interval(members, level=0.8), [members.min(1), members.max(1)]
    )


def test_the_brier_event_is_strict():
    assert_array_equal(scoring.brier_score([5, 5.1], [[5, 5], [5, 5]], threshold=5), [0, 1])
    assert default_thresholds(np.r_[np.zeros(500), np.arange(1, 102)]) == (0, 46, 76, 86, 91)


def test_skill_is_a_ratio_of_means():
    assert scoring.skill([1, 1, np.nan], [0.01, 3.99, 7]) == 0.5


def test_an_infinite_log_score_is_kept_and_counted():
    bounded = be.Forecast(GEVDistribution(*np.array([[1.0] * 2, [1.0] * 2, [-0.25] * 2])))
    row = scoring.verify([1.0, 50.0], {"gev": bounded}).scores.iloc[0]
    assert (row.cases, row.log_score, row.infinite_log_scores) == (2, np.inf, 1)


def test_ks_test_against_scipy():
    values = np.random.default_rng(0).random(6000) ** 1.06
    test, expected = scoring.ks_test(values), stats.kstest(values, "uniform")
    assert_allclose([test.statistic, test.p_value], [expected.statistic, expected.pvalue])
    rng = np.random.default_rng(1)
    some = [stats.kstest(rng.choice(values, 2500, False), "uniform").pvalue for _ in range(400)]
    assert test.mean_subsample_p == pytest.approx(np.mean(some), abs=0.025)
    assert np.isnan(scoring.ks_test(values[:2500]).mean_subsample_p)


def test_reliability_bins_and_the_decomposition():
    p, obs = [0.0, 0.04, 0.05, 0.14, 0.96, 1.0], [0, 1, 0, 0, 1, 1]
    bins = scoring.reliability(obs, p)
    assert list(bins.cases) == [2, 2, 0, 0, 0, 0, 0, 0, 0, 0, 2]
    assert_allclose(
        bins.dropna()[["probability", "frequency"]], [[0.02, 0.5], [0.095, 0], [0.98, 1]]
    )
    parts = scoring.brier_decomposition([0, 1, 1, 1], [0.2, 0.2, 0.8, 0.8])
    assert_allclose(list(vars(parts).values()), [0.19, 0.065, 0.0625, 0.1875, 0], atol=1e-15)


def test_diebold_mariano_against_scores():
    first, second = np.random.default_rng(0).gamma(2, size=(2, 60))
    series = xr.DataArray([first - second], {"h": ("pair", [1]), "pair": [0]}, ("pair", "time"))
    theirs = scores.stats.statistical_tests.diebold_mariano(
        series, "pair", "h", method="HLN", statistic_distribution="t"
    )
    ours = scoring.diebold_mariano(first, second, dates=None)
    assert_allclose(ours.statistic, theirs.dm_test_stat)
    assert_allclose(ours.p_value, stats.ttest_rel(first, second).pvalue)
    assert scoring.diebold_mariano(first, first + 1 + second, dates=np.arange(60)).statistic < -5


def shared_weather(rng, days, memory):
    """Noise at 20 stations, half of whose variance is common to a date."""
    common = rng.normal(size=days)
    for day in range(1, days):
        common[day] += memory * common[day - 1]
    return (common[:, None] + rng.normal(size=(days, 20))).ravel(), np.repeat(np.arange(days), 20)


@pytest.mark.parametrize(("days", "memory"), [(30, 0.0), (120, 0.0), (365, 0.3)])
def test_diebold_mariano_keeps_its_size_when_stations_are_correlated(days, memory):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(2000):
        noise, dates = shared_weather(rng, days, memory)
        tests = (scoring.diebold_mariano(noise, 0 * noise, dates=d) for d in (dates, None))
        rejected.append([test.p_value < 0.05 for test in tests])
    by_date, by_case = np.mean(rejected, axis=0)
    assert by_date == pytest.approx(0.05, abs=0.015)
    assert by_case > 0.4


def test_bootstrap_intervals_hold_the_truth():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        noise, dates = shared_weather(rng, 150, 0.2)
        mean = scoring.bootstrap_interval(8 + noise, dates=dates)
        skill = scoring.bootstrap_interval(8 + noise, 10 + noise, dates=dates)
        held.append([mean[0] < 8 < mean[1], skill[0] < 0.2 < skill[1]])
    assert_allclose(np.mean(held, axis=0), 0.95, atol=0.045)


def test_breakdowns_and_common_cases(synthetic):
    gaps = synthetic.forecasts * 0.8
    gaps[:10] = np.nan
    leads = np.where(np.arange(len(synthetic)) % 2, 48, 24)
    forecasts = {"raw": synthetic.forecasts, "drier": gaps}
    result = scoring.verify(
        synthetic.obs, forecasts, dates=synthetic.dates, stations=synthetic.stations, leads=leads
    )
    assert list(result.scores.cases) == [295] * 4
    cases = result.cases.assign(month=result.cases.date.str[5:7].astype(int))
    for key in ("station", "month", "lead"):
        keys = list(dict.fromkeys(["lead", key, "forecast"]))
        expected = cases.groupby(keys).crps.mean()
        assert_allclose(result.by(key).set_index(keys).crps.loc[expected.index], expected)
    matrix = result.diebold_mariano().set_index(["lead", "forecast", "against"])
    assert list(matrix.loc[24].score.items()) == [
        (("raw", "drier"), "crps"),
        (("drier", "raw"), "mae"),
    ]
    with pytest.raises(be.InputError, match="station, month or lead"):
        result.by("year")
