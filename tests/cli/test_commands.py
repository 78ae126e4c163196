import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main

HEADER = "date,station,obs,CTR,P1,P2\n"
ROWS = "2020-01-01,007,0,0,1,2\n2020-01-02,=1+1,3,2,4,3\n2020-01-03,NA,,1,,1\n"


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(HEADER + ROWS)


def test_demo_runs_the_main_job(capsys):
    assert main(["demo", "--out", "d"]) == 0
    printed = capsys.readouterr()
    assert "Converged" in printed.out
    assert "has the lowest mean CRPS" in printed.out
    assert "Sampling" in printed.err
    assert "has the lowest mean CRPS" in Path("d/report.html").read_text()
    table = pd.read_csv("d/synthetic_forecast.csv")
    assert ",".join(table) == "date,station,p_dry,mean,q0.1,q0.5,q0.9,p_gt_0,p_gt_5,p_gt_25"
    _, test = be.read("d/synthetic_archive.csv").split("2021-01-01")
    forecast = be.load("d/synthetic_fit.nc").predict(test)
    assert_allclose(table["p_gt_5"], 1 - forecast.cdf(5), atol=1e-7)
    assert_allclose(table["q0.9"], forecast.quantile(0.9), rtol=1e-7)
    assert table["p_dry"].mean() == pytest.approx((test.obs == 0).mean(), abs=0.05)


def test_check(capsys):
    assert main(["check", "a.csv", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    expected = {"cases": 3, "dates": 3, "stations": 3, "dry_fraction": 0.5, "obs_mean": 1.5}
    assert expected.items() <= found.items()
    assert found["groups"] == [["CTR"], ["P1", "P2"]]
    assert found["forecast_mean"] == pytest.approx(5 / 3)


def test_check_takes_bare_forecasts(capsys):
    Path("b.csv").write_text(",latitude,x,y\n1,50,1,2\n")
    assert main(["check", "b.csv", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["members"], found["obs_mean"]) == (["x", "y"], None)
    assert main(["check", "b.csv"]) == 0


def test_fit_as_json_with_a_warning(capsys):
    assert main(["fit", "a.csv", "--json", "--draws", "20", "--groups", "distinct"]) == 0
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert {"train_crps", "max_rhat", "min_ess_bulk", "divergences"} <= found.keys()
    assert "a[P2]" in found["parameters"]
    assert "Warning: The draws are worth only" in printed.err


def test_station_names_stay_text(point_fit):
    point_fit.save("fit.nc")
    assert main(["predict", "fit.nc", "a.csv"]) == 0
    table = pd.read_csv("forecast.csv", dtype=str, keep_default_na=False)
    assert list(table["station"]) == ["007", "'=1+1", "NA"]


def test_empty_rows_and_padding_change_nothing():
    Path("b.csv").write_text(HEADER + ROWS.replace("\n", "\n,,,,,\n").replace("007", " 007 "))
    padded, clean = be.read("b.csv"), be.read("a.csv")
    assert_array_equal(padded.stations, clean.stations)
    assert_array_equal(padded.forecasts, clean.forecasts)


def test_frame_and_arrays_equal_the_file():
    expected, frame = be.read("a.csv"), pd.read_csv("a.csv", parse_dates=["date"])
    arrays = be.EnsembleData.from_arrays(frame.iloc[:, 3:], frame["obs"], dates=frame["date"])
    for data in (be.read(frame), be.read(frame.set_index("date")), arrays):
        for name in ("forecasts", "obs", "dates"):
            assert_array_equal(getattr(data, name), getattr(expected, name))
    with pytest.raises(be.InputError, match="between 0 and"):
        be.EnsembleData.from_arrays(-np.ones((2, 2)))


@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        (None, "fit none.csv", "none.csv: No such file"),
        (None, "fit a.csv --obs-column gauge", "no column 'gauge'"),
        (None, "fit a.csv --before 2019-01-01", "empty set of cases"),
        (None, "fit a.csv --before soon", "'soon' is not a date"),
        (None, "fit a.csv --model csg:em", "Unknown method 'em'"),
        (None, "fit a.csv --groups Q*", "No member joins"),
        (None, "fit a.csv --draws 0", "draws is 0"),
        (None, "fit a.csv --out a.csv", "would overwrite"),
        (None, "predict f.nc *.csv --out a.csv", "would overwrite"),
        (None, "fit . --out a.csv", "would overwrite"),
        (None, "fit a.csv --out no/fit.nc", "does not exist"),
        (None, "fit", "required: DATA"),
        (None, "predict a.csv a.csv", "not a fit file"),
        (None, "predict f.nc a.csv --quantiles 90", "between 0 and 1"),
        (None, "compare a.csv --models csg,csg", "each once"),
        (None, "compare a.csv --window 9", "shorter --window"),
        (None, "compare a.csv --window 1 --lag 0", "lag is 0"),
        (None, "compare a.csv --test-from 2030-01-01", "within that period"),
        (None, "windows a.csv", "shorter --lengths"),
        (None, "windows a.csv --lengths 5:9:0", "not like 20:100:5"),
        ("obs,x\n1,1\n", "compare a.csv", "--date-column"),
        ("date,x,y\n2020-01-01,1,2\n", "fit a.csv", "--obs-column"),
        (HEADER + "2020-01-01,s,1,wet,1,1\n", "fit a.csv", "Row 2, column 'CTR': 'wet'"),
        (HEADER + ROWS + "2020-01-04,s,-2,1,1,1\n", "fit a.csv", "Row 5, column 'obs'"),
        (HEADER + "2020-01-01,s,1,inf,1,1\n", "fit a.csv", "over 5000 mm"),
        (HEADER + "01/02/2020,s,1,1,1,1\n", "fit a.csv", "--date-order"),
        (HEADER + "2020-01-01,s,1,1,1,1,5\n", "fit a.csv", "as many commas"),
        ("obs,x,x\n1,1,1\n", "fit a.csv", "Two columns"),
        (HEADER, "fit a.csv", "no rows"),
        (None, "predict f.nc a.csv --out f.txt", "one of .csv, .parquet"),
        (None, "check a.csv --units furlongs/fortnight/K", "not a unit of precipitation"),
        (None, "check a.csv --point -33,151", "this is a table"),
        (None, "check a.csv --period soon", "such as 24h"),
        ("", "fit a.csv", "header line"),
    ],
)
def test_bad_input_gets_one_message(content, words, message, capsys):
    if content is not None:
        Path("a.csv").write_text(content)
    assert main([*words.split(), "--quiet"]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert [path.name for path in Path().iterdir()] == ["a.csv"]


def test_fitting_and_forecasting_import_no_heavy_library_that_they_do_not_need():
    script = (
        "import sys; from bayes_emos.cli.main import main\n"
        "for model in ('csg:crps', 'csg:bayes'):\n"
        "    assert main(['fit', 'a.csv', '--model', model, '--draws', '50']) == 0\n"
        "    assert main(['predict', 'fit.nc', 'a.csv']) == 0\n"
        "import contextlib\nwith contextlib.suppress(SystemExit): main(['--help'])\n"
        "heavy = {'pymc', 'pytensor', 'nutpie', 'arviz', 'xarray', 'dask', 'matplotlib'}\n"
        "assert not (found := (heavy | {'scipy.stats'}) & set(sys.modules)), found"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
