"""What makes csg-joint cheap changes no answer: few points, a start, and a small file."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import network
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.backtest import forecasting
from bayes_emos.cli.main import main
from bayes_emos.distributions.condensed import _RULES
from bayes_emos.engines import laplace

DATA = network(runs=90, stations=12)
YESTERDAY = DATA.split("2020-03-28")[0]

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")


def fitted(data, **options):
    return be.fit(data, "csg-joint", quiet=True, **options)


def chances(fit):
    return fit.predict(DATA[::17]).exceedances([0, 2, 10])


@pytest.fixture(scope="module")
def fit():
    return fitted(DATA)


@pytest.mark.parametrize("rule", _RULES, ids=lambda rule: len(rule.points))
def test_each_rule_has_the_moments_of_a_standard_normal(rule):
    _, z, weights = rule
    assert_allclose([weights.sum(), weights @ z[:, 0] ** 4], [1, 3])
    assert_allclose(weights @ np.c_[z, z**3], 0, atol=1e-12)
    assert_allclose(z.T * weights @ z, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("days", [30, 90])
def test_few_points_give_the_forecast_of_all_draws_also_at_new_places(days):
    fit = fitted(DATA[DATA.dates < DATA.dates.min() + np.timedelta64(days, "D")])
    cases = DATA[::41]
    elsewhere = replace(cases, stations=cases.stations + " east")
    elsewhere.extras["longitude"] = cases.extras["longitude"] + 0.3
    for own in (cases, elsewhere):
        few, every = fit.predict(own), fit.predict(own, draws=4000)
        amounts = np.vstack([np.zeros(len(own)), every.quantiles([0.5, 0.9, 0.999])])
        assert_allclose(few.exceedance(amounts), every.exceedance(amounts), atol=0.01)
        assert_allclose(few.exceedance(amounts[-1]), 0.001, rtol=0.25)
        assert len(few.by_draw()) == 200


def test_few_points_serve_where_a_weight_is_often_near_0():
    """Many stations that share their weather make such a posterior."""
    data = be.simulate(days=30, stations=300, leads=[24, 48, 72], places=True, seed=3)
    fit, cases = fitted(data), data[::200]
    every = fit.predict(cases, draws=4000).exceedances([0, 2, 10])
    for draws in (None, 200):
        assert_allclose(fit.predict(cases, draws=draws).exceedances([0, 2, 10]), every, atol=0.006)


def test_a_case_gets_one_forecast_whatever_is_forecast_with_it(fit):
    alone = fit.predict(DATA[100:101]).exceedance(2)
    assert_allclose(be.forecast_table(fit, DATA[:300], [], [2]).p_gt_2[100], alone, rtol=1e-10)


def test_a_start_saves_iterations_and_copes_with_new_stations_and_terms(fit):
    refit = fitted(DATA, start=fitted(YESTERDAY))
    assert "began at the earlier fit" in refit.record.notes[0]
    assert_allclose(chances(refit), chances(fit), atol=0.01)
    assert refit.diagnostics["iterations"] < fit.diagnostics["iterations"]
    smaller = be.fit(
        YESTERDAY[YESTERDAY.stations != DATA.stations[0]], be.CSGJoint(power=False), quiet=True
    )
    assert_allclose(chances(fitted(DATA, start=smaller)), chances(fit), atol=0.01)


def test_a_file_starts_a_fit_at_its_own_curvature(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    from_file, from_memory = (fitted(DATA, start=own) for own in (path, fit))
    assert from_file.diagnostics["iterations"] == 1
    assert from_file.parameters == from_memory.parameters
    fewer = DATA[DATA.stations != DATA.stations[0]]
    assert_allclose(chances(fitted(fewer, start=fit)), chances(fitted(fewer)), atol=0.01)


def test_a_start_without_the_search_of_an_older_file(fit):
    older = replace(fit, estimate=replace(fit.estimate, search_state=None))
    assert_allclose(chances(fitted(DATA, start=older)), chances(fit), atol=0.01)


def test_a_chain_of_starts_on_a_growing_archive_ends_at_the_cold_answer(fit):
    refit = None
    for days in range(20, 95, 5):
        refit = fitted(DATA[DATA.dates < DATA.dates.min() + np.timedelta64(days, "D")], start=refit)
    assert_allclose(chances(fitted(DATA, start=refit)), chances(fit), atol=0.01)


def test_rolling_windows_begin_at_the_one_before(monkeypatch):
    data, results = be.simulate(days=53, stations=12), []
    for chain in (8, 1):
        monkeypatch.setattr(forecasting, "_CHAIN", chain)
        results.append(be.compare(data, "csg-joint", window=40, jobs=1, quiet=True))
    chained, apart = results
    assert chained.windows.iterations.sum() < 0.85 * apart.windows.iterations.sum()
    assert_allclose(chained.scores.crps, apart.scores.crps, rtol=0.002)


def test_a_start_from_other_data_gives_the_cold_answer(fit):
    other = fitted(replace(DATA, forecasts=30 * DATA.forecasts, obs=50 * DATA.obs))
    assert_allclose(chances(fitted(DATA, start=other)), chances(fit), atol=0.01)


def test_a_missing_or_unsuitable_start_gives_a_note(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    YESTERDAY[:400].to_dataframe().to_csv("a.csv", index=False)
    notes = {"csg:crps": "no fit to start from", "csg-joint": "starts from nothing"}
    for model, note in [*notes.items(), ("csg-joint", "began at the earlier fit")]:
        assert main(["fit", "a.csv", "--model", model, "--start", "fit.nc"]) == 0
        assert note in " ".join(capsys.readouterr().err.split())


def test_a_search_that_begins_on_a_sample_ends_at_the_same_fit(fit, monkeypatch):
    monkeypatch.setattr(laplace, "_CASES_FOR_A_START", 500)
    assert_allclose(chances(fitted(DATA)), chances(fit), atol=0.01)


def test_station_effects_are_stored_in_single_precision_without_loss(fit, tmp_path):
    import arviz

    fit.save(path := tmp_path / "fit.nc")
    assert arviz.from_netcdf(path)["posterior"]["u_mean"].dtype == np.float32
    assert_array_equal(chances(be.load(path)), chances(fit))


def test_a_sample_with_a_case_or_two_at_each_station_is_no_worse_a_start(monkeypatch):
    data = be.simulate(days=20, stations=600, members=3)
    whole = fitted(data, draws=20)
    monkeypatch.setattr(laplace, "_CASES_FOR_A_START", 600)
    rounds = fitted(data, draws=20).diagnostics["iterations"]
    assert rounds <= whole.diagnostics["iterations"] + 2
