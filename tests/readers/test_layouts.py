"""One series of rain, in the layouts that other services and programs give it."""

import gzip
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from measuring import grib_message
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be

pytestmark = pytest.mark.filterwarnings("error::bayes_emos.errors.DataWarning")

ARCHIVE = be.simulate(days=40, stations=1, members=3, seed=2)
RAIN, MEMBERS = ARCHIVE.obs.round(1), ARCHIVE.forecasts
DAYS, HOUR = pd.date_range("2020-01-01", periods=40), pd.Timedelta(hours=1)
FORECASTS = pd.DataFrame(MEMBERS, columns=["m1", "m2", "m3"]).assign(date=DAYS)
TABLE = FORECASTS.assign(obs=RAIN)
ENDS = pd.date_range("2020-01-01 00:30", periods=40 * 48, freq="30min")
HALF_HOURS = np.outer(RAIN, np.arange(48) % 4 == 1).ravel() / 12
SERIES = xr.Dataset({"pr": (("time", "member"), MEMBERS), "obs": ("time", RAIN)}, {"time": DAYS})


def read_gauge(tmp_path, columns):
    pd.DataFrame(columns).to_csv(tmp_path / "gauge.csv", index=False)
    return be.read(FORECASTS, obs=tmp_path / "gauge.csv").obs


@pytest.mark.parametrize(
    "columns",
    [
        {"rain (tenths of a mm)": 10 * RAIN},
        {"rain [1/10 mm]": 10 * RAIN},
        {"rain_cm": RAIN / 10},
        {"Precipitation in inches": RAIN / 25.4},
        {"value": RAIN / 25.4, "unit": "in"},
        {"rain (mm)": RAIN / 2, "precipitation (mm)": RAIN},
        {"amount": RAIN, "temp": 4},
        {"rain": RAIN, "duration": np.arange(40) % 5},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_daily_gauges(columns, tmp_path):
    assert_allclose(read_gauge(tmp_path, {"date": DAYS} | columns), RAIN, atol=1e-6)


@pytest.mark.parametrize(
    "times",
    [
        {part: getattr(ENDS, part) for part in ("year", "month", "day", "hour", "minute")},
        {"Year": ENDS.year, "Month": ENDS.month, "Day": ENDS.day, "Time": ENDS.strftime("%H:%M")},
        {"Date": ENDS.date, "Time": ENDS.strftime("%H%M")},
        {"Tid (UTC)": ENDS},
        {"start": ENDS - HOUR / 2, "duration_hours": 0.5},
    ],
    ids=" ".join,
)
def test_times_of_finer_readings(times, tmp_path):
    assert_allclose(read_gauge(tmp_path, times | {"rain": HALF_HOURS}), RAIN, atol=1e-6)


def test_a_gauges_name_states_its_period(tmp_path):
    rolling = pd.Series(HALF_HOURS).rolling(48).sum().clip(0)
    assert_allclose(read_gauge(tmp_path, {"time": ENDS, "rain_24h": rolling}), RAIN, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "day"),
    [("days", 1), ("n_days", 1), ("Days of accumulation", 1), ("period", 1), ("period", 24)],
)
def test_a_reading_of_several_days_is_not_taken_for_one(name, day, tmp_path):
    gauge = pd.DataFrame({"date": DAYS, "rain": RAIN, name: day}).drop([10, 11])
    gauge.loc[12, ["rain", name]] = 20, 3 * day
    expected = np.where(np.isin(np.arange(40), [10, 11, 12]), np.nan, RAIN)
    assert_array_equal(read_gauge(tmp_path, gauge), expected)


def test_flags_may_share_a_name():
    gauge = pd.DataFrame({"date": DAYS, "a": 0, "rain": RAIN, "b": 0})
    gauge.columns = ["date", "ind", "rain", "ind"]
    assert_array_equal(be.read(FORECASTS, obs=gauge).obs, RAIN)


def test_one_headers_unit_is_not_that_of_the_other_members():
    with pytest.raises(be.InputError, match="different units: inch, mm"):
        be.read(FORECASTS.rename(columns={"m3": "m3 (inch)"}))


@pytest.mark.parametrize("name", ["ens", "ensemble", "member_id", "ens_member", "perturbation"])
def test_names_of_a_long_tables_members(name):
    long = TABLE.rename(columns={"m1": 1, "m2": 2, "m3": 3}).melt(["date", "obs"], var_name=name)
    assert_array_equal(be.read(long).forecasts, MEMBERS)
    assert be.read(TABLE.rename(columns={"m1": "ens"})).members == ("ens", "m2", "m3")


@pytest.mark.parametrize("name", ["week", "pop", "prob_rain"])
def test_calendars_and_probabilities_are_no_members(name):
    assert be.read(TABLE.assign(**{name: RAIN})).members == ("m1", "m2", "m3")


def test_forecasts_named_like_observations():
    lone = pd.DataFrame({"time": DAYS, "precipitation (mm)": RAIN, "temperature_2m (°C)": 3})
    assert be.read(lone, obs=TABLE[["date", "obs"]]).members == ("precipitation (mm)",)
    with pytest.raises(be.InputError, match="No member column"):
        be.read(lone)
    control = FORECASTS.set_axis(["rain", "rain_1", "rain_2", "date"], axis=1)
    with pytest.warns(be.DataWarning, match="'rain' is taken as observed"):
        be.read(control)
    assert_array_equal(be.read(control, members="rain,rain*").forecasts, MEMBERS)
    both = {f"{kind}{n}": RAIN for kind in ("showers", "rain") for n in ("", "_member01")}
    assert be.read(pd.DataFrame(both)).members == ("rain", "rain_member01")


@pytest.mark.parametrize("ends", [("startStep", "endStep"), ("lead_start", "lead_end")])
def test_the_two_ends_of_a_step(ends):
    steps = {ends[0]: [0, 0, 12, 24], ends[1]: [6, 12, 24, 48], "m1": [1.0, 3, 2, 4]}
    data = be.read(pd.DataFrame(steps).assign(issue_time=DAYS[0]), period="24h")
    assert data.forecasts.tolist() == [[5], [4]]


def test_axes_are_known_by_their_type():
    assert_array_equal(be.read(SERIES.rename(time="t")).dates, DAYS)
    runs = SERIES[["pr"]].rename(time="S").expand_dims(L=[24 * HOUR])
    assert_array_equal(be.read(runs).dates, DAYS + 24 * HOUR)
    assert set(be.read(SERIES.expand_dims(catchment=["Aa", "Bb"])).stations) == {"Aa", "Bb"}
    named = SERIES.expand_dims(station=2).assign(name=("station", ["Aa", "Bb"]))
    assert set(be.read(named).stations) == {"Aa", "Bb"}


def test_bounds_that_no_attribute_names():
    bounded = SERIES.assign(time_bnds=(("time", "nv"), np.c_[DAYS - 6 * HOUR, DAYS]))
    assert be.read(bounded).duration == 6
    moved = DAYS + 24 * HOUR
    assert_array_equal(be.read(bounded.assign_coords(time=moved)).dates, moved)


def test_the_total_is_taken_before_its_parts():
    convective = (SERIES.pr / 2).assign_attrs(long_name="Convective precipitation")
    assert_array_equal(be.read(SERIES.assign(cp=convective)).forecasts, MEMBERS)


def test_verif_netcdf_without_units(tmp_path):
    seconds = (DAYS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    verif = SERIES.assign_coords(time=seconds).expand_dims(leadtime=[24.0], location=[7])
    verif.to_netcdf(tmp_path / "verif.nc", engine="h5netcdf")
    assert_array_equal(be.read(tmp_path / "verif.nc").dates, DAYS + 24 * HOUR)


def test_the_members_mean_in_a_file_of_its_own(tmp_path):
    for name in ("geavg", "gespr"):
        SERIES[["pr"]].mean("member").to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf")
    assert_array_equal(be.read([SERIES, tmp_path]).forecasts, MEMBERS)
    with pytest.warns(be.DataWarning, match="'pr' is the mean of the others"):
        be.read([SERIES, SERIES[["pr"]].mean("member")])


def test_grib_messages_that_were_fetched_twice_are_one_member(tmp_path):
    (tmp_path / "a").write_bytes(2 * grib_message(np.ones((3, 4)), DAYS[0], (0, 24), number=5))
    assert be.read(tmp_path / "a").members == ("5",)


def test_what_lies_beside_the_data(tmp_path):
    (folder := tmp_path / "a" / "b").mkdir(parents=True)
    TABLE.to_csv(folder / "rain.csv", index=False)
    for name in ("SUCCESS", "manifest.json", "checksums.txt", "rain.csv~"):
        (folder / name).write_text("x")
    assert len(be.read(folder)) == len(be.read(tmp_path / "**" / "*.csv")) == 40
    (folder / "more.csv").touch()
    with pytest.warns(be.DataWarning, match="Left out, as empty: more.csv"):
        assert len(be.read(folder)) == 40


def test_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv.gz", gzip.compress(TABLE.to_csv(index=False).encode()))
    assert_array_equal(be.read(tmp_path / "a.zip").obs, RAIN)
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as bundle:
        bundle.add(tmp_path / "a.zip", "a.zip")
    with pytest.raises(be.InputError, match="tar archive"):
        be.read(tmp_path / "a.tgz")


def test_merged_and_hidden_parts_of_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    sheet = book.active
    for row in (["EC", None, "GEFS", "date", "obs"], [1, 2, 1], *TABLE.to_numpy().tolist()):
        sheet.append(row)
    for cells in ("A1:B1", "D1:D2", "E1:E2"):
        sheet.merge_cells(cells)
    book.save(path)
    assert be.read(path).groups == (("EC_1", "EC_2"), ("GEFS_1",))
    sheet.merge_cells("E5:E7")
    sheet.column_dimensions["C"].hidden = True
    book.save(path)
    with pytest.warns(be.DataWarning) as caught:
        be.read(path)
    said = " ".join(str(own.message) for own in caught)
    assert "hidden columns" in said
    assert "'obs' are merged, as in rows 5 to 7" in said


def test_a_daily_gauge_beside_a_finer_one_keeps_its_days():
    cases = pd.concat([FORECASTS.assign(station=name) for name in "AB"])
    finer = pd.DataFrame({"time": ENDS, "station": "A", "rain": HALF_HOURS})
    daily = pd.DataFrame({"date": DAYS, "station": "B", "rain": RAIN})
    assert_allclose(be.read(cases, obs=[finer, daily]).obs, np.tile(RAIN, 2), atol=1e-6)
    with pytest.warns(be.DataWarning, match="read like the other files' times"):
        be.read([FORECASTS[:20], FORECASTS[20:].rename(columns={"date": "valid_time"})])


def test_the_only_column_of_values_in_a_long_table_may_have_any_name():
    table = pd.DataFrame({"date": "2020-01-01", "member": [1, 2], "Menge": [0.1, 0.3]})
    assert be.read(table).forecasts.tolist() == [[0.1, 0.3]]
