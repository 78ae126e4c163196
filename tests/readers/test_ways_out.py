"""A refusal or a warning names an option, and that option then gives the right data."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from measuring import grib_message
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.products import grids

DAYS = pd.date_range("2023-03-01", periods=12)
RAIN = np.array([0, 2.5, 0, 8.4, 0.3, 0, 0, 12.7, 1.1, 0, 5.0, 0.2])
MEMBERS = RAIN[:, None] * [0.5, 1.0, 1.5]
WIDE = pd.DataFrame(MEMBERS, columns=["P1", "P2", "P3"]).assign(date=DAYS, station="A")
LONG = WIDE.melt(["date", "station"], var_name="member")
FIELD = xr.DataArray(MEMBERS, {"time": DAYS, "member": range(3)}, name="rain_total")
LEADS = pd.to_timedelta(np.arange(1, 13), "D")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(files):
    for name, content in files.items():
        if isinstance(content, pd.DataFrame):
            content.to_csv(name, index=False)
        elif isinstance(content, bytes):
            Path(name).write_bytes(content)
        else:
            content.to_netcdf(name)
    return list(files)


def doubled(table, name, values):
    """With each row again, under another value of a new column and with other amounts."""
    other = table.assign(**{n: table[n] + 20 for n in table.select_dtypes("float")})
    return pd.concat([table.assign(**{name: values[0]}), other.assign(**{name: values[1]})])


def member_files(*names):
    return {
        name: b"".join(
            grib_message(np.full((2, 2), own), day, (0, 24))
            for day, own in zip(DAYS, MEMBERS[:, i], strict=True)
        )
        for i, name in enumerate(names)
    }


by_lead = WIDE.drop(columns="date").assign(issue_time=DAYS[0])
# The files, what the message must advise, and what the user then types if that is not the same.
REFUSALS = {
    "rows that clash": (
        {"a.csv": doubled(WIDE, "kind", ["final", "draft"])},
        '--where "kind=final"',
    ),
    "long rows that clash": (
        {"a.csv": doubled(LONG, "kind", ["final", "draft"])},
        '--where "kind=final"',
    ),
    "two kinds of rain": (
        {"a.csv": doubled(LONG, "element", ["rain", "precip"])},
        '--where "element=rain"',
    ),
    "members by another name": (
        {"a.csv": LONG.rename(columns={"member": "scenario"})},
        '--role "member=scenario"',
    ),
    "leads in days": ({"a.csv": by_lead.assign(lead=range(1, 13))}, '--role "lead_days=lead"'),
    "a dimension of members": ({"a.nc": FIELD.rename(member="draw")}, '--role "member=draw"'),
    "a level": (
        {
            "a.nc": FIELD.expand_dims(level=[0, 850])
            .assign_coords(lat=1.0, lon=2.0)
            .expand_dims(["lat", "lon"])
            * xr.DataArray([1, 9], dims="level")
        },
        '--where "level=0"',
    ),
    "an axis of days": (
        {"a.nc": FIELD.rename(time="step").assign_coords(step=range(1, 13), time=DAYS[0])},
        '--role "lead_days=step"',
    ),
    "two kinds in a field": (
        {"a.nc": xr.Dataset({"precip": FIELD, "rainfall_old": 2 * FIELD})},
        "--variable",
        "--variable precip",
    ),
    "running totals": (
        {
            "a.csv": by_lead.assign(
                lead=LEADS, **{f"P{i + 1}": MEMBERS[:, i].cumsum() for i in range(3)}
            )
        },
        "--accumulated",
    ),
    "a rate": (
        {"a.nc": FIELD.assign_coords(time=DAYS[0] + 7 * LEADS).assign_attrs(units="mm/day")},
        "--period",
        "--period 24h",
    ),
    "a unit": ({"a.nc": FIELD.assign_attrs(units="rain")}, "--units", "--units mm"),
    "two dates": ({"a.csv": WIDE.assign(time=DAYS)}, "--date-column", "--date-column date"),
    "day or month first": (
        {"a.csv": WIDE.assign(date=DAYS.strftime("%d/%m/%Y"))},
        "--date-order dmy",
    ),
    "a column of text": ({"a.csv": WIDE.assign(x=["1"] * 11 + ["?"])}, "--members", "--members P*"),
    "two columns of values": (
        {"a.csv": LONG.rename(columns={"value": "x"}).assign(y=1.5)},
        "--variable",
        "--variable x",
    ),
    "too many members": ({"a.csv": WIDE}, "--max-members", "--max-members 3", "--max-members 2"),
    "a code for missing": (
        {
            "a.csv": pd.concat([WIDE, WIDE[:1].assign(station="B", P1=-7.0, P2=-7.0, P3=-7.0)]),
            "ours.toml": b"[ours]\nmissing = [-7]",
        },
        "--source",
        "--source ours.toml",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_following_the_advice_gives_the_right_data(case, capsys):
    files, advice, *typed = REFUSALS[case]
    command = ["check", written(files)[0], "--json"]
    assert main([*command, *shlex.split(" ".join(typed[1:]))]) == 2
    assert advice in " ".join(capsys.readouterr().err.split())
    assert main([*command, *shlex.split(typed[0] if typed else advice)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert len(found["members"]) == 3
    assert_allclose(found["forecast_mean"], MEMBERS.mean())


GAUGE = pd.DataFrame({"date": DAYS, "station": "A", "rain": RAIN})
ENDS = DAYS + pd.Timedelta("1D")
HALVES = pd.concat(
    pd.DataFrame(MEMBERS / 2).add_prefix("P").assign(issue_time=DAYS, lead=h, station="A")
    for h in (12, 24)
)
OBSERVED = xr.DataArray(RAIN, {"time": ENDS})
AT_ENDS = FIELD.assign_coords(time=ENDS).assign_attrs(units="mm")
ON_A_MESH = (
    AT_ENDS.expand_dims(cell=2).to_dataset().assign(u=("cell", [1.0, 9]), v=("cell", [2.0, 9]))
)
IN_UTF_8 = WIDE.assign(station="Köln", obs=RAIN).to_csv(index=False)
# The files, the options at first, the option that the refusal must name, and the options then.
FURTHER_REFUSALS = {
    "a gauge of any name": (
        {"a.csv": WIDE, "g.csv": GAUGE.rename(columns={"rain": "x"}).assign(y=1.5)},
        "--obs g.csv",
        "--obs-column",
        "--obs g.csv --obs-column x",
    ),
    "a gauge's dates": (
        {"a.csv": WIDE, "g.csv": GAUGE.drop(columns="date").assign(n=range(44986, 44998))},
        "--obs g.csv",
        "--date-column",
        "--obs g.csv --date-column n",
    ),
    "a gauge's stations": (
        {"a.csv": WIDE, "g.csv": GAUGE.assign(station="x", key="A")},
        "--obs g.csv",
        "--station-column",
        "--obs g.csv --station-column key",
    ),
    "a gauge's two kinds of rows": (
        {"a.csv": WIDE, "g.csv": doubled(GAUGE, "kind", ["final", "draft"])},
        "--obs g.csv",
        '--where "kind=final"',
        "--obs g.csv --where kind=final",
    ),
    "a gauge's unit": (
        {
            "a.csv": pd.concat([WIDE.assign(station=n) for n in "ABCDEFGH"]),
            "g.csv": pd.concat([GAUGE.assign(station=n, rain=RAIN / 25.4) for n in "ABCDEFGH"]),
        },
        "--obs g.csv",
        "--obs-units",
        "--obs g.csv --obs-units inch",
    ),
    "a gauge that is read at noon": (
        {"a.csv": HALVES, "g.csv": GAUGE.assign(date=ENDS + pd.Timedelta("12h"))},
        "--obs g.csv --period 24h",
        "--obs-shift",
        "--obs g.csv --period 24h --obs-shift -12h",
    ),
    "steps shorter than the gauge's": (
        {"a.csv": HALVES, "g.csv": GAUGE},
        "--obs g.csv",
        "--period 24h",
        "--obs g.csv --period 24h",
    ),
    "a period that cannot be made": (
        {"a.csv": HALVES, "g.csv": GAUGE},
        "--obs g.csv --period 30h",
        "--period",
        "--obs g.csv --period 24h",
    ),
    "lead times that are not there": (
        {"a.csv": WIDE.assign(lead=24, obs=RAIN)},
        "--leads 1",
        "--leads",
        "--leads 24",
    ),
    "a grid beside a gauge with no place": (
        {"a.nc": AT_ENDS.expand_dims(lat=[1.0, 2], lon=[3.0, 4]), "g.csv": GAUGE},
        "--obs g.csv",
        "--point",
        "--obs g.csv --point 1,3",
    ),
    "coordinates of any name": (
        {"a.nc": ON_A_MESH, "g.csv": GAUGE},
        "--obs g.csv --point 1,2",
        '--role "latitude=NAME"',
        "--obs g.csv --point 1,2 --role latitude=u --role longitude=v",
    ),
    "variables of any name": (
        {"a.nc": xr.Dataset({"x": AT_ENDS, "y": 2 * AT_ENDS, "obs": OBSERVED})},
        "",
        "--variable",
        "--variable x",
    ),
    "several variables side by side": (
        {
            "a.csv": WIDE.rename(columns=lambda n: n.replace("P", "pcp.")).assign(
                **{"pcp.obs": RAIN, "t2.obs": 9.0}
            )
        },
        "",
        '--members "pcp.*" --obs-column "pcp.obs"',
        '--members "pcp.*" --obs-column "pcp.obs"',
    ),
    "another encoding": (
        {"a.csv": IN_UTF_8.encode()},
        "--encoding ascii",
        "--encoding",
        "--encoding utf-8",
    ),
}


@pytest.mark.parametrize("case", FURTHER_REFUSALS)
def test_the_option_that_is_named_pairs_the_right_observations(case, capsys):
    files, before, advice, after = FURTHER_REFUSALS[case]
    command = ["check", written(files)[0], "--json"]
    assert main([*command, *shlex.split(before)]) == 2
    assert advice in " ".join(capsys.readouterr().err.split())
    assert main([*command, *shlex.split(after)]) == 0
    found = json.loads(capsys.readouterr().out)
    expected = [MEMBERS.mean(), RAIN.mean(), be.scoring.crps(RAIN, MEMBERS).mean()]
    assert_allclose([found[key] for key in ("forecast_mean", "obs_mean", "raw_crps")], expected)


def test_the_rows_of_rain_are_found_by_themselves():
    assert_allclose(be.read(doubled(LONG, "variable", ["PRCP", "TMAX"])).forecasts, MEMBERS)
    picked = be.read(doubled(WIDE, "level", [0, 850]), where=["Level!=850.0"])
    assert_allclose(picked.forecasts, MEMBERS)
    with pytest.raises(be.InputError, match=r"No row has level=5.*0, 850"):
        be.read(doubled(WIDE, "level", [0, 850]), where={"level": 5})
    with pytest.raises(be.InputError, match="No file has a column or dimension 'levl'"):
        be.read(WIDE, where={"levl": 5})


def test_times_that_start_their_periods():
    rows = WIDE.assign(date=DAYS + pd.Timedelta("6h")).rename(columns={"date": "begin"})
    with pytest.warns(be.DataWarning, match='roles="start=begin"'):
        be.read(rows, date_column="begin")
    assert be.read(rows, roles="start=begin").period[0] == "2023-03-02T06:00:00"


ONE_MEMBER = [WIDE[["date", "station"]].assign(fcst=own) for own in MEMBERS.T]
ONE_RUN = [by_lead[:2].drop(columns="issue_time").assign(lead=[24, 48], P1=i) for i in (1.0, 2.0)]


@pytest.mark.parametrize(
    ("files", "pattern", "expected"),
    [
        (
            dict(zip(["m1.csv", "m2.csv", "m3.csv"], ONE_MEMBER, strict=True)),
            "{member}.csv",
            ("members", "m3"),
        ),
        (member_files("w-p1.grib", "w-p2.grib", "w-p3.grib"), "w-{member}.grib", ("members", "p3")),
        (
            {f"{n}.csv": WIDE.drop(columns="station").assign(P1=i) for i, n in enumerate("ABC")},
            "{station}.csv",
            ("stations", "C"),
        ),
        ({"x_f024.csv": WIDE, "x_f048.csv": WIDE.assign(P1=1.0)}, "x_f{lead}.csv", ("leads", 48)),
        (
            dict(zip(["2023030100.csv", "2023030200.csv"], ONE_RUN, strict=True)),
            "{run}.csv",
            ("dates", np.datetime64("2023-03-04")),
        ),
    ],
)
def test_what_only_the_files_names_tell(files, pattern, expected):
    told = be.read(written(files), from_name=pattern)
    assert getattr(told, expected[0])[-1] == expected[1]
    with pytest.warns(be.DataWarning, match="their names are taken to give"):
        guessed = be.read(list(files))
    assert guessed.to_dataframe().equals(told.to_dataframe())


def test_two_files_of_any_name_are_not_guessed_at():
    gauges = {"kew.csv": RAIN, "heathrow.csv": RAIN + 1}
    names = written({n: pd.DataFrame({"date": DAYS, "rain": own}) for n, own in gauges.items()})
    written({"cases.csv": pd.concat([WIDE.assign(station=name[:-4]) for name in names])})
    with pytest.raises(be.InputError, match=re.escape('from_name="{station}.csv"')):
        be.read("cases.csv", obs=names)
    data = be.read("cases.csv", obs=names, from_name="{station}.csv")
    assert_allclose(data.obs, np.r_[RAIN, RAIN + 1])


@pytest.mark.parametrize("prefix", ["D", "", "day_"])
def test_a_column_for_each_day(prefix):
    cells = pd.DataFrame([np.r_[np.ones(28), [-99.0] * 3], np.r_[RAIN, np.zeros(19)]])
    months = cells.rename(columns=lambda i: f"{prefix}{i + 1}").assign(
        station="A", year=2023, month=[2, 3]
    )
    assert_allclose(be.read(WIDE, obs=written({"gauges.csv": months})).obs, RAIN)


def test_rows_of_coordinates_place_the_stations_on_a_grid():
    rows = "".join(f"{day:%F};{own};1\n" for day, own in zip(DAYS, RAIN, strict=True))
    Path("gauges.csv").write_text("Stations;1001;1002\nLatitude;10;11\nLongitude;20;21\n" + rows)
    grid = xr.DataArray([[1, 0], [0, 2]], {"lat": [10.0, 11.0], "lon": [20.0, 21.0]})
    field = (FIELD * grid).assign_coords(time=DAYS + pd.Timedelta("1D"))
    data = be.read(field, obs="gauges.csv").sel(station="1001")
    assert_allclose(np.c_[data.forecasts, data.obs], np.c_[MEMBERS, RAIN])


def test_rain_is_known_by_its_name_and_unit_and_not_by_its_size():
    aloft = FIELD.expand_dims(level=[500, 850]) + 50_000
    rain = (FIELD / 1000).assign_attrs(units="Mg/m^2")
    assert_allclose(be.read(xr.Dataset({"z": aloft, "precip": rain})).forecasts, MEMBERS)
    assert_allclose(be.read(FIELD.assign_attrs(units="mg/mm^2")).forecasts, MEMBERS)
    hours = {f"precipitation_hours_member{i}": 3.0 for i in range(3)}
    client = WIDE.rename(columns=lambda n: n.replace("P", "precipitation_sum_member")).assign(
        **hours
    )
    assert_allclose(be.read(client).forecasts, MEMBERS)


def test_a_probability_with_the_number_of_the_rain_hides_no_member():
    keys = {"centre": "ecmf", "paramId": 131060, "productDefinitionTemplateNumber": 9}
    chance = grib_message(np.full((2, 2), 50.0), DAYS[0], (0, 24), **keys)
    members = [
        grib_message(np.ones((2, 2)), DAYS[0], (0, 24), number=i, centre="ecmf") for i in range(3)
    ]
    Path("run.grib").write_bytes(members[0] + chance + b"".join(members[1:]))
    assert len(be.read("run.grib").members) == 3


def on_a_mesh(values, **keys):
    import eccodes

    message = eccodes.codes_new_from_message(grib_message(np.ones((1, 3)), DAYS[0], (0, 24)))
    for key, value in ({"gridDefinitionTemplateNumber": 101} | keys).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, np.array(values, float))
    return eccodes.codes_get_message(message)


def test_a_mesh_is_read_with_the_files_of_its_coordinates():
    cells = {"parameterCategory": 191}
    files = {
        "run.grib": on_a_mesh([1, 2, 3]),
        "clat.grib": on_a_mesh([50, 51, 52], **cells, parameterNumber=1),
        "clon.grib": on_a_mesh([7, 8, 9], **cells, parameterNumber=2),
    }
    with pytest.raises(be.InputError, match="CLAT and CLON"):
        be.read(written(files)[0], point="51,8")
    assert_allclose(be.read(list(files), point="51,8").forecasts, 2)


@pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")
def test_a_points_forecast_does_not_depend_on_the_slabs(point_fit, monkeypatch):
    """The totals start anew every six hours, which the first row alone is too dry to show."""
    members = list(point_fit.record.members)
    steps = np.random.default_rng(0).gamma(2, 1, (4, 3, 24, 2, len(members)))
    steps[0, :, 3:] = 0
    totals = steps.cumsum(axis=3).reshape(4, 3, 48, -1)
    coords = {"lat": range(4), "lon": range(3), "step": pd.to_timedelta(3 * np.arange(1, 49), "h")}
    field = xr.DataArray(totals, coords | {"member": members}).assign_coords(time=DAYS[0])
    be.predict_grid(point_fit, field, "whole.nc", period="24h", quiet=True)
    monkeypatch.setattr(grids, "cases_at_once", lambda _: 1)
    be.predict_grid(point_fit, field, "slabs.nc", period="24h", quiet=True)
    xr.testing.assert_allclose(xr.load_dataset("whole.nc"), xr.load_dataset("slabs.nc"))


@pytest.mark.parametrize("given", ["", "--obs-shift 0h", "--obs-shift=0h"])
def test_the_next_command_takes_the_shift_that_check_advises(given, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = be.simulate(days=90).to_dataframe()
    table.drop(columns="obs").to_csv("runs.csv", index=False)
    late = table[["date", "station", "obs"]].assign(date=table["date"] + pd.Timedelta(days=1))
    late.to_csv("gauges.csv", index=False)
    assert main(f"check runs.csv --obs gauges.csv --json {given}".split()) == 0
    command = json.loads(capsys.readouterr().out)["recommended"].split()
    assert command[2:-4] == ["runs.csv", "--obs", "gauges.csv", "--obs-shift", "-24h"]
    assert main(["check", *command[2:-4], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["warnings"] == []
