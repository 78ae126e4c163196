"""A field at chosen places."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_emos.data.places import points_on_sphere
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.fields.field import Field
from bayes_emos.readers.options import Reading

_VALUES_AT_ONCE = 20_000_000


def _picked(array: xr.DataArray, points: dict[str, xr.DataArray]) -> xr.DataArray:
    """A file is read for every row and column that holds a point, so it is read in pieces."""
    others = [dim for dim in array.dims if dim not in points]
    if not others or not set(points) <= set(array.dims):
        return array.isel(points, missing_dims="ignore")
    dim = max(others, key=lambda name: array.sizes[name])
    crossings = math.prod(np.unique(own).size for own in points.values())
    each = crossings * math.prod(array.sizes[name] for name in others if name != dim)
    step, plain = max(_VALUES_AT_ONCE // max(each, 1), 1), array.variable
    indices = {name: own.variable for name, own in points.items()}
    pieces = [
        plain.isel({dim: slice(first, first + step)}).isel(indices).load()
        for first in range(0, max(array.sizes[dim], 1), step)
    ]
    made = xr.DataArray(xr.Variable.concat(pieces, str(dim)), name=array.name)
    made.attrs, made.encoding = array.attrs, array.encoding
    return made


def at_places(field: Field, places: pd.DataFrame, reading: Reading) -> Field:
    """The nearest grid point to each place, a row with a name, a latitude and a longitude."""
    from scipy.spatial import KDTree

    if not {"latitude", "longitude"} <= field.axes.keys():
        raise InputError(
            "The file gives no latitude and longitude of its points. For a mesh in GRIB, give the "
            "files of its cells' latitudes and longitudes (CLAT and CLON) with it. If they are "
            'variables of the file, name them, as in --role "latitude=NAME".'
        )
    latitude, longitude = xr.broadcast(field.axes["latitude"], field.axes["longitude"])
    grid = points_on_sphere(
        *(own.to_numpy().ravel().astype(float) for own in (latitude, longitude))
    )
    tree = KDTree(np.nan_to_num(grid), balanced_tree=False)
    distance, nearest = tree.query(
        points_on_sphere(places.latitude.to_numpy(), places.longitude.to_numpy())
    )
    # The eighth neighbour lies beyond a cell's longer side, unless cells are very long.
    reach = tree.query(grid[nearest], [min(8, len(grid))])[0][:, 0] if len(grid) > 1 else np.inf
    if (outside := distance > reach).all():
        raise InputError(
            f"{places.index[0]} lies {distance[0]:,.0f} km from the nearest grid point. Give "
            "places on the grid, as latitude then longitude."
        )
    if outside.any():
        reading.warn(
            f"Left out, as they lie off the grid: {listed(places.index[outside].tolist())}."
        )
    reading.note(
        f"The grid is read at the nearest point, at most {distance[~outside].max():.1f} km away."
    )
    inside = places[~outside]
    indices = np.unravel_index(nearest[~outside], latitude.shape or 1)
    points = {
        str(d): xr.DataArray(i, dims="_place") for d, i in zip(latitude.dims, indices, strict=False)
    }
    others = math.prod(size for dim, size in field.array.sizes.items() if dim not in points)
    reading.limits.check(size=8.0 * others * len(inside))
    array = _picked(field.array, points) if points else field.array.expand_dims(_place=len(inside))
    labels = {"station": inside.index, "latitude": inside.latitude, "longitude": inside.longitude}
    named = {
        role: xr.DataArray(np.asarray(values), dims="_place") for role, values in labels.items()
    }
    axes = {role: _picked(own, points) for role, own in field.axes.items() if role not in named}
    if "elevation" in axes and "elevation" in inside:  # a station's own goes before its cell's
        heights = xr.DataArray(inside["elevation"].to_numpy(), dims="_place")
        axes["elevation"] = heights.fillna(axes["elevation"])
    return replace(field, array=array, axes=axes | named)
