import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from conftest import SHORT, unconverged
from measuring import as_table, grib_message
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:::zarr")

SMALL = be.simulate(days=40, stations=4, members=3, seed=4)
SMALL = replace(SMALL, members=("0", "1", "2"), groups=(("0", "1", "2"),))
TABLE = as_table(SMALL)
DAYS = pd.date_range("2020-01-01", periods=40)
PLACES = pd.DataFrame(
    {"station": SMALL.stations[:4], "lat": [51, 51, 50, 50], "lon": [-1.02, 0.01, -1, 0]}
)
GAUGES = TABLE[["date", "station", "obs"]].merge(PLACES)
CUBE = SMALL.forecasts.reshape(40, 2, 2, 3)


def station_dataset():
    return xr.Dataset(
        {
            "rr": (("time", "site", "ens"), CUBE.reshape(40, 4, 3), {"units": "kg m-2"}),
            "obs": (("time", "site"), SMALL.obs.reshape(40, 4) / 10, {"units": "cm"}),
            "name": ("site", SMALL.stations[:4].astype(str), {"cf_role": "timeseries_id"}),
        },
        {"time": DAYS, "ens": ("ens", [0, 1, 2], {"standard_name": "realization"})},
    )


def grid_dataset():
    """Metres since the start of daily runs, in two steps of 12 hours."""
    totals = np.stack([0.25 * CUBE, CUBE]) / 1000
    return xr.Dataset(
        {"tp": (("step", "time", "latitude", "longitude", "number"), totals, {"units": "m"})},
        {
            "step": pd.to_timedelta([12, 24], "h"),
            "time": DAYS,
            "latitude": [51.0, 50],
            "longitude": [359.0, 0],
            "number": [0, 1, 2],
        },
    )


def write_grib(path):
    path.write_bytes(
        b"".join(
            grib_message(CUBE[day, ..., member] * end / 24, DAYS[day], (0, end), number=member)
            for day, member in np.ndindex(40, 3)
            for end in (12, 24)
        )
    )


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", TABLE.to_csv(index=False))


def write_many(path, parts):
    path.mkdir()
    for i, part in enumerate(parts):
        part.to_csv(path / f"{i}.csv", index=False)


ON_GRID = {"accumulated": True, "period": "24h", "obs": GAUGES}
DATED = TABLE.assign(date=pd.to_datetime(TABLE.date))
PLAIN = TABLE.astype({"date": object, "station": object})
WAYS = {
    "a.tsv.gz": (lambda path: TABLE.to_csv(path, sep="\t", index=False), {}),
    "a.zip": (write_zip, {}),
    "long.csv": (
        lambda path: TABLE.melt(["date", "station", "obs"], var_name="member").to_csv(path),
        {},
    ),
    "apart.csv": (TABLE.drop(columns="obs").to_csv, {"obs": GAUGES.sample(frac=1, random_state=0)}),
    "by_station.csv": (
        TABLE.drop(columns="obs").to_csv,
        {"obs": TABLE.pivot(index="date", columns="station", values="obs")},
    ),
    "by_dates": (lambda path: write_many(path, [TABLE[:100], TABLE[80:]]), {}),
    "by_members": (
        lambda path: write_many(path, [TABLE.iloc[:, [0, 1, 2, i]] for i in (3, 4, 5)]),
        {},
    ),
    "a.xlsx": (lambda path: DATED.to_excel(path, index=False, startrow=2), {}),
    "a.parquet": (DATED.set_index("date").to_parquet, {}),
    "a.rds": (lambda path: rdata.write_rds(path, PLAIN), {}),
    "a.rda": (
        lambda path: rdata.write_rda(path, {"rain": PLAIN, "n": np.arange(3)}, compression="xz"),
        {},
    ),
    "stations.nc": (lambda path: station_dataset().to_netcdf(path, engine="h5netcdf"), {}),
    "classic.nc": (lambda path: station_dataset().to_netcdf(path, engine="scipy"), {}),
    "variables.nc": (
        lambda path: (
            DATED.set_index(["date", "station"]).to_xarray().to_netcdf(path, engine="h5netcdf")
        ),
        {},
    ),
    "stations.zarr": (lambda path: station_dataset().to_zarr(path), {}),
    "grid.nc": (lambda path: grid_dataset().to_netcdf(path, engine="h5netcdf"), ON_GRID),
    "grid.zarr": (lambda path: grid_dataset().to_zarr(path), ON_GRID),
    "grid.grib": (write_grib, ON_GRID),
}


@pytest.mark.parametrize("name", WAYS)
def test_every_way_of_saving_gives_the_same_fit(name, tmp_path):
    write, options = WAYS[name]
    write(tmp_path / name)
    data = be.read(tmp_path / name, **options)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert list(data.stations) == list(SMALL.stations)
    assert_allclose(data.forecasts, SMALL.forecasts, atol=1e-5)
    assert_allclose(data.obs, SMALL.obs)
    assert_allclose(
        be.fit(data, "csg:crps").train_crps, be.fit(SMALL, "csg:crps").train_crps, rtol=1e-6
    )


@pytest.mark.parametrize(
    "name",
    ["a.tsv.gz", "a.zip", "a.xlsx", "a.parquet", "a.rda", "stations.nc", "classic.nc", "grid.grib"],
)
@pytest.mark.parametrize("kept", [0.02, 0.55, 0.9])
def test_a_truncated_file_is_refused(name, kept, tmp_path):
    write, options = WAYS[name]
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size) + 7])
    with pytest.raises(be.InputError, match=name):
        be.read(path, **options)


def test_running_totals_are_refused_unless_declared():
    with pytest.raises(be.InputError, match="accumulated=True"):
        be.read(grid_dataset())
    halves = be.read(grid_dataset(), accumulated=True, point=(50.1, 0.2))
    assert halves.lead_times == (12, 24)
    assert_allclose(halves.forecasts[halves.leads == 24], 0.75 * CUBE[:, 1, 1], atol=1e-12)
    assert len(be.read(grid_dataset(), accumulated=False)) == 320
    with pytest.raises(be.InputError, match="leave out accumulated=True"):
        be.read(grid_dataset().assign(tp=lambda d: d.tp[::-1].drop_vars("step")), accumulated=True)


def steps(values, leads, **columns):
    return pd.DataFrame({"issue_time": "2020-01-01", "lead_hours": leads, "a": values, **columns})


def test_steps_and_rates_are_summed_to_whole_periods():
    leads = [3, 6, 9, 12, 18, 24, 30, 36, 48, 54, 60, 66, 72]
    data = be.read(steps([5, 1] * 6 + [5], leads), period="24h")
    assert (list(data.leads), list(data.forecasts[:, 0])) == ([24, 72], [18, 12])
    assert "Periods with a step missing, left out: 1." in data.notes
    assert list(
        be.read(steps(0.5, leads), units="mm/h", period="1d", leads=[30]).forecasts[:, 0]
    ) == [12]
    totals = steps([1, 3, 2.9, 7, 8], [6, 12, 18, 24, 30])
    assert list(be.read(totals, accumulated=True).forecasts[:, 0]) == [1, 2, 0, 4.1, 1]
    assert list(be.read(totals, accumulated=True, period=24, leads=[30]).forecasts[:, 0]) == [7]


def test_gauges_are_summed_to_the_forecasts_period():
    daily = pd.DataFrame({"date": DAYS, "rain": np.arange(40.0)})
    assert list(be.read(steps([2, 1], [72, 144]), obs=daily, period="3d").obs) == [
        0 + 1 + 2,
        3 + 4 + 5,
    ]
    hourly = pd.DataFrame(
        {"time": pd.date_range("2020", periods=72, freq="h"), "rain": np.arange(72.0)}
    )
    assert list(be.read(steps([1], [24]), obs=hourly).obs) == [sum(range(1, 25))]
    with pytest.raises(be.InputError, match='Give period="24h"'):
        be.read(steps([2, 1], [6, 12]), obs=daily)


DAILY = pd.DataFrame({"date": DAYS, "rain": 1 + np.arange(40.0)})
SIX_HOURLY = pd.date_range("2020-01-01 06:00", periods=8, freq="6h")


@pytest.mark.parametrize(
    ("forecasts", "gauges", "options", "message"),
    [
        (
            steps([1, 2], [6, 12]),
            DAILY.assign(date=DAYS + pd.Timedelta("6h")),
            {"accumulated": True},
            'period="24h"',
        ),
        (
            steps([1, 2, 4], [6, 12, 24]),
            DAILY[:8].assign(date=SIX_HOURLY),
            {"accumulated": True},
            "differ in length",
        ),
        (
            steps([1], [24]),
            pd.concat([DAILY, DAILY.assign(rain=9)]).assign(id="x"),
            {},
            "several observations",
        ),
        (steps(5, [24, 72, 120]), None, {"units": "mm/day"}, "`period`"),
    ],
)
def test_amounts_of_unlike_periods_are_never_paired(forecasts, gauges, options, message):
    with pytest.raises(be.InputError, match=message):
        be.read(forecasts, obs=gauges, **options)


def test_the_period_holds_whatever_the_spacing_of_leads():
    assert set(be.read(steps(5, [24, 72, 120]), units="mm/day", period="24h").forecasts[:, 0]) == {
        5
    }
    short = pd.DataFrame({"valid_time": SIX_HOURLY, "lead": 6, "a": [1.0, 0] * 4})
    data = be.read(short, obs=DAILY, period="24h")
    assert (list(data.forecasts[:, 0]), list(data.obs)) == ([2, 2], [1, 2])


@pytest.mark.parametrize("leads", [24, "1d", "24, 96", ["24h"], [np.timedelta64(24, "h")]])
def test_leads_may_be_written_in_several_ways(leads):
    assert be.read(steps(1, [24, 48]), leads=leads).lead_times == (24,)


def test_a_guess_about_the_table_of_stations_is_told(tmp_path):
    named = PLACES.assign(station=["Zürich", "Genève", "Köln", "Århus"])
    named.to_csv(tmp_path / "places.csv", index=False, encoding="cp1252")
    with pytest.warns(be.DataWarning, match="not UTF-8"):
        be.read(grid_dataset(), accumulated=True, stations=tmp_path / "places.csv")


def test_choosing_leads_does_not_hide_short_steps():
    with pytest.raises(be.InputError, match=r"steps of 6 h.*period=.24h"):
        be.read(steps(1, [6, 12, 18, 24]), obs=DAILY, leads="1d")
    with pytest.raises(be.InputError, match="differ in length"):
        be.read(steps(1, [3, 6, 12, 18, 24]), obs=DAILY, leads=[3, 24])
    assert be.read(steps(1, [24, 30, 36]), obs=DAILY, leads="24h").duration == 24


@pytest.mark.parametrize("out", ["f.csv", "f.nc"])
def test_a_fit_sums_shorter_steps_and_refuses_longer_totals(out, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    be.fit(be.read(grid_dataset(), **ON_GRID), "csg:crps").save("fit.nc")
    grid_dataset().to_netcdf("today.nc", engine="h5netcdf")
    words = ["predict", "fit.nc", "today.nc", "--accumulated", "--leads", "24", "--out", out]
    be.fit(replace(be.read(grid_dataset(), **ON_GRID), duration=12.0), "csg:crps").save("short.nc")
    assert main(["predict", "short.nc", *words[2:], "--period", "24h"]) == 2
    assert "over 12 h, and these forecasts cover 24 h. Give --period 12h" in capsys.readouterr().err
    assert not (tmp_path / out).exists()
    assert main(words) == 0
    assert "The fit is for totals over 24 h, so those are made" in capsys.readouterr().err
    made = (tmp_path / out).read_bytes()
    assert main([*words, "--period", "24h"]) == 0
    assert (tmp_path / out).read_bytes() == made


def test_the_gauges_day_does_not_hang_on_details():
    stamped = pd.DataFrame({"issue_time": [DAYS[0]], "valid_time": DAYS[1], "a": 1})
    assert be.read(stamped, obs=DAILY).obs == be.read(steps([1], [24]), obs=DAILY).obs == 1
    named = pd.DataFrame({"date": DAYS[1], "lead": [24, 48], "a": 1})
    for options in ({}, {"leads": [24]}, {"period": 24}, {"leads": [24], "period": 24}):
        assert set(be.read(named, obs=DAILY, **options).obs) == {2}


def test_netcdf_axes_by_name_and_bounds():
    run = xr.Dataset(
        {"pr": (("init", "lead_days", "ens"), [[[2.0, 3], [1, 1]]])},
        {"init": DAYS[:1], "lead_days": [1, 2]},
    )
    bounds = np.column_stack([DAYS[:-1], DAYS[1:]])
    gauge = xr.Dataset(
        {"rr": ("time", DAILY.rain[:-1]), "time_bnds": (("time", "end"), bounds)},
        {"time": ("time", DAYS[:-1], {"bounds": "time_bnds"})},
    )
    data = be.read(run, obs=gauge)
    assert (data.lead_times, len(data.members), list(data.obs)) == ((24, 48), 2, [1, 2])
    for renamed, message in (({"lead_days": "lead"}, "hours or days"), ({"ens": "k"}, "'member'")):
        with pytest.raises(be.InputError, match=message):
            be.read(run.rename(renamed))


def test_a_join_says_its_pairing_and_finds_a_better_one():
    data = be.read(grid_dataset(), **ON_GRID)
    assert "up to 2020-01-02 00:00 gets the observation of 2020-01-01" in " ".join(data.notes)
    late = ON_GRID | {"obs": GAUGES.assign(date=pd.to_datetime(GAUGES.date) + pd.Timedelta("1D"))}
    with pytest.warns(be.DataWarning, match="obs_shift=.-24h"):
        be.read(grid_dataset(), **late)
    assert_allclose(be.read(grid_dataset(), **late, obs_shift="-24h").obs, SMALL.obs)


def test_places_off_the_grid_are_refused():
    with pytest.raises(be.InputError, match="km from the nearest"):
        be.read(grid_dataset(), accumulated=True, point="0,51")
    assert set(be.read(grid_dataset(), accumulated=True, stations=PLACES[:2]).stations) == set(
        PLACES.station[:2]
    )


def test_a_store_that_could_run_code_is_refused(tmp_path):
    station_dataset().to_zarr(tmp_path / "a.zarr", zarr_format=2)
    description = tmp_path / "a.zarr/rr/.zarray"
    description.write_text(
        json.dumps(json.loads(description.read_text()) | {"filters": [{"id": "pickle"}]})
    )
    with pytest.raises(be.InputError, match="can run code"):
        be.read(tmp_path / "a.zarr")
    pd.to_pickle(TABLE, tmp_path / "a.pkl")
    with pytest.raises(be.InputError):
        be.read(tmp_path / "a.pkl")


@pytest.fixture
def two_leads(synthetic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    near = as_table(synthetic).assign(lead=24, lat=np.tile([1.0, 2, 3, 4], 150), lon=7.0)
    far = near.assign(lead=72, **{name: 2 * near[name] for name in synthetic.members})
    pd.concat([near, far]).to_csv("a.csv", index=False)
    return be.read("a.csv")


@unconverged
@pytest.mark.parametrize("model", ["csg:crps", "bma:em", "gev:bayes"])
def test_each_lead_is_fitted_saved_and_forecast_on_its_own(model, two_leads):
    assert main(["fit", "a.csv", "--model", model, "--draws", "450"]) == 0
    fit, far = be.load("fit.nc"), two_leads[two_leads.leads == 72]
    assert list(fit.parts) == ["24h", "72h"]
    alone = be.fit(far, model, **SHORT).predict(far).cdf(2)
    assert_allclose(
        fit.predict(two_leads).cdf(2)[600:], alone, atol=0.005 if fit.is_posterior else 0
    )
    with pytest.raises(be.InputError, match="the lead time 48 h"), pytest.warns(be.DataWarning):
        fit.predict(replace(far, extras={"lead": np.full(600, 48.0)}))
    assert be.fit(two_leads, model, pool_leads=True, **SHORT).train_crps > fit.train_crps


def test_a_lead_with_too_few_dates_is_left_out(two_leads):
    study = be.window_study(two_leads[:604], lengths=[100], most_dates=3, quiet=True)
    assert list(study.scores.lead) == [24]
    assert "The lead time 72 h has too few dates, and is left out." in study.notes


def test_each_lead_takes_its_own_lag_and_rows_in_every_table(two_leads, tmp_path):
    assert main(["compare", "a.csv", "--models", "csg:crps", "--window", "140", "--out", "s"]) == 0
    assert list(pd.read_csv("s/scores.csv").cases) == [40] * 3 + [32] * 3
    for path in (tmp_path / "s").glob("*.csv"):
        assert set(pd.read_csv(path).lead) == {24, 72}, path.name


@pytest.mark.parametrize("ending", ["parquet", "nc", "zarr"])
def test_forecasts_go_out_in_any_format_with_their_coordinates(ending, two_leads):
    assert main(["fit", "a.csv", "--model", "csg:crps"]) == 0
    for out in ("f.csv", f"f.{ending}", f"f.{ending}"):
        assert main(["predict", "fit.nc", "a.csv", "--out", out]) == 0
    if ending == "parquet":
        found = pd.read_parquet("f.parquet")
    else:
        dataset = xr.load_dataset(f"f.{ending}", decode_timedelta=False)
        assert dataset["q0.9"].attrs["units"] == "mm"
        found = dataset.to_dataframe(["lead", "time", "station"]).reset_index()
    columns = ["lead", "latitude", "longitude", "q0.9", "p_gt_5"]
    assert_allclose(found[columns], pd.read_csv("f.csv")[columns], rtol=1e-7)
