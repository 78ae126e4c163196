from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core import event
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayes_emos as be
from bayes_emos.backtest.window_study import elbow
from bayes_emos.data.windows import lag_of, rolling_windows
from bayes_emos.execution import runner

CLASSICAL = ["csg:crps", "gev:crps", "bma:em"]
QUICK = {"draws": 100, "tune": 100, "chains": 1, "quiet": True}


@given(
    st.lists(st.integers(0, 40), min_size=1), st.integers(1, 8), st.integers(1, 4), st.booleans()
)
def test_windows_against_their_definition(days, length, lag, calendar):
    days = np.sort(days)
    expected = {}
    for day in np.unique(days):
        known = np.unique(days[days <= day - lag])
        if day - lag - length + 1 >= days[0] if calendar else known.size >= length:
            chosen = known[known > day - lag - length] if calendar else known[-length:]
            expected[day] = list(days[np.isin(days, chosen)])
    windows = rolling_windows(
        days.astype("datetime64[D]").astype("datetime64[s]"), length, lag, calendar
    )
    assert {days[w.test[0]]: list(days[slice(*w.train)]) for w in windows} == expected
    assert sum(w.test[1] - w.test[0] for w in windows) == np.isin(days, list(expected)).sum()


def test_lag_follows_the_lead():
    assert [lag_of(hours) for hours in (0, 24, 30, 48, 49)] == [1, 1, 2, 2, 3]


@pytest.mark.parametrize("models", [CLASSICAL, ["csg:bayes"]])
def test_later_observations_leave_earlier_forecasts_untouched(models, synthetic):
    changed = replace(
        synthetic, obs=synthetic.obs + 7 * (synthetic.dates >= np.datetime64("2020-05-24"))
    )
    options = {"window": 60, "lag": 2, "test_from": "2020-05-22", "thresholds": [0], **QUICK}
    before, after = (be.compare(data, models, **options).cases for data in (synthetic, changed))
    moved = (before["p_dry"] != after["p_dry"]).groupby(before["date"]).any()
    assert list(moved.items()) == [(f"2020-05-{day}", day >= 26) for day in range(22, 30)]


def test_a_split_scores_the_plain_fit_and_honours_a_lag(synthetic):
    train, test = synthetic.split("2020-04-01")
    result = be.compare(synthetic, "gev:crps", test_from="2020-04-01", quiet=True)
    assert result.scores.crps[0] == pytest.approx(
        be.fit(train, "gev:crps").predict(test).crps(test.obs).mean()
    )
    lagged = be.compare(synthetic, "gev:crps", test_from="2020-04-01", lag=3, quiet=True)
    assert lagged.fits["gev:crps"].record.training_period[1] == "2020-03-29"
    assert "last third" in be.compare(synthetic, "gev:crps", quiet=True).notes[0]


def test_any_number_of_jobs_gives_the_same_result(synthetic, monkeypatch):
    monkeypatch.setattr(runner, "_SECONDS_WORTH_WORKERS", 0.0)
    for models, start in ((CLASSICAL, None), (["csg:bayes"], "2020-05-23")):
        one, two = (
            be.compare(synthetic, models, window=70, test_from=start, jobs=n, **QUICK)
            for n in (1, 2)
        )
        pd.testing.assert_frame_equal(one.cases, two.cases, check_exact=True)


def test_a_rolling_posterior_compiles_nothing(synthetic, posterior):
    be.compare(synthetic, "csg", window=50, test_from="2020-05-29", **QUICK)
    with event.install_recorder("numba:compile") as compilations:
        be.compare(synthetic, "csg", window=30, test_from="2020-05-26", jobs=1, **QUICK)
    assert not compilations.buffer


def test_a_failed_window_is_named_and_dropped_for_all(synthetic, monkeypatch):
    real = be.GEV.solve

    def failing(model, job, runner):
        if job.data.period[1] == "2020-05-19":
            raise FloatingPointError("Overflow.")
        return real(model, job, runner)

    monkeypatch.setattr(be.GEV, "solve", failing)
    result = be.compare(synthetic, CLASSICAL, window=130, lag=1, jobs=1, quiet=True)
    assert set(result.scores.cases) == {19 * 4}
    assert "2020-05-20" not in set(result.cases.date)
    assert any("gev:crps: 1 of 20 fits failed" in n and "2020-05-20" in n for n in result.notes)


def test_a_model_that_never_fits_gives_its_cause(synthetic):
    with pytest.raises(be.InputError, match="prior for 'x'"):
        be.compare(synthetic, [be.CSG(priors={"x": be.priors.HalfNormal(1)})], window=140, **QUICK)


def test_a_warm_start_reaches_the_same_forecasts_in_fewer_steps(synthetic):
    cold, warm = (
        be.compare(synthetic, "gev:crps", window=120, warm_start=w, quiet=True)
        for w in (False, True)
    )
    assert_allclose(warm.scores.crps, cold.scores.crps, rtol=1e-3)
    assert warm.windows.iterations.mean() < cold.windows.iterations.mean()


def test_the_window_study_verifies_all_lengths_on_one_period(synthetic):
    study = be.window_study(synthetic, lengths=[20, 60, 100, 140], lag=2, quiet=True)
    assert list(study.scores.window) == [20, 60, 100]
    assert any("from 140 up" in note for note in study.notes)
    alone = be.compare(synthetic, "csg:crps", window=20, lag=2, test_from="2020-04-11", quiet=True)
    assert_allclose(
        study.scores.loc[0, ["cases", "crps", "mae"]].astype(float),
        alone.scores.loc[0, ["cases", "crps", "mae"]].astype(float),
    )
    assert study.best.minimum[0] == study.scores.window[study.scores.crps.idxmin()]


def test_elbow():
    assert elbow(np.arange(6.0), np.array([9, 5, 2, 1.9, 1.8, 1.85])) == 2
    assert elbow(np.arange(3.0), np.array([1.0, 2.0, 3.0])) == 0


def test_loo_of_the_three_families(synthetic, default_fit):
    fits = {name: default_fit(f"{name}:bayes") for name in ("csg", "gev", "bma")}
    posterior = fits["csg"]
    for fit in fits.values():
        pointwise = be.with_log_likelihood(fit, synthetic).log_likelihood["obs"].to_numpy()
        mixed = logsumexp(pointwise, axis=(0, 1)) - np.log(4000)
        assert_allclose(
            mixed[:20], -fit.predict(synthetic[:20], draws=4000).log_score(synthetic.obs[:20])
        )
    table = be.compare_loo(fits, synthetic, by="date")
    expected = az.compare(
        {n: be.with_log_likelihood(f, synthetic, by="date") for n, f in fits.items()},
        round_to="none",
    )
    assert_allclose(table[["elpd", "weight"]], expected[["elpd", "weight"]], atol=1e-6)
    assert set(table.points) == {150}
    with pytest.raises(be.InputError, match="Give its training set"):
        be.loo(posterior, synthetic[:100])


def test_loo_by_date_is_near_refitting_without_the_date(synthetic, posterior):
    left_out = synthetic.dates == synthetic.dates[synthetic.obs.argmax()]
    refit, cases = be.fit(synthetic[~left_out], quiet=True), synthetic[left_out]
    joint = [-f.log_score(cases.obs).sum() for f in refit.predict(cases, draws=1000).by_draw()]
    estimate = be.loo(posterior, synthetic, by="date").elpd_i.sel(date=cases.period[0])
    assert float(estimate) == pytest.approx(logsumexp(joint) - np.log(1000), abs=0.1)


def test_pareto_warnings_are_passed_on(synthetic):
    few = synthetic[:60]
    few = replace(few, obs=np.r_[400.0, few.obs[1:]])
    fit = be.fit(few, target_accept=0.99, quiet=True)
    with pytest.warns(UserWarning, match="Pareto"):
        assert be.compare_loo({"a": fit, "b": fit}, few).high_pareto_k.min() >= 1
