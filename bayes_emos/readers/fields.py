"""The precipitation in a dataset, and what labels its axes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.errors import InputError
from bayes_emos.readers.columns import is_precipitation, listed, role_of
from bayes_emos.readers.dates import HOUR, lead_unit
from bayes_emos.readers.options import Reading

_STANDARD_NAMES = {
    "realization": "member",
    "forecast_reference_time": "issue",
    "forecast_period": "lead",
    "time": "date",
    "platform_name": "station",
    "platform_id": "station",
}
_LEAD_HOURS = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0}
_MEMBER_DIMS = r"m|ens|ensembles?|(ens_?)?mem(ber)?s?|perturbation|ne"
_EARTH_RADIUS = 6371.0


def _date_is_of_the_runs(axes: dict[str, xr.DataArray]) -> bool:
    """A time axis beside a valid time, or beside an axis of steps, is the issue time as in GRIB."""
    if "valid" in axes:
        return True
    beside_steps = "lead" in axes and not set(axes["lead"].dims) <= set(axes["date"].dims)
    declared_valid = axes["date"].attrs.get("standard_name") == "time"
    return beside_steps and "issue" not in axes and not declared_valid


def _axes(dataset: xr.Dataset, array: xr.DataArray, reading: Reading) -> dict[str, xr.DataArray]:
    """The variable in each role: by the user's word, then by the CF conventions, then by name."""
    import cf_xarray  # noqa: F401

    by_units = {
        name: role
        for role in ("latitude", "longitude")
        for name in dataset.cf.coordinates.get(role, [])
    }
    given = {name: role for role, name in reading.columns.items() if name}
    ranked: list[tuple[int, str, Any]] = []
    for name in dict.fromkeys([*dataset.variables, *array.dims]):
        own = dataset[name]
        usual = (
            "member"
            if name in array.dims and re.fullmatch(_MEMBER_DIMS, str(name).lower())
            else role_of(str(name))
        )
        declared = "station" if own.attrs.get("cf_role") == "timeseries_id" else by_units.get(name)
        declared = declared or _STANDARD_NAMES.get(str(own.attrs.get("standard_name")))
        role = given.get(str(name)) or ("valid" if usual == "valid" else declared or usual)
        if role and name != array.name and set(own.dims) <= set(array.dims):
            ranked.append(
                (2 * (name in given) + bool(declared) + (name in dataset.variables), role, name)
            )
    axes = {role: dataset[name] for _, role, name in sorted(ranked, key=lambda entry: entry[0])}
    if "date" in axes and _date_is_of_the_runs(axes):
        axes.setdefault("issue", axes.pop("date"))
    axes |= {"date": axes["valid"]} if "valid" in axes else {}
    if "date" in axes and (bounds := axes["date"].attrs.get("bounds")) in dataset.variables:
        ends = dataset[bounds].max(dataset[bounds].dims[-1])  # whichever end the stamp marks
        if "lead" in axes:
            hours = axes["lead"].copy(data=lead_hours(axes["lead"])) + (ends - axes["date"]) / HOUR
            axes["lead"] = hours.assign_attrs(units="hours")
        axes["date"] = ends
    return axes


def _is_precipitation(array: xr.DataArray) -> bool:
    said = f"{array.attrs.get('standard_name', '')} {array.attrs.get('long_name', '')}".lower()
    return "precipitation" in said or "rainfall" in said or is_precipitation(str(array.name))


def variable_of(dataset: xr.Dataset, wanted: str | None, option: str) -> xr.DataArray | None:
    """The precipitation among the variables; None if there is none."""
    arrays = {
        str(name): own
        for name, own in dataset.data_vars.items()
        if own.ndim and own.dtype.kind in "fiu"
    }
    if wanted is not None:
        return arrays.get(wanted)
    unnamed = {name: own for name, own in arrays.items() if role_of(name) in (None, "obs")}
    likely = {name: own for name, own in unnamed.items() if _is_precipitation(own) or role_of(name)}
    widest = max((own.ndim for own in unnamed.values()), default=0)
    found = [name for name, own in likely.items() if own.ndim == widest]
    if not found and len(only := [n for n, own in unnamed.items() if own.ndim == widest]) == 1:
        found = [
            name
            for name in only
            if "standard_name" not in arrays[name].attrs and "GRIB_name" not in arrays[name].attrs
        ]
    if len(found) > 1:
        raise InputError(
            f"Each of {listed(found)} could be the precipitation. Choose with {option}."
        )
    return arrays[found[0]] if found else None


@dataclass(frozen=True)
class Field:
    """One variable of a dataset, with the variables that label it."""

    array: xr.DataArray
    axes: dict[str, xr.DataArray]

    @classmethod
    def of(cls, dataset: xr.Dataset, array: xr.DataArray, reading: Reading) -> "Field":
        """Find the labels, and any predictors."""
        predictors = {name: dataset[name] for name in reading.predictors if name in dataset}
        mapping = array.attrs.get("grid_mapping")
        projection = {"projection": dataset[mapping]} if mapping in dataset.variables else {}
        return cls(array, _axes(dataset, array, reading) | predictors | projection)

    @property
    def grid_dims(self) -> list[str]:
        """The dimensions that run over places, in the variable's order."""
        timely = {
            d
            for role in ("member", "date", "issue", "lead")
            if role in self.axes
            for d in self.axes[role].dims
        }
        return [str(dim) for dim in self.array.dims if dim not in timely]

    @property
    def is_grid(self) -> bool:
        """Whether the places are points of a grid or mesh, and not named stations."""
        return (
            "station" not in self.axes
            and bool(self.grid_dims)
            and ("latitude" in self.axes or len(self.grid_dims) > 1)
        )

    def isel(self, indexers: dict[str, Any]) -> "Field":
        """A part of the field."""
        axes = {role: own.isel(indexers, missing_dims="ignore") for role, own in self.axes.items()}
        return Field(self.array.isel(indexers), axes)


def _on_sphere(latitude: Floats, longitude: Floats) -> Floats:
    lat, lon = np.radians(latitude), np.radians(longitude)
    return _EARTH_RADIUS * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


def at_places(field: Field, places: pd.DataFrame, reading: Reading) -> Field:
    """The nearest grid point to each place, a row with a name, a latitude and a longitude."""
    from scipy.spatial import KDTree

    if not {"latitude", "longitude"} <= field.axes.keys():
        raise InputError(
            "There is no latitude and longitude here. Leave out --point and --stations."
        )
    latitude, longitude = xr.broadcast(field.axes["latitude"], field.axes["longitude"])
    points = _on_sphere(*(own.to_numpy().ravel().astype(float) for own in (latitude, longitude)))
    tree = KDTree(np.nan_to_num(points), balanced_tree=False)
    distance, nearest = tree.query(
        _on_sphere(places.latitude.to_numpy(), places.longitude.to_numpy())
    )
    # The eighth neighbour lies beyond a cell's longer side, unless cells are very long.
    reach = (
        tree.query(points[nearest], [min(8, len(points))])[0][:, 0] if len(points) > 1 else np.inf
    )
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
    picked = field.isel(
        {
            str(d): xr.DataArray(i, dims="_place")
            for d, i in zip(latitude.dims, indices, strict=False)
        }
    )
    labels = {"station": inside.index, "latitude": inside.latitude, "longitude": inside.longitude}
    named = {
        role: xr.DataArray(np.asarray(values), dims="_place") for role, values in labels.items()
    }
    array = picked.array if latitude.ndim else picked.array.expand_dims(_place=len(inside))
    return Field(array, picked.axes | named)


def lead_hours(lead: xr.DataArray) -> np.ndarray:
    """The lead times, whatever unit they are stored in."""
    if lead.dtype.kind == "m":
        return lead.to_numpy() / HOUR
    if "units" not in lead.attrs:
        if not (named := lead_unit(str(lead.name))) and lead.max() < 24 and lead.min() < 3:
            raise InputError(
                f"{lead.name!r} could be in hours or days. Give it the attribute units."
            )
        return lead.to_numpy() * (named or 1.0)
    unit = str(lead.attrs["units"]).lower()
    if not (found := _LEAD_HOURS.get(unit[:1])) or unit.startswith(("mo", "mil", "mic")):
        raise InputError(f"The lead times are in {unit!r}. Give them the units hours or days.")
    return lead.to_numpy().astype(float) * found
