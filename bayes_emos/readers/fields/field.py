"""The precipitation in a dataset, with the variables that label it."""

import re
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from bayes_emos.errors import InputError, listed
from bayes_emos.readers.fields.axes import Axes, axes_of, has_bounds, is_of_members
from bayes_emos.readers.fields.predictors import predictors_in
from bayes_emos.readers.known import UNKNOWN, KnownSource
from bayes_emos.readers.names import is_gauge_reading, is_other_quantity, role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.units import parse_unit

_SUMMARY = r"(?i)(?<![a-z])((ens(emble)?)?[_ -]?(mean|avg|spread|std)|geavg|gespr)(?![a-z])"
_PART = r"convective|large.scale|stratiform"


def _description(array: xr.DataArray) -> str:
    return f"{array.attrs.get('standard_name', '')} {array.attrs.get('long_name', '')}".lower()


def _is_precipitation(array: xr.DataArray) -> bool:
    said = _description(array)
    is_named = "precipitation" in said or "rainfall" in said or is_gauge_reading(str(array.name))
    return is_named and not is_other_quantity(str(array.name))


def _may_be_rain(array: xr.DataArray) -> bool:
    """Whether neither its name nor its unit says that it is something else."""
    is_named = "standard_name" in array.attrs or "GRIB_name" in array.attrs
    has_unit_of_rain = parse_unit(str(array.attrs.get("units", "mm"))) is not None
    return has_unit_of_rain and not is_named and not is_other_quantity(str(array.name))


def _has_members(array: xr.DataArray) -> bool:
    return any(map(is_of_members, array.dims))


def _fullest(arrays: dict[str, xr.DataArray]) -> list[str]:
    """Without those that have only some of another's dimensions, as a climatology has."""
    dims = {name: set(own.dims) for name, own in arrays.items()}
    return [name for name, own in dims.items() if not any(own < other for other in dims.values())]


def variable_of(dataset: xr.Dataset, wanted: str | None, option: str) -> xr.DataArray | None:
    """The precipitation among the variables; None if there is none."""
    bounds = {own.attrs.get("bounds") for own in dataset.variables.values()}
    arrays = {
        str(name): own
        for name, own in dataset.data_vars.items()
        if own.ndim and own.dtype.kind in "fiu" and name not in bounds
    }
    if wanted is not None:
        return arrays.get(wanted)
    unnamed = {name: own for name, own in arrays.items() if role_of(name) in (None, "obs")}
    likely = {name: own for name, own in unnamed.items() if _is_precipitation(own) or role_of(name)}
    possible = {n: own for n, own in unnamed.items() if n not in likely and _may_be_rain(own)}
    # Beside the observed rain, the forecasts may have any name, but only they have members.
    if not any(map(_has_members, likely.values())):
        with_members = {name: own for name, own in possible.items() if _has_members(own)}
        is_observed = all(role_of(name) == "obs" for name in likely)
        wider = {n: v for n, v in possible.items() if all(v.ndim > w.ndim for w in likely.values())}
        others = with_members or (wider if is_observed else {})
        others = {n: own for n, own in others.items() if "units" in own.attrs} or others
        if len(only := _fullest(others)) == 1:
            return arrays[only[0]]
        if others:
            return None
    found = _fullest(likely)
    if len(found) > 1:  # a flag or a probability may share the name
        found = [n for n in found if parse_unit(str(arrays[n].attrs.get("units", "mm")))] or found
    if len(found) > 1:  # and a part may stand beside the total
        parts = [n for n in found if re.search(_PART, _description(arrays[n]))]
        found = [n for n in found if n not in parts] or found
    if len(found) > 1:
        raise InputError(
            f"Each of {listed(found)} could be the precipitation. Choose with {option}."
        )
    return arrays[found[0]] if found else None


@dataclass(frozen=True)
class Field:
    """One variable of a dataset, with the variables that label it by role."""

    array: xr.DataArray
    axes: Axes
    dataset: xr.Dataset
    predictors: tuple[str, ...] = ()  # those of the axes that are such
    known: KnownSource = UNKNOWN

    @classmethod
    def of(cls, dataset: xr.Dataset, array: xr.DataArray, reading: Reading) -> "Field":
        """Find the labels, and any predictors."""
        # A single issue time may stand on an axis of its own.
        apart = [d for d, size in dataset.sizes.items() if size == 1 and d not in array.dims]
        dataset = dataset.squeeze(apart)
        axes = axes_of(dataset, array, reading)
        predictors = predictors_in(dataset, array, axes, reading.predictors)
        mapping = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping"))
        projection = {"projection": dataset[mapping]} if mapping in dataset.variables else {}
        return cls(array, axes | predictors | projection, dataset, tuple(predictors), reading.known)

    @property
    def names(self) -> list[str]:
        """Those of all the dataset's variables and dimensions."""
        return list(map(str, dict.fromkeys([*self.dataset.variables, *self.dataset.dims])))

    @property
    def unit(self) -> str | None:
        """As the variable or its dataset states it."""
        return str(self.array.attrs.get("units", self.dataset.attrs.get("units")) or "") or None

    @property
    def has_time_bounds(self) -> bool:
        """Whether its times have been moved to the ends of their periods, by their bounds."""
        return "date" in self.axes and has_bounds(self.axes["date"], self.dataset)

    @property
    def unused(self) -> dict[str, bool]:
        """The other variables along its dimensions, and whether each is precipitation."""
        used = {self.array.name, *(own.name for own in self.axes.values())}
        used |= {own.attrs.get("bounds") for own in self.dataset.variables.values()}
        return {
            str(name): _is_precipitation(own) and own.ndim < self.array.ndim
            for name, own in self.dataset.data_vars.items()
            if own.ndim and name not in used
        }

    def is_summary(self, file: str) -> bool:
        """Whether it has no members, and it or its file is said to be their mean or spread."""
        methods = str(self.array.attrs.get("cell_methods"))
        said = f"{file.rpartition('/')[2]} {self.array.name} {self.array.attrs.get('long_name')}"
        is_said = re.search(r"(realization|member|number): ", methods) or re.search(_SUMMARY, said)
        return bool(is_said) and ("member" not in self.axes or "realization: " in methods)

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
        array, dataset = self.array.isel(indexers), self.dataset.isel(indexers)
        return replace(self, array=array, axes=axes, dataset=dataset)
