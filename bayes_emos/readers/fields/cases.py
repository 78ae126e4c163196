"""Labelled arrays into cases: CF NetCDF, Zarr and GRIB, at stations or on a grid."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import DURATION, EnsembleData
from bayes_emos.data.groups import matches
from bayes_emos.data.intervals import HOUR
from bayes_emos.data.stations import tidy_name
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.amounts import as_decimals, to_mm, without_codes
from bayes_emos.readers.blocks import Block, differ, place_names
from bayes_emos.readers.fields.axes import QUANTILE_DIMS
from bayes_emos.readers.fields.decoding import decoded
from bayes_emos.readers.fields.field import Field
from bayes_emos.readers.fields.predictors import mean_and_spread
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import issue_of_running_totals

GRID_POINT = "grid_point"  # the extra with each case's place in the flattened grid

_EPOCH = np.datetime64(0, "s")


def _names(labels: np.ndarray) -> np.ndarray:
    def name(label: Any) -> str:
        if isinstance(label, float):
            return f"{label:.0f}" if label.is_integer() else f"{label:.7g}"
        return tidy_name(label.decode(errors="replace") if isinstance(label, bytes) else str(label))

    names = [name(label) for label in labels.ravel().tolist()]
    return np.array(names, dtype=object).reshape(labels.shape)


def _stamps(times: xr.DataArray) -> np.ndarray:
    if times.dtype.kind != "M":
        raise InputError(
            f"{times.name!r} holds no dates. Give it units such as 'hours since 2000-01-01', or "
            f'if it counts from the run\'s start, give --role "lead_hours={times.name}".'
        )
    # Times that were stored as fractions of a day can fall just short of their second.
    return (times.to_numpy() + np.timedelta64(500, "ms")).astype("datetime64[s]")


def with_issue_time(field: Field, reading: Reading) -> Field:
    """Running totals with no issue or lead time are one run. The whole field tells its start."""
    axes = field.axes
    if not reading.accumulated or axes.keys() & {"lead", "issue"} or "date" not in axes:
        return field
    times = (_stamps(axes["date"]) - _EPOCH) / HOUR
    first = dict(zip(axes["date"].dims, np.unravel_index(times.argmin(), times.shape), strict=True))
    values = decoded(field.array, field.array.isel(first).to_numpy(), Reading())
    issue = issue_of_running_totals(times.ravel(), values, reading)
    return replace(field, axes=axes | {"issue": xr.DataArray(_EPOCH + issue * HOUR)})


@dataclass(frozen=True)
class _Layout:
    """How a field's dimensions unfold into cases, with the places last."""

    field: Field

    @cached_property
    def member_dims(self) -> tuple[Any, ...]:
        return self.field.axes["member"].dims if "member" in self.field.axes else ()

    @cached_property
    def sizes(self) -> dict[Any, int]:
        array, grid = self.field.array, self.field.grid_dims
        dims = [dim for dim in array.dims if dim not in (*self.member_dims, *grid)] + grid
        return {dim: array.sizes[dim] for dim in dims}

    @property
    def cases(self) -> int:
        return math.prod(self.sizes.values())

    def require_known_dimensions(self, is_obs: bool) -> None:
        """Each that has several values must be of time, place or members."""
        array, axes = self.field.array, self.field.axes
        roles = [role for role in ("station", "latitude", "longitude") if role in axes]
        labelled = {dim for role in roles for dim in axes[role].dims}
        others = [d for d in self.field.grid_dims if d not in labelled and array.sizes[d] > 1]
        could_be_members = len(self.field.grid_dims) == 1 and not (is_obs or self.member_dims)
        if others and (labelled or could_be_members or len(others) > 2):
            raise InputError(
                f"{array.name!r} has the dimensions {listed(array.dims)}, which are not all of "
                "time, place and members. Name that of the members 'member' or give "
                f'--role "member={others[0]}", and select one of any other, as in '
                f'--where "{others[-1]}={array[others[-1]].to_numpy()[0]}".'
            )

    def flat(self, role: str, values: Any = None) -> Any:
        """An axis, or values that are shaped like it, for each case."""
        own = self.field.axes[role].variable
        own = own if values is None else xr.Variable(own.dims, values)
        return own.set_dims(self.sizes).transpose(*self.sizes).to_numpy().ravel()

    def amounts(self, array: xr.DataArray, reading: Reading) -> Floats:
        """A row for each case, and a column for each member if the array has such."""
        members = {dim: size for dim, size in array.sizes.items() if dim not in self.sizes}
        spread = array.variable.compute().set_dims(self.sizes | members)
        stored = spread.transpose(*self.sizes, *members).to_numpy()
        return decoded(array, stored, reading).reshape(self.cases, -1)

    def observed(self, array: xr.DataArray, reading: Reading) -> Floats:
        """The same, for observations, which may be repeated for each member."""
        values = self.amounts(array, reading)
        first = np.fmax.reduce(values, axis=1)
        if (differ(values, first[:, None]) & ~np.isnan(values)).any():
            raise InputError(
                f"The observations {array.name!r} differ along {listed(self.member_dims)}. Select "
                "one, or name others with --obs-column."
            )
        return first

    def labelled(
        self, forecasts: Floats, obs: Floats, members: list[str], reading: Reading
    ) -> EnsembleData:
        """The cases with their times and places."""
        axes, flat = self.field.axes, self.flat
        numbers = ("latitude", "longitude", "elevation", "lead")
        extras = {role: as_decimals(flat(role)) for role in numbers if role in axes}
        for name in self.field.predictors:
            extras |= mean_and_spread(
                name, without_codes(self.amounts(axes[name], reading), reading)
            )
        if "duration" in axes:
            extras[DURATION] = flat("duration").astype(float)
        valid, issued = (
            flat(r, _stamps(axes[r])) if r in axes else None for r in ("date", "issue")
        )
        if valid is not None and issued is not None and "lead" not in extras:
            extras["lead"] = (valid - issued) / HOUR
        if valid is None and issued is not None and "lead" in extras:
            valid = issued + (3600 * extras["lead"]).round().astype("timedelta64[s]")
        points = math.prod(self.sizes[dim] for dim in self.field.grid_dims)
        extras[GRID_POINT] = np.resize(np.arange(points, dtype=float), self.cases)
        if "station" in axes:
            stations = flat("station", _names(axes["station"].to_numpy()))
        elif {"latitude", "longitude"} <= extras.keys():
            stations = place_names(extras["latitude"], extras["longitude"])
        else:
            names = np.array([f"point {i}" * (points > 1) for i in range(points)], object)
            stations = np.resize(names, self.cases)
        dates = np.full(self.cases, "NaT", "datetime64[s]") if valid is None else valid
        data = EnsembleData(forecasts, obs, dates, stations, tuple(members), (), extras=extras)
        # Series of unequal length are padded at their ends.
        is_padding = np.isnat(dates) & np.isnan(obs) if "date" in axes else np.zeros(1, bool)
        return data[~is_padding | data.has_forecast] if is_padding.any() else data


def _layout(field: Field, members: int, reading: Reading, *, is_obs: bool) -> _Layout:
    layout = _Layout(field)
    layout.require_known_dimensions(is_obs)
    reading.limits.check(cases=layout.cases, members=members)
    if not layout.cases * members:
        raise InputError(f"{field.array.name!r} is empty. Give a file with some cases.")
    return layout


def _chosen_members(field: Field, reading: Reading) -> tuple[Field, list[str]]:
    if "member" not in field.axes:
        return field, [str(field.array.name)]
    axis = field.axes["member"]
    names = _names(axis.to_numpy()).ravel().tolist()
    if re.fullmatch(QUANTILE_DIMS, str(axis.name).lower()):
        reading.warn(
            f"The {axis.name}s are read as members, which is right if they are evenly spaced."
        )
        names = [f"{axis.name}_{rank}" for rank in range(1, len(names) + 1)]
    if len(set(names)) < len(names):
        raise InputError(f"Several members share a name in {axis.name!r}. Number them apart.")
    if not (reading.members and axis.dims):
        return field, names
    if not (chosen := [i for i, name in enumerate(names) if matches(name, reading.members)]):
        raise InputError(f"--members matches none of: {listed(names)}.")
    return field.isel({str(axis.dims[0]): chosen}), [names[i] for i in chosen]


def forecast_block(field: Field, reading: Reading) -> Block:
    """The cases of a field of forecasts, in mm."""
    field, members = _chosen_members(field, reading)
    array, layout = field.array, _layout(field, len(members), reading, is_obs=False)
    reading.note(f"The forecasts are the variable {array.name!r}.")
    reading.name("Variables not used", field.unused)
    reading.spare.update(dict.fromkeys(field.unused))
    values = layout.amounts(array, reading)
    is_rate = to_mm(values, field.unit, reading)
    obs, obs_is_rate = np.full(layout.cases, np.nan), False
    if (observed := field.axes.get("obs")) is not None:
        reading.note(f"The observations are the variable {observed.name!r}.")
        obs = layout.observed(observed, reading)
        unit = observed.attrs.get("units", field.dataset.attrs.get("units"))
        obs_is_rate = to_mm(obs, unit and str(unit), reading, is_obs=True)
    elif others := [name for name, is_rain in field.unused.items() if is_rain]:
        reading.warn(
            f"The precipitation in {listed(others)} is not used. If it was observed, name it with "
            "--obs-column."
        )
    data = layout.labelled(values, obs, members, reading)
    return Block(data, is_rate, obs_is_rate, reading.known.may_accumulate)


def gauge_block(field: Field, reading: Reading) -> Block:
    """The observations of a field, in mm."""
    layout = _layout(field, 1, reading, is_obs=True)
    reading.note(f"The observations are the variable {field.array.name!r}.")
    reading.name("Variables of the gauges not used", field.unused)
    obs = layout.observed(field.array, reading)
    is_rate = to_mm(obs, field.unit, reading, is_obs=True)
    data = layout.labelled(np.empty((obs.size, 0)), obs, [], reading)
    return Block(data, obs_is_rate=is_rate, obs_name=str(field.array.name))
