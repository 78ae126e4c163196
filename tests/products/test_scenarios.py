from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scoringrules
from measuring import as_table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_emos as be
from bayes_emos.cli.main import main


def test_members_are_the_quantiles_in_the_raw_order(any_fit, gappy):
    cases = gappy[:40]
    members = be.scenarios(any_fit, cases)
    assert_allclose(
        np.sort(members), any_fit.predict(cases).quantile(np.arange(0.5, 6)[:, None] / 6).T
    )
    raw_below = cases.forecasts[:, :, None] < cases.forecasts[:, None]
    assert (members[:, :, None] <= members[:, None])[raw_below].all()


def test_ties_at_zero_are_broken_at_random_by_the_seed(point_fit):
    dry = be.EnsembleData.from_arrays(
        np.tile([0, 0, 0, 0, 0, 9.0], (3000, 1)), members=point_fit.record.members
    )
    members = be.scenarios(point_fit, dry, seed=1)
    assert stats.chisquare(np.bincount(members[:, :5].argmax(axis=1))).pvalue > 0.01
    assert_array_equal(members, be.scenarios(point_fit, dry, seed=1))
    assert not np.array_equal(members, be.scenarios(point_fit, dry, seed=2))


def test_the_schaake_shuffle_copies_the_past_in_space_and_time(point_fit, synthetic):
    # The second station does the opposite of the first, and each day the opposite of the last.
    swing = np.repeat((-1.0) ** np.arange(150) * np.linspace(1, 2, 150), 4) * np.tile(
        [1, -1, 1, 1], 150
    )
    history = replace(synthetic, obs=3 + swing)
    run = be.EnsembleData.from_arrays(
        np.full((3, 6), 15.0),
        dates=["2020-04-01", "2020-04-01", "2020-04-02"],
        stations=["synthetic-1", "synthetic-2", "synthetic-1"],
        leads=[24, 24, 48],
        members=synthetic.members,
    )
    members = be.scenarios(point_fit, run, coupling="schaake", history=history)
    assert_allclose(stats.spearmanr(members.T).statistic[0], [1, -1, -1])
    only_past = history.split("2020-04-01")[0]
    assert_array_equal(members, be.scenarios(point_fit, run, coupling="schaake", history=only_past))
    with pytest.raises(be.InputError, match="no past observations at synthetic-2"):
        be.scenarios(point_fit, run, coupling="schaake", history=history[::4])
    with pytest.raises(be.InputError, match="too few"):
        be.scenarios(point_fit, run, coupling="schaake", history=history[:12])


def test_one_new_station_does_not_stop_the_schaake_shuffle(point_fit, synthetic):
    history, today = synthetic[:-4], synthetic[-4:]
    shorter = history[history.stations != "synthetic-4"]
    with pytest.warns(be.DataWarning, match="synthetic-4, whose members are in random order"):
        members = be.scenarios(point_fit, today, coupling="schaake", history=shorter)
    whole = be.scenarios(point_fit, today, coupling="schaake", history=history)
    assert_array_equal(members[:3], whole[:3])
    assert_array_equal(np.sort(members[3]), np.sort(whole[3]))


def test_energy_and_variogram_scores_against_scoringrules(synthetic):
    obs = synthetic.obs.reshape(150, 4)
    members = synthetic.forecasts.reshape(150, 4, 6).swapaxes(1, 2)
    ours = be.scoring.energy_score(synthetic.obs, synthetic.forecasts, by=synthetic.dates)
    assert_allclose(ours, scoringrules.es_ensemble(obs, members, backend="numpy"), atol=1e-12)
    ours = be.scoring.variogram_score(synthetic.obs, synthetic.forecasts, by=synthetic.dates)
    assert_allclose(
        ours, scoringrules.vs_ensemble(obs, members, p=0.5, backend="numpy"), atol=1e-12
    )


@pytest.mark.parametrize("coupling", ["ecc", "schaake"])
def test_predict_scenarios(coupling, point_fit, synthetic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point_fit.save("fit.nc")
    as_table(synthetic).to_csv("a.csv", index=False)
    as_table(synthetic).iloc[:, :3].to_csv("gauges.csv", index=False)
    words = ["predict", "fit.nc", "a.csv", "--from", "2020-05-01", "--scenarios"]
    assert main([*words, "--coupling", coupling, "--history", "gauges.csv"]) == 0
    expected = be.scenarios(
        point_fit, synthetic.split("2020-05-01")[1], coupling=coupling, history=synthetic
    )
    assert_allclose(pd.read_csv("forecast.csv").filter(like="scenario_"), expected, rtol=1e-7)


def test_predict_names_a_station_with_no_history(
    point_fit, synthetic, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    point_fit.save("fit.nc")
    as_table(synthetic[-4:]).to_csv("today.csv", index=False)
    as_table(synthetic[synthetic.stations != "synthetic-4"]).to_csv("past.csv", index=False)
    words = ["predict", "fit.nc", "today.csv", "--quiet"]
    assert main([*words, "--coupling", "schaake", "--history", "past.csv"]) == 0
    assert "no past observations at synthetic-4" in capsys.readouterr().err


def test_on_uwme_coupling_beats_the_raw_ensemble_and_independent_draws(archives):
    train, test = be.read(archives / "uwme.csv").split("2003-01-01")
    fit = be.fit(train, "csg:crps")
    coupled, raw, independent = (
        be.scoring.energy_score(test.obs, members, by=test.dates).mean()
        for members in (
            be.scenarios(fit, test),
            test.forecasts,
            fit.predict(test).sample(9, seed=0).T,
        )
    )
    assert coupled < min(raw, independent)


@pytest.mark.parametrize("read_at", [None, 6])
def test_the_schaake_shuffle_with_daily_gauges_and_totals_to_06_utc(
    read_at, point_fit, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    point_fit.save("fit.nc")
    days = pd.date_range("2020-03-01", "2020-03-20")
    run = pd.DataFrame({"issue_time": days[9], "lead_hours": [30, 54]})
    run.assign(**dict.fromkeys(point_fit.record.members, 15.0)).to_csv("run.csv", index=False)

    def members(rain):
        stamps = days if read_at is None else days + pd.Timedelta(hours=24 + read_at)
        pd.DataFrame({"date": stamps, "rain": rain}).to_csv("gauges.csv", index=False)
        assert (
            main(["predict", "fit.nc", "run.csv", "--coupling=schaake", "--history=gauges.csv"])
            == 0
        )
        return pd.read_csv("forecast.csv").filter(like="scenario_").to_numpy()

    swing = 3 + (-1.0) ** np.arange(20) * np.linspace(1, 2, 20)
    found = members(swing)
    assert stats.spearmanr(*found).statistic == pytest.approx(-1)
    # The rain of 9 March was read on the 10th, six hours after the issue.
    assert_array_equal(found, members(np.where(days < days[8], swing, 99 - swing)))
    assert not np.array_equal(found, members(np.where(days < days[7], swing, 99 - swing)))


def test_the_history_may_spell_its_stations_otherwise(point_fit, synthetic):
    history, today = synthetic[:-4], synthetic[-4:]
    loud = replace(history, stations=np.array([name.upper() for name in history.stations], object))
    with pytest.warns(be.DataWarning, match="'synthetic-1' and 'SYNTHETIC-1'"):
        members = be.scenarios(point_fit, today, coupling="schaake", history=loud)
    assert_array_equal(members, be.scenarios(point_fit, today, coupling="schaake", history=history))
