import pickle
import re
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
from conftest import network, run_of
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")

BEST = network(runs=240, stations=5)
ERRORS = np.random.default_rng(1).lognormal(0, 0.7, (2, len(BEST), 1))  # each system has its own
EC = replace(BEST, forecasts=BEST.forecasts * ERRORS[0])
UK = replace(BEST, forecasts=0.3 * BEST.forecasts[:, ::-1] * ERRORS[1])
UK = be.read(UK[(UK.leads < 72) & (UK.dates > np.datetime64("2020-01-20"))].to_dataframe())
CUT = "2020-04-01"


def blend(**systems):
    return be.read(
        {name: own.to_dataframe() for name, own in (systems or {"ec": EC, "uk": UK}).items()}
    )


@pytest.fixture(scope="module")
def fit():
    return be.fit(blend().split(CUT)[0], "csg-joint", draws=100, quiet=True)


def test_each_system_keeps_its_members_on_the_cases_of_all():
    data = blend()
    assert data.groups[2:] == (("uk:CTR",), ("uk:P1", "uk:P2", "uk:P3"))
    assert len(data) == len(EC)
    assert_allclose(data.forecasts[~np.isnan(data.forecasts[:, 4]), 4:], UK.forecasts)


def test_systems_have_their_own_units_steps_and_ways_of_dating():
    table = UK.to_dataframe().drop(columns="obs")
    halves = [
        table.assign(date=table.date + pd.Timedelta(hours=h), lead=table.lead - 24 + h)
        for h in (12, 24)
    ]
    steps = pd.concat(halves)
    steps[list(UK.members)] /= 2 * 25.4
    data = be.read({"ec": EC, "uk": {"source": steps, "units": "inch"}})
    assert_allclose(data.forecasts, blend().forecasts, atol=1e-6)
    assert_allclose(data.obs, EC.obs)


def test_the_blend_beats_each_system(fit):
    def score(model, data):
        test = data.split(CUT)[1].sel(lead=[24, 48])
        return model.predict(test).crps(test.obs).mean()

    assert next(iter(fit.parts)) == "ec+uk"
    for own in (EC, UK):
        assert score(fit, blend()) < score(
            be.fit(own.split(CUT)[0], "csg-joint", draws=100, quiet=True), own
        )


@pytest.mark.parametrize("model", ["csg-joint", "csg:crps", "idr"])
def test_without_a_system_the_forecast_is_that_of_a_fit_to_the_other(model, tmp_path):
    be.fit(blend().split(CUT)[0], model, draws=100, quiet=True).save(tmp_path / "fit.nc")
    stored = be.load(tmp_path / "fit.nc")
    for name, late, own in (("ec", "uk", EC), ("uk", "ec", UK)):
        alone, today = (
            be.fit(own.split(CUT)[0], model, draws=100, quiet=True),
            run_of(own, "2020-04-10"),
        )
        with pytest.warns(be.DataWarning, match=f"The system {late} has no forecast for any"):
            found = stored.predict(blend(**{name: today})).exceedance(2)
        assert_allclose(found, alone.predict(today).exceedance(2), atol=0.02)


def test_a_far_better_system_is_not_dragged_down_by_the_other():
    good = replace(UK, forecasts=UK.forecasts + UK.obs[:, None])
    scores = []
    for data in (blend(ec=EC, uk=good), good):
        train, test = data.sel(lead=[24, 48]).split(CUT)
        scores.append(
            be.fit(train, "csg-joint", draws=100, quiet=True).predict(test).crps(test.obs).mean()
        )
    assert scores[0] < 1.002 * scores[1]


@pytest.mark.parametrize("name", ["ec", "uk"])
def test_the_command_forecasts_with_either_system_alone(name, fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    run_of({"ec": EC, "uk": UK}[name], "2020-04-10").to_dataframe().to_csv("run.csv", index=False)
    options = ["--system", name, "run.csv", "--page", "page.html", "--totals", "24h,48h"]
    assert main(["predict", "fit.nc", *options]) == main(["predict", "fit.nc", *options[:3]]) == 0
    assert "has no forecast for any" in capsys.readouterr().err


def test_a_system_is_missed_only_at_the_lead_times_that_it_had_in_training(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    stored, usual = be.load(tmp_path / "fit.nc"), run_of(blend(), "2020-04-10")
    assert stored.record.system_leads == {"ec": (24, 48, 72), "uk": (24, 48)}
    assert not stored.cautions(usual)

    cut_short = run_of(blend(ec=EC, uk=UK.sel(lead=24)), "2020-04-10")
    (warning,) = stored.cautions(cut_short)
    assert "uk has no forecast for the lead times beyond 24 h" in warning
    assert "If it is late" in warning
    be.write_forecast_page(stored, cut_short, tmp_path / "f.html", draws=20)
    assert "uk has no forecast for the lead times beyond 24 h" in (tmp_path / "f.html").read_text()


def test_a_file_without_the_systems_lead_times_names_each_that_is_absent(fit):
    older = replace(fit, record=msgspec.structs.replace(fit.record, system_leads={}))
    (warning,) = older.cautions(run_of(blend(), "2020-04-10"))
    assert "beyond 48 h" in warning
    assert "no fault if it always ends there" in warning


def test_a_chunk_that_was_sent_to_a_worker_gets_the_same_forecast(fit):
    cases = fit.accepted(blend()).sel(lead=72)[-20:]
    sent = pickle.loads(pickle.dumps(cases))
    assert_allclose(fit.distribution_of(sent).mean(), fit.distribution_of(cases).mean(), rtol=1e-12)


def test_a_service_remembers_each_systems_options(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, own, unit in (("ec", EC, 1000), ("uk", UK, 25.4)):
        table = replace(own, forecasts=own.forecasts / unit).to_dataframe().drop(columns="obs")
        is_new = table.date - pd.to_timedelta(table.lead, "h") == "2020-04-25"
        table[table.date < "2020-04-26"].to_csv(f"{name}.csv", index=False)
        table[is_new].to_csv(f"{name}-today.csv", index=False)
    EC.sel(lead=24).to_dataframe()[["date", "station", "obs"]].to_csv("gauges.csv", index=False)

    def run(line):
        return main(line.split())

    assert run("add a --system ec ec.csv --units m --obs gauges.csv") == 0
    assert run("add a --system uk uk.csv units=inch") == 0
    capsys.readouterr()
    assert run("add a --system ec ec-today.csv") == 0
    assert re.findall("The run.*", capsys.readouterr().out) == [
        "The run of 2020-04-26 lacks the system uk."
    ]
    assert run("add a uk-today.csv") == 2
    assert "Say which these are, with --system" in capsys.readouterr().err
    assert (
        run("fit a --model csg:crps --pool-leads") == run("predict fit.nc a --latest --quiet") == 0
    )
    assert "The system uk has no forecast for any" in capsys.readouterr().err
    assert run("add a --system uk uk-today.csv") == 0
    today = run_of(be.read("a"), "2020-04-25")
    assert_allclose(today.forecasts, run_of(blend(), "2020-04-25").forecasts, rtol=1e-6)

    both = "--system ec ec{0}.csv{1} --system uk uk{0}.csv{2}"
    assert (
        run(f"fit {both.format('', ' units=m', ' units=inch')} --obs gauges.csv --model csg:crps")
        == 0
    )
    assert run(f"predict fit.nc {both.format('-today', '', '')}") == 0
    assert_allclose(
        pd.read_csv("forecast.csv")["mean"], be.load("fit.nc").predict(today).mean(), rtol=1e-4
    )
    assert run("predict fit.nc ec-today.csv") == 2
    assert "--system ec" in capsys.readouterr().err
    assert "systems.uk.units" in Path("a/reading.toml").read_text()


def test_compare_takes_a_blend():
    scores = be.compare(blend(), ["csg:crps"], test_from=CUT, quiet=True).overall.scores
    assert scores.crps[0] < scores.crps[1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"e c": EC}, "no name for a system"),
        ({"ec": []}, "has no files"),
        ({"ec": {"source": EC, "unit": "m"}}, "Did you mean units"),
        ({"ec": EC, "uk": replace(UK, forecasts=UK.forecasts / 1000)}, "The system uk: The mean"),
    ],
)
def test_bad_systems_are_refused(source, message):
    with pytest.raises(be.InputError, match=message):
        be.read(source)
