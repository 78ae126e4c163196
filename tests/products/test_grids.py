import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.products import grids


def grid(members, rows=12, columns=10):
    """Running totals of one run on a projected grid, with a point that has no forecast."""
    steps = np.random.default_rng(0).gamma(0.5, 6, (2, len(members), rows, columns))
    steps[..., 3, 4] = np.nan
    y, x = np.mgrid[:rows, :columns] / 50
    return xr.Dataset(
        {
            "pr": (
                ("time", "member", "y", "x"),
                steps.cumsum(axis=0),
                {"units": "mm", "grid_mapping": "crs"},
            ),
            "crs": ((), 0, {"grid_mapping_name": "lambert_conformal_conic"}),
        },
        {
            "time": pd.date_range("2021-01-02", periods=2),
            "reftime": pd.Timestamp("2021-01-01"),
            "member": list(members),
            "y": 1000.0 * np.arange(rows),
            "lat": (("y", "x"), 50 + y + x / 9, {"units": "degrees_north"}),
            "lon": (("y", "x"), 8 + x, {"units": "degrees_east"}),
        },
    )


@pytest.mark.filterwarnings("ignore:::zarr")
@pytest.mark.parametrize(("source", "out"), [("g.nc", "f.zarr"), ("g.zarr", "f.nc")])
def test_slabs_give_the_forecast_of_the_whole(source, out, posterior, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(grids, "_MOST_VALUES", 600)
    given = grid(posterior.record.members)
    given.to_zarr(source) if "zarr" in source else given.to_netcdf(source, engine="h5netcdf")
    posterior.save("fit.nc")
    assert main(["predict", "fit.nc", source, "--accumulated", "--scenarios", "--out", out]) == 0
    found, forecast = xr.load_dataset(out), posterior.predict(be.read(given, accumulated=True))
    assert found["p_gt_5"].dims == ("time", "y", "x")
    assert_allclose(found["p_gt_5"].to_numpy().ravel(), forecast.exceedance(5))
    assert_allclose(found["scenario"].max("member").to_numpy().ravel(), forecast.quantile(11 / 12))
    assert int(found["mean"].isnull().sum()) == 2
    for name in ("time", "y", "lat", "lon", "crs"):
        assert_array_equal(found[name], given[name])
    assert found["crs"].attrs == given["crs"].attrs

    ax = be.figures.exceedance_map(found, 5, ax=Figure().subplots())
    assert_allclose(ax.collections[0].get_array().filled(np.nan), 100 * found["p_gt_5"][0])
    assert "up to" in ax.get_title("left")
    assert ax.get_title("left").endswith(f"lead {found['lead'].to_numpy().flat[0]:g} h")


def test_memory_does_not_grow_with_the_grid(point_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "_MOST_VALUES", 60_000)
    peaks = []
    for rows in (50, 50, 500):
        grid(point_fit.record.members, rows, 200).to_netcdf(
            tmp_path / f"{rows}.nc", engine="h5netcdf"
        )
        tracemalloc.start()
        be.predict_grid(
            point_fit,
            tmp_path / f"{rows}.nc",
            tmp_path / "f.nc",
            accumulated=True,
            jobs=1,
            quiet=True,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


@pytest.mark.parametrize("out", ["f.nc", "f.zarr"])
def test_a_fault_in_a_late_slab_leaves_the_earlier_output(out, point_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "_MOST_VALUES", 600)
    given = grid(point_fit.record.members)

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    be.predict_grid(point_fit, given, tmp_path / out, accumulated=True, quiet=True)
    before, given["pr"][0, 0, -1, -1] = contents(), -5
    with pytest.raises(be.InputError, match="negative"):
        be.predict_grid(point_fit, given, tmp_path / out, accumulated=True, quiet=True)
    assert contents() == before


def test_files_may_differ_in_the_order_of_dimensions_and_repeat_a_longitude(point_fit, tmp_path):
    rain = np.random.default_rng(0).gamma(0.5, 6, (2, 6, 3, 4))
    whole = xr.DataArray(
        rain[..., [0, 1, 2, 3, 0]],
        {
            "time": pd.date_range("2021", periods=2),
            "member": list(point_fit.record.members),
            "lat": [0.0, 10, 20],
            "lon": [0.0, 90, 180, 270, 360],
        },
        name="pr",
    )
    parts = [whole[:1], whole[1:].transpose("lon", "time", "member", "lat")]
    be.predict_grid(point_fit, parts, tmp_path / "f.nc", quiet=True)
    cases = be.EnsembleData.from_arrays(
        np.moveaxis(whole.to_numpy(), 1, -1).reshape(-1, 6), members=point_fit.record.members
    )
    assert_allclose(
        xr.load_dataset(tmp_path / "f.nc")["mean"].to_numpy().ravel(),
        point_fit.predict(cases).mean(),
    )


def test_local_fits_find_their_points_in_every_slab(synthetic, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "_MOST_VALUES", 10)
    given = xr.Dataset(
        {
            "pr": (("time", "y", "x", "member"), synthetic.forecasts.reshape(150, 2, 2, 6)),
            "obs": (("time", "y", "x"), synthetic.obs.reshape(150, 2, 2)),
        },
        {"time": np.unique(synthetic.dates)},
    )
    fit = be.fit(data := be.read(given), "csg:crps", pooling="local", quiet=True)
    be.predict_grid(fit, given, tmp_path / "f.nc", quiet=True)
    assert_allclose(
        xr.load_dataset(tmp_path / "f.nc")["mean"].to_numpy().ravel(), fit.predict(data).mean()
    )


@pytest.mark.parametrize("period", [None, "24h"])
def test_a_map_says_whether_its_date_ends_the_period(period):
    days = be.simulate(days=60, places=True, leads=[24])
    table = days.to_dataframe()
    ends = be.read(table.assign(date=table["date"] + pd.Timedelta("30h"), lead=30), period=period)
    for data, when in ((days, "2020-01-01"), (ends, "up to 2020-01-02 06:00")):
        forecast = be.fit(data, "csg:crps").predict(data)
        forms = [forecast, *[forecast.to_dataframe(), forecast.to_xarray()] * bool(period)]
        for form in forms:
            ax = be.figures.exceedance_map(form, 5, ax=Figure().subplots())
            assert ax.get_title("left").startswith(f"More than 5 mm\n{when}, lead")
