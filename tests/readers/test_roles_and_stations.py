"""Which column is what, which station is which, and what the services' exports say."""

import json
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from measuring import as_table, grib_message
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.data.statistics import describe

ARCHIVE = be.simulate(days=60, stations=1, members=4, seed=2)
TABLE = as_table(ARCHIVE).drop(columns="station")
DAYS, RAIN = pd.to_datetime(TABLE.date), ARCHIVE.obs.round(1)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("temp", 3.0, "other quantities"),
        ("x (km/h)", 3.0, "other quantities"),
        ("x", RNG.normal(0, 5, 60), "often negative"),
        ("x", RNG.normal(15, 3, 60), "stays high"),
        ("x", np.arange(60), "counts the rows"),
        ("x", 7, "never changes"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")
def test_a_column_that_is_no_rain_is_no_member(name, values, reason):
    data = be.read(TABLE.assign(**{name: values}))
    assert data.members == ARCHIVE.members
    assert any(name in note and reason in note for note in data.notes)


def test_a_poor_or_wet_forecast_is_still_a_member():
    poor = TABLE.assign(other=RNG.permutation(TABLE.CTR), wet=3 * TABLE.CTR + 0.05)
    assert be.read(poor).members == (*ARCHIVE.members, "other", "wet")


def lines(layout, days=DAYS, amounts=RAIN):
    rows = zip(days, amounts, strict=True)
    return "".join(
        layout.format(d=d, e=d + pd.Timedelta("1D"), mm=mm, tenths=round(10 * mm)) + "\n"
        for d, mm in rows
    )


def write_dwd(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("Metadaten_Geographie_00044.txt", "Stations_id;Stationshoehe\n44;44\n")
        header = "STATIONS_ID;MESS_DATUM;QN_6;  RS; RSF;SH_TAG;eor\n"
        archive.writestr("produkt.txt", header + lines("  44;{d:%Y%m%d};  3; {mm};  6;-999;eor"))


OPEN_METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone\n50.0,10.0,300.0,7200,GMT+2\n\n"
)
MEMBERS = ["precipitation_sum", *(f"precipitation_sum_member0{i}" for i in (1, 2, 3))]
OPEN_METEO_SERIES = pd.DataFrame(ARCHIVE.forecasts, pd.Index(TABLE.date, name="time"), MEMBERS)
SWEDISH = (
    "\ufeffStationsnamn;Stationsnummer\nExempel;12345\n\nParameternamn;Enhet\nNederbördsmängd;millimeter\n\n"
    "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Nederbördsmängd;Kvalitet;;Not:\n"
    + lines("{d:%F} 06:00:01;{e:%F} 06:00:00;{d:%F};{mm};G").replace(";G", ";G;;a remark", 2)
)
GAUGE_FILES = {
    "gauges.csv": "date,station,latitude,longitude,rain\n" + lines("{d:%F},A,51,-1,{mm}"),
    "ghcn.csv": "STATION,NAME,DATE,PRCP,PRCP_ATTRIBUTES,TMAX\n"
    + lines('US1,"A, B",{d:%F},{tenths},",,N",72'),
    "gsod.csv": "STATION,DATE,TEMP,PRCP\n" + lines("0100,{d:%F},50.1,{mm}", amounts=RAIN / 25.4),
    "RR_STAID.txt": "A title\n\n24-28 RR   : Precipitation amount in 0.1 mm\n\n"
    "STAID, SOUID, DATE, RR, Q_RR\n" + lines("  49,  1327,{d:%Y%m%d}, {tenths},  0"),
    "neerslaggeg.txt": "RD = daily precipitation amount in 0.1 mm "
    "over the period 08.00 preceding day\n\n"
    "STN,YYYYMMDD,   RD,   SX,\n" + lines("550,{e:%Y%m%d}, {tenths},     ,"),
    "etmgeg.txt": "DR = Precipitation duration (in 0.1 hour)\n"
    "RH = Daily precipitation amount (in 0.1 mm)\n\n"
    "# STN,YYYYMMDD,   DR,   RH\n\n"
    + lines("  260,{d:%Y%m%d},   12, {tenths}").replace(", 0\n", ",-1\n", 1),
    "smhi.csv": SWEDISH,
    "IDCJAC0009.csv": "Product code,Bureau of Meteorology station number,Year,Month,Day,"
    "Rainfall amount (millimetres),Period over which rainfall was measured (days),Quality\n"
    + lines("IDCJAC0009,031075,{d:%Y,%m,%d},{mm},1,Y"),
    "history.csv": OPEN_METEO + "time,precipitation_sum (mm)\n" + lines("{d:%F},{mm}"),
}


def write_forecast_files():
    """The archive's forecasts as each source gives them."""
    TABLE.drop(columns="obs").to_csv("forecasts.csv", index=False)
    headed = OPEN_METEO_SERIES.add_suffix(" (mm)").assign(**{"temperature_2m_max (°C)": -3.0})
    Path("open-meteo.csv").write_text(OPEN_METEO + headed.to_csv())
    answer = {"latitude": 50.0, "longitude": 10.0, "daily_units": dict.fromkeys(MEMBERS, "mm")}
    daily = OPEN_METEO_SERIES.reset_index().to_dict("list")
    Path("open-meteo.json").write_text(json.dumps(answer | {"daily": daily}))
    verif = pd.DataFrame(
        {"date": DAYS.dt.strftime("%Y%m%d"), "leadtime": 24, "location": 3, "obs": RAIN}
    )
    verif = verif.assign(fcst=1.0, p10=0.5).join(pd.DataFrame(ARCHIVE.forecasts).add_prefix("e"))
    Path("verif.txt").write_text("# units: $mm$\n" + verif.to_csv(sep=" ", index=False))

    steps = pd.to_timedelta([6, 12, 18, 24], "h")
    shares = xr.DataArray([0.4, 0.1, 0.3, 0.2], {"prediction_timedelta": steps})
    grid = xr.DataArray(np.ones((2, 2)), {"latitude": [51, 50], "longitude": [359, 0]})
    runs = xr.DataArray(ARCHIVE.forecasts, {"time": DAYS.to_numpy(), "number": range(4)}) * shares
    (runs * grid / 1000).to_dataset(name="total_precipitation_6hr").to_zarr("wb2.zarr")
    Path("fews").mkdir()
    Path("gefs").mkdir()
    for i, run in enumerate(runs[:3]):
        issued, growing = DAYS[i], run.to_numpy().cumsum(axis=1)
        fews = xr.Dataset(
            {"P": (("realization", "time"), run.to_numpy(), {"units": "mm"})},
            {"time": issued + steps, "analysis_time": [issued]},
        )
        fews.to_netcdf(f"fews/{i}.nc")
        with Path(f"ens_{i}.grib").open("wb") as ecmwf:
            for (member, step), total in np.ndenumerate(growing):
                end, keys = 6 * step + 6, {"number": member}
                ecmwf.write(grib_message(np.full((2, 2), total), issued, (0, end), **keys))
                start = 12 * (step // 2)
                bucket = np.full((2, 2), total - (growing[member, 1] if start else 0))
                content = grib_message(bucket, issued, (start, end), **keys)
                Path(f"gefs/gep{member}.{i}.f{end}").write_bytes(content)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.chdir(folder := tmp_path_factory.mktemp("exports"))
        write_forecast_files()
        write_dwd("tageswerte.zip")
        for name, text in GAUGE_FILES.items():
            Path(name).write_text(text)
    return folder


PAGE = Path(__file__).parents[2] / "docs/reading.md"
RECIPES = re.findall(r"(?m)^\|[^|]+\| `bayes-emos (check [^`]+)`", PAGE.read_text())


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_recipes_in_the_docs(recipe, exports, monkeypatch, capsys):
    monkeypatch.chdir(exports)
    assert main([*recipe.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    cases = 3 if re.search("grib|gefs|fews", recipe) else 60
    assert (found["cases"], found["observed_cases"], len(found["members"])) == (cases, cases, 4)
    assert_allclose(found["forecast_mean"], ARCHIVE.forecasts[:cases].mean(), rtol=1e-6)
    paired = be.EnsembleData.from_arrays(ARCHIVE.forecasts[:cases], RAIN[:cases])
    assert_allclose(found["raw_crps"], describe(paired)["raw_crps"], rtol=1e-6)
    assert not found["warnings"]


def test_every_source_has_a_recipe(exports):
    for path in exports.iterdir():
        assert re.sub(r"_\d\.grib", "", path.name) in " ".join(RECIPES)


def test_open_meteo_with_several_places_in_local_time(tmp_path):
    (tmp_path / "a.csv").write_text(
        "location_id,latitude,longitude,utc_offset_seconds\n0,50.0,10.0,7200\n1,40.0,-74.0,-14400\n\n"
        "location_id,time,precipitation (mm),rain (mm),"
        "precipitation_member01 (mm),rain_member01 (mm)\n"
        "0,2025-06-01T06:00,1,9,2,9\n1,2025-06-01T00:00,3,9,4,9\n"
    )
    data = be.read(tmp_path / "a.csv")
    assert (data.period, list(data.extras["longitude"])) == (
        ("2025-06-01T04:00:00",) * 2,
        [10, -74],
    )
    assert data.forecasts.tolist() == [[1, 2], [3, 4]]
    assert np.isnan(data.obs).all()


def test_a_named_column_applies_to_the_files_that_have_it():
    gauges = pd.DataFrame({"made": DAYS[0], "when": DAYS, "x": 1, "y": RAIN})
    cases = TABLE.drop(columns="obs")
    assert_array_equal(be.read(cases, obs=gauges, obs_column="y", date_column="when").obs, RAIN)
    with pytest.raises(be.InputError, match=r"no column 'wen'.*date, CTR.*when"):
        be.read(cases, obs=gauges, date_column="wen")
    with pytest.raises(be.InputError, match="Both 'made' and 'when' could be the date"):
        be.read(cases, obs=gauges, obs_column="y")


def at(names, table):
    return pd.concat([table.assign(station=name) for name in names])


def test_stations_that_match_nearly_or_not_at_all_are_named():
    cases = at(["03002", "Köln Bonn", "Upper\xa0Mill", "alone"], TABLE.drop(columns="obs"))
    gauges = at([3002, "KOLN-BONN", "Upper Mill", "spare"], TABLE[["date", "obs"]])
    with pytest.warns(be.DataWarning) as caught:
        data = be.read(cases, obs=gauges)
    assert_array_equal(data.obs, np.r_[np.tile(ARCHIVE.obs, 3), np.full(60, np.nan)])
    assert "'03002' and '3002', 'Köln Bonn' and 'KOLN-BONN'" in str(caught[0].message)
    assert "no gauge: alone" in str(caught[1].message)
    assert "Gauges with no forecasts: spare." in data.notes
    assert "Unused readings, outside the forecasts' periods: 60." in data.notes
    with pytest.warns(be.DataWarning, match="different stations: 'Kew' and 'KEW'"):
        be.read(at(["Kew", "KEW"], TABLE))


@pytest.mark.parametrize("model", ["local", "csg-plus"])
def test_predict_names_the_stations_that_a_fit_has_not_seen(model, synthetic, default_fit):
    fit = (
        default_fit(model) if model == "csg-plus" else be.fit(synthetic, "csg:ml", pooling="local")
    )
    today = replace(synthetic[:3], stations=np.array(["synthetic-1", "Synthetic 02", "N7"], object))
    with pytest.warns(be.DataWarning, match="Synthetic 02, N7.*'Synthetic 02' and 'synthetic-2'"):
        fit.predict(today)


def test_one_wet_day_in_metres_is_noticed_and_drizzle_is_not(point_fit):
    def day(*amounts):
        return be.EnsembleData.from_arrays([amounts], members=point_fit.record.members)

    assert "units" in point_fit.cautions(day(0.0213, 0.0222, 0.0136, 0.0142, 0.026, 0.0095))[0]
    assert "units" in point_fit.cautions(day(0.0213, 0, 0.00002, 0.0142, 0.0003, 0))[0]
    assert not point_fit.cautions(day(0.02, 0, 0.003, 0.05, 0, 0.01))


def test_tenths_of_a_mm_are_warned_of(synthetic):
    ratio = synthetic.forecasts.mean() / synthetic.obs.mean()
    with pytest.warns(be.DataWarning, match="0.12.* times.*`obs_units`"):
        be.read(as_table(synthetic).assign(obs=8.2 * ratio * synthetic.obs))


def test_a_refusal_speaks_of_flags_in_the_command_and_of_arguments_in_python(tmp_path, capsys):
    (path := tmp_path / "--units.csv").write_text("date,a\n01/02/2020,1\n")
    assert main(["check", str(path)]) == 2
    assert "Give --date-order dmy or --date-order mdy" in capsys.readouterr().err
    with pytest.raises(be.InputError, match=r'/--units.csv: .*Give date_order="dmy" or date_order'):
        be.read(path)
