"""What is written is valid CF, by a checker and by CDO."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker
from conftest import network
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.products import grids


def errors_by_the_checker(path):
    CheckSuite.load_all_available_checkers()
    report = path.with_suffix(".json")
    ComplianceChecker.run_checker(
        str(path), ["cf:1.10"], 0, "lenient", output_filename=str(report), output_format="json"
    )
    results = json.loads(report.read_text())["cf:1.10"]["high_priorities"]
    return [message for result in results for message in result["msgs"]]


@pytest.fixture(params=[1, 2], ids=["one run", "two runs"])
def gridded(request, point_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "_MOST_VALUES", 200)
    coords = {
        "time": pd.date_range("2021-01-01", periods=request.param),
        "step": pd.to_timedelta([1, 2], "D"),
        "member": list(point_fit.record.members),
        "lat": ("lat", [50.0, 51, 52, 53], {"bounds": "lat_bnds"}),
        "lon": ("lon", [7.0, 8, 9], {"bounds": "lost"}),
    }
    amounts = np.random.default_rng(0).gamma(1, 4, (request.param, 2, 6, 4, 3))
    edges = np.add.outer(coords["lat"][1], [-0.5, 0.5])
    source = xr.Dataset({"pr": (list(coords), amounts), "lat_bnds": (("lat", "nv"), edges)}, coords)
    be.predict_grid(point_fit, source, tmp_path / "f.nc", period=24, scenarios=True, quiet=True)
    return tmp_path / "f.nc"


def test_a_grid_is_valid_cf(gridded):
    assert not errors_by_the_checker(gridded)
    found = xr.load_dataset(gridded)
    assert_array_equal(found.time_bounds[0], pd.to_datetime(["2021-01-01", "2021-01-02"]))
    assert_array_equal(found.lat_bnds[:, 0], found.lat - 0.5)
    assert found["mean"].attrs["cell_methods"] == "time: sum"
    assert "bounds" not in found.lon.attrs


@pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")
def test_cdo_reads_a_grid(gridded):
    words = ["cdo", "-s", "outputf,%.6f", "-selname,mean", "-sellonlatbox,7.5,8.5,51.5,52.5"]
    printed = subprocess.run([*words, gridded], capture_output=True, text=True, check=True).stdout
    expected = xr.load_dataset(gridded)["mean"].sel(lat=52, lon=8).to_numpy().ravel()
    assert_allclose(np.array(printed.split(), float), expected, atol=1e-6)


@pytest.mark.parametrize("copies", [1, 2], ids=["series", "points"])
@pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")
def test_a_file_of_stations_is_valid_cf(copies, posterior, tmp_path):
    cases = replace(network(runs=3, stations=2, members=6), duration=24.0)
    table = be.forecast_table(posterior, cases, credible=0.9, coupling="ecc", quiet=True)
    be.write_forecast(pd.concat([table] * copies), tmp_path / "f.nc")
    assert not errors_by_the_checker(tmp_path / "f.nc")
    assert "time_bounds" in xr.load_dataset(tmp_path / "f.nc")
