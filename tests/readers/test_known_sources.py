"""What the table of sources knows, on synthetic files in each service's layout."""

import gzip
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from measuring import grib_message
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.readers.known import KnownSource, built_in

DAYS = pd.date_range("2023-03-01", periods=12)
RAIN = np.array([0, 2.5, 0, 8.4, 0.3, 0, 0, 12.7, 1.1, 0, 5.0, 0.2])
MEMBERS = RAIN[:, None] * [0.5, 1.0, 1.5]
PLACE = {"latitude": 10.0, "longitude": 20.0}
FORECASTS = pd.DataFrame(MEMBERS, columns=["P1", "P2", "P3"]).assign(
    issue_time=DAYS, lead=24, station="USC00990001", **PLACE
)
THIRD_IS_FLAGGED = np.where(np.arange(12) == 3, np.nan, RAIN)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(layout, good="", bad=""):
    return "".join(
        layout.format(
            d=d,
            e=d + pd.Timedelta("1D"),
            mm=mm,
            tenths=round(10 * mm),
            inch=mm / 25.4,
            flag=bad if i == 3 else good,
        )
        + "\n"
        for i, (d, mm) in enumerate(zip(DAYS, RAIN, strict=True))
    )


LONG = lines(
    "USC00990001,{d:%Y%m%d},TMAX,150,,,7,\nUSC00990001,{d:%Y%m%d},PRCP,{tenths},,{flag},7,", "", "S"
)
GAUGES = [
    ("ghcn-daily-long", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n" + LONG),
    ("ghcn-daily-long", LONG),
    (
        "ghcn-daily",
        "STATION,DATE,PRCP,PRCP_ATTRIBUTES\n"
        + lines('USC00990001,{d:%F},{mm},",{flag},7,0700"', "", "O"),
    ),
    (
        "gsod",
        "STATION,DATE,PRCP,PRCP_ATTRIBUTES,FRSHTT\n"
        + lines("USC00990001,{d:%F},{inch},{flag},010000", "G", "I"),
    ),
    (
        "isd",
        "STATION,DATE,REPORT_TYPE,AA1\n"
        + lines(
            'USC00990001,{d:%F}T12:00:00,FM-12,"12,0000,9,1"\nUSC00990001,{d:%F}T13:00:00,FM-15,\n'
            'USC00990001,{e:%F}T00:00:00,FM-12,"12,{tenths:04},9,{flag}"',
            "1",
            "3",
        ),
    ),
    (
        "eca-d",
        "RR : Precipitation amount in 0.1 mm\n\nSTAID,DATE,RR,Q_RR\n"
        + lines("USC00990001,{d:%Y%m%d},{tenths},{flag}", "0", "1"),
    ),
    (
        "cdt",
        "ID,USC00990001,B\nLON,20,21\nLAT,10,11\nDAILY/ELEV,400,-99\n"
        + lines("{d:%Y%m%d},{mm},0").replace(",8.4,", ",-99,"),
    ),
]


def found(data, source):
    return any(note.startswith(f"The source is {source}") for note in data.notes)


@pytest.mark.parametrize(("source", "text"), GAUGES, ids=[name for name, _ in GAUGES])
def test_gauges_need_no_option_and_a_flagged_reading_is_missing(source, text):
    Path("gauges.csv").write_text(text)
    data = be.read(FORECASTS, obs="gauges.csv")
    assert found(data, source)
    assert_allclose(data.obs, THIRD_IS_FLAGGED, atol=1e-6)
    assert any(note.endswith("missing: 1.") for note in data.notes)


def test_a_station_that_only_the_files_name_gives():
    text = "year,month,day,prcp,prcp_source\n" + lines("{d:%Y,%m,%d},{mm},x")
    Path("10001.csv.gz").write_bytes(gzip.compress(text.encode()))
    cases = pd.concat([FORECASTS.assign(station=name) for name in ("10002", "10001")])
    with pytest.warns(be.DataWarning, match="no gauge: 10002"):
        assert_allclose(be.read(cases, obs="10001.csv.gz").obs[12:], RAIN)


def test_special_reports_are_not_counted_twice():
    times = pd.date_range("2023-03-01 00:53", periods=24 * 12, freq="h")
    hourly = pd.DataFrame({"valid": times, "p01i": np.repeat(RAIN / 24 / 25.4, 24)})
    specials = hourly[::5].assign(valid=lambda t: t.valid - pd.Timedelta("20min"))
    reports = pd.concat([hourly, specials]).assign(station="USC00990001")
    with pytest.warns(be.DataWarning, match="read up to 0.12 h"):
        assert_allclose(be.read(FORECASTS, obs=reports).obs, RAIN, atol=1e-6)
    unknown = reports.rename(columns={"valid": "time", "p01i": "rain"})
    with pytest.warns(be.DataWarning) as caught:
        be.read(FORECASTS, obs=unknown, trust_units=True, obs_units="inch")
    assert "extra reports between the hourly" in str(caught[0].message)


def on_a_grid(values, name, **attrs):
    grid = xr.DataArray(np.ones((2, 2)), {"latitude": [10.0, 11.0], "longitude": [20.0, 21.0]})
    return (values * grid).assign_attrs(attrs).to_dataset(name=name)


def test_a_grid_that_is_stamped_at_the_start_of_its_days():
    days = on_a_grid(xr.DataArray(RAIN, {"time": DAYS}), "precip", units="mm/day", time_step="day")
    assert_allclose(be.read(FORECASTS, obs=days).obs, RAIN)
    assert_allclose(be.read(FORECASTS, obs=days, obs_shift="24h").obs, RAIN)  # not moved twice
    days["precip"][:, 1, 1] = np.nan
    coast = FORECASTS.assign(station="coast", latitude=11.0, longitude=21.0)
    with pytest.warns(be.DataWarning, match="no values at coast"):
        be.read(pd.concat([FORECASTS, coast]), obs=days)


def test_forecast_tables_with_names_of_their_own():
    long = FORECASTS.melt(["issue_time"], ["P1", "P2", "P3"], "ensemblemember_id")
    long = long.rename(columns={"issue_time": "start_date"}).assign(
        value_date=lambda t: t.start_date + pd.Timedelta("1D"), location="A", measurement_unit="MM"
    )
    seconds = DAYS.to_numpy("M8[s]").astype(int)
    wide = pd.DataFrame(MEMBERS, columns=[f"eps_mbr00{i}" for i in range(3)]).assign(
        SID=1, fcst_dttm=seconds, lead_time=24, valid_dttm=seconds + 86400, model_elevation=9.0
    )
    with closing(sqlite3.connect("FCTABLE.sqlite")) as database:
        wide.to_sql("FC", database, index=False)
    for source, data in (("wres", be.read(long)), ("harp", be.read("FCTABLE.sqlite"))):
        assert found(data, source)
        assert (data.lead_times, data.period[0], data.names_days) == ((24,), "2023-03-02", False)
        assert_allclose(data.forecasts, MEMBERS)


def test_a_learnt_models_output_with_a_few_negative_amounts():
    steps = pd.to_timedelta(np.arange(1, 13) * 12, "h")
    values = xr.DataArray(MEMBERS / 1000, {"time": steps, "sample": range(3)}).expand_dims("batch")
    run = on_a_grid(values, "total_precipitation_12hr").assign_coords(
        datetime=(("batch", "time"), [DAYS[0] + steps])
    )
    run["total_precipitation_12hr"][0, 0, 0, 0, 0] = -0.0007
    with pytest.warns(be.DataWarning, match="slightly negative"):
        data = be.read(run)
    assert found(data, "gencast")
    assert_allclose(data.forecasts[::4], MEMBERS)
    assert data.lead_times[0] == 12


def test_ecmwfs_running_totals_though_some_fall_and_the_days_start_at_six():
    totals = np.cumsum(MEMBERS + 1, axis=0)[:, :, None, None] * np.ones((4, 4))
    totals[5, 0, 0, 0] = 0.0
    with Path("run.grib").open("wb") as file:
        for (step, member), _ in np.ndenumerate(MEMBERS[:10]):
            keys = {"edition": 1, "localDefinitionNumber": 1, "number": member}
            file.write(grib_message(totals[step, member], DAYS[0], (6 + 24 * step,), **keys))
    data = be.read("run.grib", period="24h", point="50,0")
    assert found(data, "ecmwf-grib")
    assert data.lead_times[:2] == (30, 54)
    assert_allclose(data.forecasts, MEMBERS[1:10] + 1, atol=1e-4)
    with pytest.raises(be.InputError, match="never fall"):  # the guess allows for exceptions too
        be.read("run.grib", known_source="none")


def test_a_made_up_service_takes_one_entry_and_no_code():
    Path("ours.toml").write_text(
        """
        [atlantis]
        title = "the Atlantis Rain Office"
        holds = "observations"
        recognise = [{ names = ["PLUVIO", "KEY"] }]
        variable = "PLUVIO"
        roles = { station = "KEY", start = "T0" }
        where = { KIND = "wet" }
        period = "24h"
        units = "cm"
        missing = [-7]
        flags = { OK = "no" }
        """
    )
    rows = lines(
        "USC00990001,{d:%F},wet,{mm}e-1,{flag}\nUSC00990001,{d:%F},hot,30,yes", "yes", "no"
    )
    Path("gauges.csv").write_text("KEY,T0,KIND,PLUVIO,OK\n" + rows.replace("0.2e-1", "-7"))
    expected = np.r_[THIRD_IS_FLAGGED[:-1], np.nan]
    data = be.read(FORECASTS, obs="gauges.csv", known_source="ours.toml")
    assert found(data, "atlantis: the Atlantis Rain Office")
    assert_allclose(data.obs, expected)
    archive = be.Archive("archive")
    archive.add(FORECASTS, known_source="ours.toml")
    archive.add(obs="gauges.csv")
    assert_allclose(archive.read().obs, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[a]\nunit = 'mm'", "unknown field `unit`"),
        ("[a]\nvariable = '('", "no regular"),
        ("a =", ""),
    ],
)
def test_a_bad_table_of_sources_is_refused(text, message):
    Path("ours.toml").write_text(text)
    with pytest.raises(be.InputError, match=f"ours.toml is no table of sources.*{message}"):
        be.read(FORECASTS, known_source="ours.toml")


def test_each_source_names_its_documents_and_each_key_is_explained():
    page = (Path(__file__).parents[2] / "docs/sources.md").read_text()
    assert all(own.documents and f"`{name}`" in page for name, own in built_in().items())
    assert all(f"`{key}`" in page for key in KnownSource.__struct_fields__[1:])


def test_no_service_is_named_in_the_readers_logic():
    services = r"(?i)ghcn|gsod|chirps|imerg|meteostat|knmi|smhi|\bdwd|weatherbench|verif\b|\bwres\b"
    files = Path(be.__file__).parent.glob("readers/**/*.py")
    lines = [line for own in files for line in own.read_text().splitlines()]
    assert [line for line in lines if re.search(services, line) and "such as" not in line] == []


def test_the_routine_report_is_found_among_reports_every_five_minutes():
    hours = pd.date_range("2023-03-01 00:54", periods=24 * 12, freq="h")
    routine = pd.DataFrame({"valid": hours, "p01m": np.repeat(RAIN / 24, 24)})
    between = pd.DataFrame({"valid": pd.date_range(DAYS[0], hours[-1], freq="5min"), "p01m": 0.0})
    with pytest.warns(be.DataWarning, match="read up to 0.1 h"):
        data = be.read(FORECASTS, obs=pd.concat([routine, between]).assign(station="USC00990001"))
    assert_allclose(data.obs, RAIN, atol=1e-6)


def test_the_name_of_a_quantity_gives_its_period():
    rows = pd.DataFrame({"lead": [12, 18, 24], "P1": 1.0, "P2": 2.0, "parameter": "AccPcp12h"})
    gauge = pd.DataFrame({"time": DAYS[0] + pd.to_timedelta(rows.lead, "h"), "AccPcp12h": 3.0})
    data = be.read(rows.assign(issue_time=DAYS[0]), obs=gauge, period="24h")
    assert np.c_[data.forecasts, data.obs].tolist() == [[2, 4, 6]]


def test_bounds_go_before_what_is_known_of_the_stamps():
    days = on_a_grid(xr.DataArray(RAIN, {"time": DAYS}), "precip", units="mm/day", time_step="day")
    days["time_bnds"] = ("time", "ends"), np.c_[DAYS, DAYS + pd.Timedelta("1D")]
    assert_allclose(be.read(FORECASTS, obs=days).obs, RAIN)


def test_a_description_that_does_not_fit_is_warned_of():
    for entry, message in (
        ("variable = 'P1'\nflags = { OKAY = 'no' }", "not there: OKAY"),
        ("recognise = [{ names = ['x'] }]", "No file is recognised as ours"),
    ):
        Path("ours.toml").write_text(f"[ours]\n{entry}")
        with pytest.warns(be.DataWarning, match=message):
            be.read(FORECASTS, known_source="ours.toml")
