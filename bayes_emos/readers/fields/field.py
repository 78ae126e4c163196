"""The precipitation in a dataset, with the variables that label it."""

import re
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayes_emos.errors import InputError, listed
from bayes_emos.readers.fields.axes import Axes, axes_of
from bayes_emos.readers.fields.predictors import predictors_in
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


def _may_be_precipitation(array: xr.DataArray) -> bool:
    """Whether nothing says that it is something else."""
    is_named = "standard_name" in array.attrs or "GRIB_name" in array.attrs
    return not is_named and not is_other_quantity(str(array.name))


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
    widest = max((own.ndim for own in unnamed.values()), default=0)
    found = [name for name, own in likely.items() if own.ndim == widest]
    if not found and len(only := [n for n, own in unnamed.items() if own.ndim == widest]) == 1:
        found = [name for name in only if _may_be_precipitation(arrays[name])]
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

    @classmethod
    def of(cls, dataset: xr.Dataset, array: xr.DataArray, reading: Reading) -> "Field":
        """Find the labels, and any predictors."""
        # Delft-FEWS keeps its one issue time on an axis of its own.
        apart = [d for d, size in dataset.sizes.items() if size == 1 and d not in array.dims]
        dataset = dataset.squeeze(apart)
        axes = axes_of(dataset, array, reading)
        predictors = predictors_in(dataset, array, axes, reading.predictors)
        mapping = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping"))
        projection = {"projection": dataset[mapping]} if mapping in dataset.variables else {}
        return cls(array, axes | predictors | projection, dataset, tuple(predictors))

    @property
    def names(self) -> list[str]:
        """Those of all the dataset's variables."""
        return list(map(str, self.dataset.variables))

    @property
    def unit(self) -> str | None:
        """As the variable or its dataset states it. WeatherBench 2 states none, and uses metres."""
        if unit := self.array.attrs.get("units", self.dataset.attrs.get("units")):
            return str(unit)
        is_weatherbench = "prediction_timedelta" in self.dataset.coords
        return "m" if is_weatherbench and str(self.array.name).startswith("total_prec") else None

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
        return Field(self.array.isel(indexers), axes, self.dataset.isel(indexers), self.predictors)
