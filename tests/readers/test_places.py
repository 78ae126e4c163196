"""Coordinates and heights reach the model, whichever file has them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_emos as be
from bayes_emos.data.places import COORDINATES

TABLE = be.simulate(days=60, stations=8, members=4, leads=[24, 48], places=True).to_dataframe()
TABLE["elevation"] = 100.0 * TABLE["station"].str[-1].astype(int)
FORECASTS = TABLE.drop(columns=["obs", *COORDINATES])
READINGS = TABLE[["date", "station", "obs"]].drop_duplicates()
STATIONS = TABLE[["station", *COORDINATES]].drop_duplicates()


def coordinates(data):
    return data.to_dataframe()[["station", *COORDINATES]]


@pytest.mark.parametrize(
    "options",
    [
        {"obs": READINGS.merge(STATIONS)},
        {"obs": [READINGS, STATIONS]},
        {"obs": READINGS, "stations": STATIONS},
        {"obs": READINGS.merge(STATIONS.assign(elevation=1.0)), "stations": STATIONS},
    ],
    ids=["gauges", "list-as-obs", "list", "list-before-gauges"],
)
def test_a_table_takes_its_places_from_other_files_as_an_archive_does(options, tmp_path):
    data = be.read(FORECASTS, **options)
    assert_frame_equal(coordinates(data), TABLE[["station", *COORDINATES]])
    (archive := be.Archive(tmp_path / "a")).add(FORECASTS, **options)
    assert_frame_equal(
        *(coordinates(own).drop_duplicates(ignore_index=True) for own in (archive.read(), data))
    )


def test_the_place_beside_the_forecasts_goes_first():
    moved = READINGS.merge(STATIONS.assign(latitude=0.0, longitude=0.0))
    data = be.read(TABLE.drop(columns=["obs", "elevation"]), obs=moved)
    assert_frame_equal(coordinates(data), TABLE[["station", *COORDINATES]])


def test_stations_that_the_list_lacks_are_named():
    with pytest.warns(be.DataWarning, match="no place in `stations`: synthetic-1"):
        data = be.read(FORECASTS, stations=STATIONS[1:])
    assert set(data.stations[np.isnan(data.extras["latitude"])]) == {STATIONS["station"].iloc[0]}
    with pytest.raises(be.InputError, match="same station names"):
        be.read(FORECASTS, stations=STATIONS.assign(station=list("abcdefgh")))


def test_a_run_needs_only_the_names_of_known_stations():
    train = be.read(FORECASTS, obs=READINGS.merge(STATIONS))
    fit = be.fit(train, be.CSGJoint(nearby_stations=True), quiet=True)
    placed, bare = be.read(TABLE), be.read(FORECASTS)
    # A few rows of a run still see their neighbours in time and space.
    for rows in (slice(None), slice(500, 503)):
        assert_allclose(fit.predict(bare[rows]).mean(), fit.predict(placed[rows]).mean())
    areas = STATIONS.assign(area="all")[["station", "area"]]
    wide, named = (
        be.totals(fit, own["2020-02-20"], areas=areas).quantile([0.9]) for own in (placed, bare)
    )
    assert_allclose(named, wide)


def test_a_list_of_stations_may_have_remarks():
    data = be.read(FORECASTS, obs=READINGS, stations=STATIONS.assign(owner="council"))
    assert_frame_equal(coordinates(data), TABLE[["station", *COORDINATES]])


def test_a_coordinate_that_is_no_number_is_named():
    with pytest.raises(be.InputError, match="column 'latitude': 'north' is not a number"):
        be.read(FORECASTS, stations=STATIONS.assign(latitude="north"))


@pytest.mark.parametrize("option", ["stations", "obs"])
def test_a_stations_own_height_goes_before_that_of_its_grid_cell(option, tmp_path):
    axes = {"member": [1, 2], "time": [pd.Timestamp("2020-01-02")], "lat": [50, 51], "lon": [7, 8]}
    rain = xr.DataArray(np.ones((2, 1, 2, 2)), axes, attrs={"units": "mm"})
    grid = xr.Dataset({"rain": rain}, {"elevation": (("lat", "lon"), [[10, 20], [30, 40]])})
    gauges = pd.DataFrame({"station": ["a", "b"], "lat": [50, 51], "lon": [8, 8]})
    gauges = gauges.assign(elevation=[1200, np.nan], date="2020-01-01", obs=1.0)
    assert list(be.read(grid, **{option: gauges}).extras["elevation"]) == [1200, 40]
    (archive := be.Archive(tmp_path / "a")).add(grid, **{option: gauges})
    archive.add(grid.assign_coords(time=[pd.Timestamp("2020-01-03")]))
    assert list(archive.read().extras["elevation"]) == [1200, 40] * 2
