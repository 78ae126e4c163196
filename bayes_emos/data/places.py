"""Where the cases are."""

from functools import partial

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, Mask, codes_of, first_rows
from bayes_emos.data.ensemble import EnsembleData, with_columns

COORDINATES = ["latitude", "longitude", "elevation"]
FAR_KM = 50.0  # no gauge is moved so far, and few grids are so coarse
_EARTH_RADIUS_KM = 6371.0


def coordinate(data: EnsembleData, name: str) -> Floats:
    """An extra column such as ``"latitude"`` or ``"elevation"``, with NaN where not known."""
    values = data.extras.get(name, np.full(len(data), np.nan))
    return np.where(np.isfinite(values), values, np.nan)


def has_place(data: EnsembleData) -> Mask:
    """The cases with a latitude and a longitude."""
    return ~np.isnan(coordinate(data, "latitude") + coordinate(data, "longitude"))


def points_on_sphere(latitude: Floats, longitude: Floats) -> Floats:
    """A row of three coordinates in km for each place, so that no meridian is an edge."""
    north, east = np.radians(latitude), np.radians(longitude)
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north) + 0 * east
    return _EARTH_RADIUS_KM * np.column_stack(axes)


def on_sphere(data: EnsembleData) -> Floats:
    """Those of the cases."""
    return points_on_sphere(coordinate(data, "latitude"), coordinate(data, "longitude"))


def station_places(data: EnsembleData) -> pd.DataFrame:
    """The ``latitude`` and ``longitude`` of each station that has them."""
    placed = np.flatnonzero(has_place(data))
    rows = placed[first_rows(codes_of(data.stations[placed]))]
    columns = {name: coordinate(data, name)[rows] for name in ("latitude", "longitude")}
    return pd.DataFrame(columns, data.stations[rows])


def coordinates_by_station(data: EnsembleData) -> pd.DataFrame:
    """The first of each of the ``COORDINATES`` that a station has. Those with none are left out."""
    if data.extras.keys().isdisjoint(COORDINATES):
        return pd.DataFrame(columns=COORDINATES, dtype=float)
    codes, names = pd.factorize(data.stations)
    table = pd.DataFrame({name: coordinate(data, name) for name in COORDINATES})
    return table.groupby(codes).first().set_axis(pd.Index(names, object)).dropna(how="all")


def _missing_coordinates(data: EnsembleData, known: pd.DataFrame) -> dict[str, Floats]:
    """Latitude and longitude are filled in together, so that a place has one source."""
    lacks = dict.fromkeys(COORDINATES[:2], ~has_place(data))
    lacks["elevation"] = np.isnan(coordinate(data, "elevation"))
    if not (names := [name for name in known if lacks[name].any()]):
        return {}
    rows, columns = known.index.get_indexer(data.stations), {}
    for name in names:
        theirs = np.r_[known[name], np.nan][rows]
        if (fills := lacks[name] & ~np.isnan(theirs)).any():
            columns[name] = np.where(fills, theirs, coordinate(data, name))
    return columns


def with_places(data: EnsembleData, known: pd.DataFrame) -> EnsembleData:
    """The cases with the ``COORDINATES`` that they lack, from a table by station."""
    known = known.dropna(axis=1, how="all")
    return with_columns(data, partial(_missing_coordinates, known=known)) if known.size else data


def km_between(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """The great-circle distance, row by row, between tables with a latitude and a longitude."""
    start, end = (
        points_on_sphere(own["latitude"].to_numpy(float), own["longitude"].to_numpy(float))
        for own in (first, second)
    )
    half_chord = np.linalg.norm(start - end, axis=1) / (2 * _EARTH_RADIUS_KM)
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(half_chord, 1))


def nearest_others(points: Floats, count: int) -> Integers:
    """For each row of ``points``, the rows of that many others, the nearest first."""
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(points, range(1, count + 2))[1]
    # Among points that coincide, one need not be its own nearest.
    order = np.argsort(nearest == np.arange(len(points))[:, None], axis=1, kind="stable")
    return np.take_along_axis(nearest, order[:, :count], 1)
