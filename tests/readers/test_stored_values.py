"""Values, types and layouts as their formats define them."""

import h5netcdf
import hdf5plugin
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from measuring import as_table
from numpy.testing import assert_array_equal

import bayes_emos as be
from bayes_emos.readers.amounts import as_decimals

pytestmark = pytest.mark.filterwarnings("ignore:::zarr")

DAYS = pd.date_range("2020-01-01", periods=6)
OBS = np.array([0, 0.2, 0.1, 12.7, 0, 3.3])
SERIES = xr.Dataset(
    {"pr": (("time", "member"), np.c_[OBS, OBS[::-1]]), "observed": ("time", OBS)}, {"time": DAYS}
)
TABLE = as_table(be.simulate(days=5, stations=2, members=3))


@given(st.integers(0, 999_999), st.integers(0, 9))
def test_a_float32_is_the_decimal_that_was_written(digits, decimals):
    meant = float(f"{digits}e-{decimals}")
    assert as_decimals(np.float32([meant])) == meant


@pytest.mark.parametrize(
    ("unit", "factor", "encoding"),
    [
        ("mm", 1, {"dtype": "float32"}),
        ("m", 1e-3, {"dtype": "float32"}),
        ("mm", 1, {"dtype": "int16", "scale_factor": np.float32(0.1), "_FillValue": -1}),
        (
            "m",
            1e-3,
            {"dtype": "int16", "scale_factor": 2e-7, "add_offset": 6.3501e-3, "_FillValue": -32767},
        ),
    ],
)
def test_stored_values_are_the_decimals_meant(unit, factor, encoding, tmp_path):
    stored = SERIES.assign(observed=(factor * SERIES.observed).assign_attrs(units=unit))
    stored.to_netcdf(tmp_path / "a.nc", engine="scipy", encoding={"observed": encoding})
    for source in (tmp_path / "a.nc", xr.load_dataset(tmp_path / "a.nc")):
        assert_array_equal(be.read(source).obs, OBS)


def test_float32_in_a_table():
    assert_array_equal(be.read(pd.DataFrame({"obs": OBS, "a": 1}, dtype="float32")).obs, OBS)


@pytest.mark.parametrize(
    "attrs",
    [{"valid_range": np.int16([0, 1000])}, {"valid_max": np.int16(1269)}, {"valid_max": 12.0}, {}],
)
def test_invalid_and_unwritten_values_are_missing_as_for_the_netcdf_library(attrs, tmp_path):
    SERIES.drop_vars("observed").to_netcdf(path := tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        observed = file.createVariable("observed", "i2", ("time",))
        observed.setncatts({"scale_factor": 0.01, **attrs})
        observed[:5] = OBS[:5]
    expected = np.where([0, 0, 0, bool(attrs), 0, 1], np.nan, OBS)
    assert_array_equal(be.read(path).obs, expected)


def test_a_fill_value_of_zero_is_an_amount(tmp_path):
    encoding = {"observed": {"_FillValue": 0.0}, "time": {"_FillValue": 0}}
    SERIES.to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding=encoding)
    data = be.read(tmp_path / "a.zarr")
    assert (list(data.obs), data.period[0]) == (list(OBS), "2020-01-01")


@pytest.mark.parametrize(
    ("top", "is_code"), [(99.99, True), (999.9, True), (9999, True), (98.9, False)]
)
def test_a_run_of_nines_far_above_the_rest_is_missing(top, is_code, recwarn):
    data = be.read(pd.DataFrame({"obs": [*OBS, top], "a": 1}))
    assert np.isnan(data.obs[-1]) == is_code == any(f"{top:g}" in str(w.message) for w in recwarn)
    assert be.read(pd.DataFrame({"obs": [60, 99.9], "a": 1})).obs[1] == 99.9


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "padded"])
def test_the_station_layouts_of_cf(layout):
    station = np.array([0, 0, 1, 1, 1, 1])
    samples = (
        SERIES.rename(time="obs", observed="gauge")
        .rename_vars(obs="time")
        .drop_indexes("time", errors="ignore")
    )
    dataset = samples.assign(name=("station", ["A", "B"], {"cf_role": "timeseries_id"}))
    if layout == "contiguous":
        dataset["row_size"] = ("station", [2, 4], {"sample_dimension": "obs"})
    elif layout == "indexed":
        dataset["which"] = ("obs", station, {"instance_dimension": "station"})
    else:
        rows = xr.DataArray([[0, 1, -1, -1], [2, 3, 4, 5]], dims=("station", "obs"))
        padded = samples.reset_coords().isel(obs=rows).where(rows >= 0)
        dataset = padded.assign(name=dataset["name"])
    data = be.read(dataset)
    assert (list(data.stations), list(data.obs)) == (list("AABBBB"), list(OBS))
    assert_array_equal(data.dates, DAYS)


def test_what_stands_beside_the_forecasts_in_a_dataset():
    repeated = SERIES.assign(observed=SERIES.observed.broadcast_like(SERIES.pr).rename("observed"))
    assert_array_equal(be.read(SERIES[["pr"]], obs=repeated[["observed"]]).obs, OBS)
    with pytest.raises(be.InputError, match="differ along member"):
        be.read(SERIES[["pr"]], obs=SERIES[["pr"]])
    with pytest.warns(be.DataWarning, match="rain_2 is not used.*`obs_column`"):
        be.read(SERIES.rename(observed="rain_2"))
    with pytest.warns(be.DataWarning, match="percentiles are read as members"):
        assert len(be.read(SERIES.rename(member="percentile")).groups) == 1


def test_a_file_of_the_mean_is_no_member(tmp_path):
    SERIES.to_netcdf(tmp_path / "members.nc")
    SERIES[["pr"]].mean("member").to_netcdf(tmp_path / "ens_mean.nc")
    data = be.read(tmp_path)
    assert data.members == ("0", "1")
    assert any("mean or spread" in note and "ens_mean.nc" in note for note in data.notes)


def test_gridded_observations_are_read_at_the_forecasts_places():
    grid = SERIES.observed * xr.DataArray([[1, 2], [3, 4]], {"lat": [50, 51], "lon": [7, 8]})
    cases = pd.DataFrame({"valid_time": DAYS, "station": "A", "lat": 50.9, "lon": 7.2, "a": 1})
    assert_array_equal(be.read(cases, obs=grid.rename("rr")).obs, 3 * OBS)


def test_zstd_in_a_group_of_a_netcdf_file(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        group = file.create_group("forecast")
        group.dimensions = {"n": 6, "member": 2}
        group.create_variable("pr", ("n", "member"), data=SERIES.pr.values, **hdf5plugin.Zstd())
    assert_array_equal(be.read(tmp_path / "a.nc").forecasts, SERIES.pr)


def test_partitioned_parquet_with_typed_dates_and_leads(tmp_path):
    typed = TABLE.assign(
        date=pd.PeriodIndex(TABLE.date, freq="D"),
        station=["007", "a/b"] * 5,
        ahead=pd.Timedelta("2D"),
    )
    typed.to_parquet(tmp_path, partition_cols=["station"])
    (tmp_path / "_SUCCESS").touch()
    data = be.read(tmp_path)
    assert (set(data.stations), data.lead_times) == ({"007", "a/b"}, (48,))
    assert (data.period, data.members) == (("2020-01-01", "2020-01-05"), tuple(TABLE.columns[3:]))


def test_merged_cells_and_a_hidden_sheet(tmp_path):
    by_station = TABLE.sort_values("station", kind="stable")
    with pd.ExcelWriter(path := tmp_path / "a.xlsx", engine="openpyxl") as book:
        (2 * TABLE).to_excel(book, sheet_name="old")
        by_station.set_index(["station", "date"]).to_excel(book, sheet_name="new")
    book = openpyxl.load_workbook(path)
    book["old"].sheet_state, book.active = "hidden", 1
    book.save(path)
    data = be.read(path)
    assert (list(data.stations), list(data.obs)) == (list(by_station.station), list(by_station.obs))
    assert any("old (hidden)" in note for note in data.notes)


def test_an_r_workspace_with_other_objects_and_a_difftime(tmp_path):
    table = TABLE.astype({"date": object, "station": object}).assign(lead=5.0)
    parsed = rdata.conversion.convert_python_to_r_data({"f": 1.0, "rain": table}, file_type="rda")
    lead = parsed.object.value[1].value[0].value[-1]
    attributes = rdata.conversion.convert_python_to_r_data(
        {"class": "difftime", "units": "days"}, file_type="rda"
    )
    lead.attributes, lead.info.attributes, lead.info.object = attributes.object, True, True
    rdata.unparser.unparse_file(tmp_path / "a.rda", parsed, file_type="rda")
    data = be.read(tmp_path / "a.rda")
    assert data.lead_times == (120,)
    assert "R objects not used: f." in data.notes
