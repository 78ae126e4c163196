"""Forecasts that are kept score as they would have with their fit."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import mannwhitneyu

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.distributions.tabulated import Tabulated, wet_quantiles
from bayes_emos.scoring.decisions import economic_value, roc_area

CUT = "2020-04-01"


def run(line):
    return main(line.split())


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def tabulated(forecast):
    return be.Forecast(Tabulated.of(forecast.p_dry(), wet_quantiles(forecast.distribution)))


def test_the_stored_quantiles_stand_for_any_model(any_fit, synthetic):
    made, obs = any_fit.predict(synthetic[:60]), synthetic.obs[:60]
    kept = tabulated(made)
    assert kept.crps(obs).mean() == pytest.approx(made.crps(obs).mean(), rel=0.01)
    if any_fit.model.has_density:
        assert_allclose(kept.exceedances([0, 1, 5, 25]), made.exceedances([0, 1, 5, 25]), atol=3e-3)
        assert kept.log_score(obs).mean() == pytest.approx(made.log_score(obs).mean(), abs=0.02)


@pytest.mark.parametrize("threshold", [0, 3])
@pytest.mark.parametrize("obs", [0, 2, 40])
def test_their_crps_is_the_integral_of_their_cdf(point_fit, synthetic, obs, threshold):
    kept = tabulated(point_fit.predict(synthetic[[synthetic.obs.argmax()]]))
    ends = sorted({threshold, max(obs, threshold), 50, 500})
    expected = sum(
        quad(lambda x: (kept.cdf(x)[0] - (x >= obs)) ** 2, *own, epsabs=1e-4)[0]
        for own in pairwise(ends)
    )
    found = kept.distribution.crps_above(np.array([float(obs)]), threshold)
    assert found[0] == pytest.approx(expected, rel=1e-3)


def test_mornings_of_the_service_are_scored_as_they_were_issued(capsys):
    table = be.simulate(days=64, stations=4, members=5, leads=[24, 48]).to_dataframe()
    issued = table["date"] - pd.to_timedelta(table["lead"] - 24, "h")
    mornings, readings = (
        issued.unique()[issued.unique().argsort()][-5:-1],
        ["date", "station", "obs"],
    )
    made = []
    for today in mornings:
        table[issued <= today].drop(columns="obs").to_csv("runs.csv", index=False)
        table.loc[table.date < today, readings].drop_duplicates().to_csv("obs.csv", index=False)
        assert run("add a runs.csv --obs obs.csv") == 0
        assert run("fit a --model csg:crps --last 45d") == 0
        assert run("predict fit.nc a --latest --keep") == 0
        fit, piece = be.load("fit.nc"), be.read(table[issued == today])
        assert len(pd.read_csv("forecast.csv")) == len(piece) == 8
        assert fit.record.training_cases == 45 * 8
        made.append(fit.predict(piece).crps(piece.obs))
    assert "Warning" not in capsys.readouterr().err

    assert run("fit a --model gev:crps") == 0
    assert run("predict fit.nc a --latest --keep") == 0
    assert "with another forecast: 8. The archive keeps" in capsys.readouterr().err
    assert be.Archive("a").table("issued")["fit"].nunique() == len(mornings)

    be.Archive("a").add(obs=table[readings].drop_duplicates())
    assert run("verify a --out v") == 0
    scores = pd.read_csv("v/scores.csv").groupby("forecast", sort=False)["crps"].mean()
    assert list(scores.index) == ["issued", "raw", "climatology"]
    assert scores["issued"] == pytest.approx(np.mean(made), rel=2e-3)
    assert "4 fits of csg:crps" in Path("v/report.html").read_text()
    assert {"skill-over-time.svg", "roc-0mm.svg", "value.csv"} <= {
        p.name for p in Path("v").iterdir()
    }
    assert len(be.verify("a", start=mornings[-1]).labels) == 12


def test_forecasts_for_the_dates_of_training_are_not_passed_off_as_issued(synthetic, point_fit):
    archive = be.Archive("a")
    archive.add(synthetic)
    with pytest.warns(be.DataWarning, match="flatter"):
        archive.keep(point_fit, synthetic[-40:])
    assert "flatter" in be.verify(archive).notes[0]


def test_climatology_takes_the_years_without_forecasts_and_never_its_own_day():
    table = be.simulate(days=5, stations=1).to_dataframe().assign(obs=[1.0, 2, 3, 4, 5])
    past = pd.DataFrame({"date": pd.date_range("2017", "2019"), "station": "synthetic-1", "obs": 9})
    archive = be.Archive("a")
    archive.add(table.drop(columns="obs"), obs=table[list(past)])
    assert be.verify(archive).columns["climatology"]["median"][0] == 3.5
    archive.add(obs=past)
    assert (be.verify(archive).columns["climatology"]["median"] == 9).all()


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("truth", ["--obs gauges.csv", "all.csv"])
def test_a_table_of_predict_gets_the_scores_that_it_allows(synthetic, point_fit, ending, truth):
    table = synthetic.to_dataframe().replace({"station": {"synthetic-1": "=A"}})
    table.to_csv("all.csv", index=False)
    table[["date", "station", "obs"]].to_csv("gauges.csv", index=False)
    point_fit.save("fit.nc")
    assert run(f"predict fit.nc all.csv --from {CUT} --out f.{ending}") == 0
    assert run(f"verify f.{ending} {truth} --out v") == 0
    test = synthetic[CUT:]
    made = point_fit.predict(test)
    scores = pd.read_csv("v/scores.csv", index_col="forecast")
    assert ("raw" in scores.index) == (truth == "all.csv")
    assert scores.loc["issued", ["crps", "coverage", "pit_coverage", "log_score"]].isna().all()
    assert scores.mae["issued"] == pytest.approx(np.abs(made.median() - test.obs).mean())
    expected = be.scoring.quantile_score(test.obs, made, level=0.9).mean()
    assert scores.quantile_score_90["issued"] == pytest.approx(expected)
    brier = pd.read_csv("v/brier.csv", index_col=["forecast", "threshold"])["brier"]
    assert brier["issued", 5] == pytest.approx(np.mean((made.exceedance(5) - (test.obs > 5)) ** 2))


@pytest.mark.parametrize("name", ["f.csv", "f.parquet", "f.nc"])
def test_other_commands_refuse_such_a_table_and_name_verify(synthetic, point_fit, name, capsys):
    be.write_forecast(point_fit.predict(synthetic), name)
    for command in ("check", "fit", "compare", "add a"):
        assert main([*command.split(), name]) == 2
        assert "bayes-emos verify" in capsys.readouterr().err


def test_a_raw_ensemble_alone(synthetic, capsys):
    synthetic.to_dataframe().to_csv("all.csv", index=False)
    assert run("verify all.csv --out v") == 0
    scores = pd.read_csv("v/scores.csv", index_col="forecast")["crps"]
    assert list(scores.index) == ["raw", "climatology"]
    assert scores["raw"] == pytest.approx(
        be.scoring.crps(synthetic.obs, synthetic.forecasts).mean()
    )
    assert "The raw ensemble has a mean CRPS of" in capsys.readouterr().out


def test_the_roc_area_is_the_statistic_of_mann_and_whitney():
    rng = np.random.default_rng(0)
    chances = rng.random(300).round(1)
    events = rng.random(300) < chances
    pairs = events.sum() * (~events).sum()
    expected = mannwhitneyu(chances[events], chances[~events]).statistic / pairs
    assert roc_area(events, chances) == pytest.approx(expected)


def test_the_value_is_1_for_a_perfect_forecast_and_0_for_the_climate():
    events = np.arange(100) < 27
    assert_allclose(economic_value(events, events * 1.0), 1)
    assert_allclose(economic_value(events, np.full(100, 0.27)), 0, atol=1e-12)
    # At the event's own frequency, the value is the hit rate less the false alarm rate.
    warned = np.isin(np.arange(100), [*range(20), *range(90, 100)]) * 1.0
    assert economic_value(events, warned, np.array([0.27])) == pytest.approx(20 / 27 - 10 / 73)


def test_a_table_is_scored_over_the_hours_of_its_named_days():
    table = be.simulate(days=60, stations=1, leads=[30]).to_dataframe()
    table["issue_time"] = table["date"]
    hourly = pd.DataFrame({"time": pd.date_range("2020-01-01", "2020-03-02", freq="h")})
    hourly = hourly.merge(
        table[["date", "station", "obs"]].rename(columns={"date": "day"}), "cross"
    )
    # All of a day's rain falls in its last hour, which is after midnight.
    is_last = hourly["time"] == hourly["day"] + pd.Timedelta("30h")
    hourly = (hourly["obs"] * is_last).groupby([hourly["time"], hourly["station"]]).sum()
    hourly = hourly.rename("obs").reset_index()
    data = be.read(table.drop(columns="obs"), obs=hourly)
    assert_allclose(data.obs, table["obs"])
    forecast = be.forecast_table(be.fit(data, "csg:crps"), data)
    assert forecast["period_end"][0] == "2020-01-02T06:00:00"
    assert_allclose(be.verify(forecast, obs=hourly).obs, table["obs"])
