"""Labelled arrays into cases: CF NetCDF, Zarr and GRIB, at stations or on a grid."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import matches
from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import Block, place_names, to_mm
from bayes_emos.readers.columns import listed
from bayes_emos.readers.dates import HOUR
from bayes_emos.readers.fields import Field, lead_hours
from bayes_emos.readers.options import Reading

GRID_POINT = "grid_point"  # the extra with each case's place in the flattened grid


def _names(labels: np.ndarray) -> np.ndarray:
    def name(label: Any) -> str:
        if isinstance(label, float) and label.is_integer():
            return str(int(label))
        return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()

    return np.array([name(label) for label in labels.ravel().tolist()], dtype=object).reshape(
        labels.shape
    )


def _stamps(times: xr.DataArray) -> np.ndarray:
    if times.dtype.kind != "M":
        raise InputError(
            f"{times.name!r} holds no dates of the standard calendar. Give it units such as "
            "'hours since 2000-01-01', or convert the calendar."
        )
    return times.to_numpy().astype("datetime64[s]")


def field_block(field: Field, reading: Reading, *, is_obs: bool = False) -> Block:
    """The field's cases, in mm."""
    array, axes = field.array, field.axes
    member_dims = axes["member"].dims if "member" in axes and not is_obs else ()
    names = (
        _names(axes["member"].to_numpy()).ravel().tolist()
        if "member" in axes
        else [str(array.name)]
    )
    if reading.members and member_dims:
        if not (chosen := [i for i, name in enumerate(names) if matches(name, reading.members)]):
            raise InputError(f"--members matches none of: {listed(names)}.")
        array = array.isel({member_dims[0]: chosen})
        names = [names[i] for i in chosen]
    grid = field.grid_dims
    labelled = {
        d for role in ("station", "latitude", "longitude") if role in axes for d in axes[role].dims
    }
    unknown_axis = (
        not (labelled or is_obs or member_dims) and len(grid) == 1 and array.sizes[grid[0]] > 1
    )
    if (
        len(set(names)) < len(names)
        or unknown_axis
        or (labelled and any(array.sizes[d] > 1 for d in set(grid) - labelled))
    ):
        raise InputError(
            f"{array.name!r} has the dimensions {listed(array.dims)}, which are not all of time, "
            "place and distinct members. Name that of the members 'member', and select one of "
            "any other."
        )
    dims = [d for d in array.dims if d not in (*member_dims, *grid)] + grid
    sizes = {dim: array.sizes[dim] for dim in dims}
    cases = int(np.prod(list(sizes.values()), dtype=float))
    reading.limits.check(cases=cases, members=len(names))
    if not cases * len(names):
        raise InputError(f"{array.name!r} is empty. Give a file with some cases.")

    def flat(role: str, values: Any = None) -> Any:
        own = axes[role].variable if values is None else xr.Variable(axes[role].dims, values)
        return own.set_dims(sizes).transpose(*dims).to_numpy().ravel()

    values = np.array(
        array.variable.load().transpose(*dims, *member_dims), dtype=float, order="C"
    ).reshape(cases, -1)
    extras = {
        r: flat(r).astype(float)
        for r in ("latitude", "longitude", "elevation", *reading.predictors)
        if r in axes
    }
    valid, issued = (flat(r, _stamps(axes[r])) if r in axes else None for r in ("date", "issue"))
    if "lead" in axes:
        extras["lead"] = flat("lead", lead_hours(axes["lead"]))
    elif valid is not None and issued is not None:
        extras["lead"] = (valid - issued) / HOUR
    if valid is None and issued is not None and "lead" in extras:
        valid = issued + (3600 * extras["lead"]).round().astype("timedelta64[s]")
    if "station" in axes:
        stations = flat("station", _names(axes["station"].to_numpy()))
    elif {"latitude", "longitude"} <= extras.keys():
        stations = place_names(extras["latitude"], extras["longitude"])
    points = int(np.prod([sizes[dim] for dim in grid]))
    extras[GRID_POINT] = np.tile(np.arange(points, dtype=float), cases // points)
    if not ("station" in axes or {"latitude", "longitude"} <= extras.keys()):
        stations = np.tile(
            np.array([f"point {i}" * (points > 1) for i in range(points)], object), cases // points
        )

    own_unit = array.attrs.get("units") and str(array.attrs["units"])
    obs, obs_is_rate, is_rate = np.full(cases, np.nan), False, False
    if is_obs:
        obs, values, names = values[:, 0].copy(), values[:, :0], []
    else:
        reading.note(f"The forecasts are the variable {array.name!r}.")
        is_rate = to_mm(values, reading.units or own_unit, "Forecasts", "--units", reading)
    if beside := not is_obs and "obs" in axes and not set(axes["obs"].dims) & set(member_dims):
        obs = flat("obs").astype(float)
        own_unit = axes["obs"].attrs.get("units") or reading.units
    if is_obs or beside:
        obs_is_rate = to_mm(
            obs, reading.obs_units or own_unit, "Observations", "--obs-units", reading
        )
    dates = np.full(cases, "NaT", "datetime64[s]") if valid is None else valid
    data = EnsembleData(values, obs, dates, stations, tuple(names), (), extras=extras)
    accumulated = array.attrs.get("GRIB_stepType") == "accum" or array.name == "tp"
    return Block(data, is_rate, obs_is_rate, stamps_end=True, said_accumulated=accumulated)
