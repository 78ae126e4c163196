import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import network, unconverged
from measuring import as_table
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.execution import runner
from bayes_emos.products import grids, table
from bayes_emos.terms.run import NeighbouringLeads

CUT = "2020-02-10"
QUICK = {"draws": 50, "quiet": True}

pytestmark = pytest.mark.filterwarnings("ignore:Cases that lack")


@pytest.fixture(scope="module")
def data():
    return network(runs=55, stations=30, station_bias=0.5)


@pytest.fixture(scope="module")
def fit(data):
    return be.fit(data.split(CUT)[0], "csg-joint", **QUICK)


def crps(fit, cases):
    return fit.predict(cases, draws=20).crps(cases.obs).mean()


def rebuilt(data, **changes):
    """The same cases as if they had been read so."""
    arrays = {
        name: getattr(data, name)
        for name in ("forecasts", "obs", "dates", "stations", "members", "extras")
    }
    return be.EnsembleData.from_arrays(**arrays | changes)


@unconverged
@pytest.mark.parametrize(
    ("cases", "expected"),
    [
        (lambda: network(), "a_neighbour lead u tau height"),
        (lambda: network(step=6, stations=3), "a_neighbour lead hour u tau"),
        (lambda: be.simulate(days=400, stations=1), "season"),
        (lambda: be.simulate(days=20, stations=1), ""),
        (lambda: rebuilt(be.simulate(days=400, stations=2), dates=None), "u tau"),
    ],
)
def test_it_adapts_by_rule(cases, expected):
    fit = be.fit(cases(), "csg-joint", **QUICK)
    optional = ("a_neighbour", "lead", "hour", "u", "tau", "height", "season")
    found = {p for p in optional for name in fit.idata.posterior if f"{name}_".startswith(f"{p}_")}
    assert found == set(expected.split())
    assert (fit.model.name, fit.model.dependence, fit.parts) == ("csg-joint:laplace", "dates", {})


def test_it_beats_a_fit_for_each_lead_time_and_finds_the_late_rain(data, fit):
    train, test = data.split(CUT)
    assert crps(fit, test) < 0.93 * crps(be.fit(train, "csg:crps"), test)
    assert fit.parameters["a_neighbour[later]"] > 2 * fit.parameters["a_neighbour[earlier]"]


def test_coordinates_help_where_there_is_no_gauge(data):
    train, test = data.split(CUT)
    left_out = np.unique(data.stations)[::3]
    known, new = train[~np.isin(train.stations, left_out)], test[np.isin(test.stations, left_out)]
    field, plain = (be.fit(known, be.CSGJoint(spatial=s), **QUICK) for s in (True, False))
    assert crps(field, new) < 0.96 * crps(plain, new)


def test_a_split_and_chunks_forecast_as_the_whole_does(data, fit, monkeypatch, tmp_path):
    fit.save(tmp_path / "fit.nc")
    whole = (
        be.load(tmp_path / "fit.nc")
        .predict(data, draws=10)
        .p_dry()[data.dates >= np.datetime64(CUT)]
    )
    test = data.split(CUT)[1]
    assert_array_equal(fit.predict(test, draws=10).p_dry(), whole)
    monkeypatch.setattr(table, "cases_at_once", lambda _: 211)
    monkeypatch.setattr(runner, "_SECONDS_WORTH_WORKERS", 0.0)
    assert_allclose(
        be.forecast_table(fit, test, draws=10, jobs=2, quiet=True)["p_dry"], whole, atol=1e-14
    )


def test_only_its_own_run_reaches_a_forecast(data, fit):
    is_own = data.dates - (3600 * data.leads).astype("m8[s]") == np.datetime64("2020-02-15")
    others = rebuilt(data, forecasts=np.where(is_own[:, None], data.forecasts, 9.0), obs=None)
    expected = fit.predict(data[is_own], draws=10).p_dry()
    assert_array_equal(fit.predict(others[is_own], draws=10).p_dry(), expected)
    assert not fit.cautions(rebuilt(data[is_own]))
    alone = rebuilt(data[is_own & (data.leads == 48)])
    with pytest.warns(be.DataWarning, match="lack the neighbouring lead times.*: 30"):
        assert np.abs(fit.predict(alone, draws=10).p_dry() - expected[30:60]).max() > 0.01


@unconverged
def test_a_backtest_fits_once_for_all_lead_times_and_sees_no_later_observation():
    data = network(runs=30, stations=2)
    options = {"window": 15, "test_from": "2020-01-28", **QUICK}
    result = be.compare(data, ["csg:crps", "csg-joint"], **options)
    assert set(result.scores.cases) == {6}
    early = be.compare(data[:108], ["csg:crps", "csg-joint"], window=15, **QUICK)
    assert any("left out for all: 6." in note for note in early.notes)
    last = result.fits["csg-joint"]
    assert (last.record.leads, last.record.training_period[1]) == ((24, 48, 72), "2020-01-27")
    scored = result.cases.query("forecast == 'csg-joint' and date == '2020-01-30'")
    assert_allclose(scored["p_dry"], last.predict(data[-6:]).p_dry())


def test_a_fit_to_gauges_forecasts_a_grid_slab_by_slab(fit, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    coords = {
        "step": pd.to_timedelta([24, 48, 72], "h"),
        "member": list(fit.record.members),
        "latitude": np.linspace(46, 50, 6),
        "longitude": np.linspace(6, 12, 5),
    }
    amounts = np.broadcast_to(rng.gamma(2, 2, (3, 4, 1, 1)), (3, 4, 6, 5))
    grid = xr.Dataset(
        {"tp": (tuple(coords), amounts)}, coords | {"time": np.datetime64("2020-03-01")}
    )
    monkeypatch.setattr(grids, "_MOST_VALUES", 100)
    notes = be.predict_grid(fit, grid, tmp_path / "out.nc", accumulated=False, draws=20, quiet=True)
    found = xr.load_dataset(tmp_path / "out.nc")["mean"].to_numpy().reshape(3, -1)
    assert_allclose(
        found.ravel(), fit.predict(be.read(grid, accumulated=False), draws=20).mean(), rtol=1e-6
    )
    assert (found.max(axis=1) > 1.1 * found.min(axis=1)).all()  # from the same members everywhere
    assert not any("lack" in note for note in notes)


def test_nearby_stations_are_an_option(data, tmp_path):
    (tmp_path / "m.toml").write_text(
        'family = "csg-joint"\nnearby_stations = true\nspatial = false'
    )
    fit = be.fit(data[:900], tmp_path / "m.toml", **QUICK)
    assert "a_nearby[area]" in fit.parameters
    one = data.stations[:900] == "synthetic-2"
    assert_allclose(fit.predict(data[:900][one]).p_dry(), fit.predict(data[:900]).p_dry()[one])
    assert "other stations" in fit.cautions(rebuilt(data[:900][one]))[-1]


def test_check_recommends_it_and_the_command_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    as_table(network(stations=2)).to_csv("a.csv", index=False)
    assert main(["check", "a.csv", "--json"]) == 0
    words = json.loads(capsys.readouterr().out)["recommended"].split()
    assert main([*words[1:], "--dependence", "none", "--draws", "50"]) == 0
    assert "csg-joint:laplace on 240 cases" in capsys.readouterr().out
    assert be.load("fit.nc").model.dependence == "none"


@unconverged
def test_in_a_stack_it_still_serves_all_lead_times():
    model = be.Stack(components=("csg-joint", "csg:crps"), folds=2)
    parts = be.fit(network(stations=1), model, **QUICK).parts
    assert "a_neighbour[later]" in parts["csg-joint:laplace"].parameters
    assert list(parts["csg:crps"].parts) == ["24h", "48h", "72h"]


def test_a_stray_lead_time_in_training_changes_no_other_runs_neighbours(data):
    leads = data.leads.copy()
    leads[30 * 7] = 30
    dates = data.dates - ((data.leads - leads) * 3600).astype("m8[s]")
    state = NeighbouringLeads().learn(rebuilt(data, dates=dates, leads=leads))["neighbours"]
    assert dict(zip(state["lead"], state["later"], strict=True)) == {24: 48, 30: 72, 48: 72, 72: 72}
