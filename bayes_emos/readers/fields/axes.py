"""The variables that label a field: its members, times, periods and places."""

import re
from typing import Any

import numpy as np
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.data.dates import HOURS_A_MONTH, months_later
from bayes_emos.data.intervals import HOUR
from bayes_emos.errors import InputError
from bayes_emos.readers import months
from bayes_emos.readers.names import hours_named, hours_per_unit, role_of
from bayes_emos.readers.options import Reading

type Axes = dict[str, xr.DataArray]

_STANDARD_NAMES = {
    "realization": "member",
    "forecast_reference_time": "issue",
    "forecast_period": "lead",
    "time": "date",
    "platform_name": "station",
    "platform_id": "station",
}
_ROLES = {*_STANDARD_NAMES.values(), "valid", "obs", "latitude", "longitude", "elevation", "code"}
_TIME_SPAN = (
    r"(?i)(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|months?)( since \D.*)?"
)
_HOURS = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0, "w": 168.0}
_MEMBER_DIMS = r"m|ens|ensembles?|(ens(emble)?_?)?mem(ber)?s?\d?|perturbation|ne"
QUANTILE_DIMS = r"(percentile|quantile)s?"


def _is_time_span(own: xr.DataArray) -> bool:
    return own.dtype.kind == "m" or bool(re.fullmatch(_TIME_SPAN, str(own.attrs.get("units"))))


def _hours_per_unit(axis: xr.DataArray, reading: Reading) -> float:
    """By the user or the source, else by the axis's units, else by its name."""
    if given := reading.time_units.get("lead"):
        return given
    name = str(axis.name)
    advice = f'give --role "lead_hours={name}" or --role "lead_days={name}"'
    if "units" not in axis.attrs:
        if not (named := hours_per_unit(name)) and axis.max() < 24 and axis.min() < 3:
            raise InputError(
                f"{name!r} could be in hours or days. Give it the attribute units, or {advice}."
            )
        return named or 1.0
    if not re.fullmatch(_TIME_SPAN, unit := str(axis.attrs["units"]).strip().lower()):
        raise InputError(
            f"The lead times are in {unit!r}. Give them the units hours or days, or {advice}."
        )
    return HOURS_A_MONTH if unit.startswith("mon") else _HOURS[unit[0]]


def in_hours(span: xr.DataArray, reading: Reading, like: xr.DataArray | None = None) -> Floats:
    """Lead times in any unit. Bounds have the unit of the axis that they are ``like``."""
    if span.dtype.kind == "m":
        return span.to_numpy() / HOUR
    like = span if like is None or "units" in span.attrs else like
    return span.to_numpy().astype(float) * _hours_per_unit(like, reading)


def is_of_members(dim: object) -> bool:
    """Whether a dimension has one of the usual names for the members."""
    name = str(dim).lower()
    return bool(re.fullmatch(f"{_MEMBER_DIMS}|{QUANTILE_DIMS}", name)) or role_of(name) == "member"


def _usual_role(name: str, dataset: xr.Dataset, array: xr.DataArray) -> str | None:
    if name in array.dims and is_of_members(name):
        return "member"
    role = "obs" if re.fullmatch(r"(?i)gauges?|obs_\w+|\w+_obs", name) else role_of(name)
    if role == "obs" and (name in dataset.dims or dataset[name].dtype.kind not in "fiu"):
        return None  # CF's own examples call the dimension of the samples obs
    if role in (None, "date") and name in dataset.coords and _is_time_span(dataset[name]):
        return "lead"
    return role if role in _ROLES else None


def _by_role(dataset: xr.Dataset, array: xr.DataArray, reading: Reading) -> Axes:
    """By the user's word, then by the CF conventions, then by name or type."""
    import cf_xarray  # noqa: F401

    by_units = {
        name: role
        for role in ("latitude", "longitude")
        for name in dataset.cf.coordinates.get(role, [])
    }
    given = {
        name: role
        for role, name in reading.columns.items()
        if name in (*dataset.variables, *array.dims)
    }
    ranked: list[tuple[int, str, Any]] = []
    for name in dict.fromkeys(map(str, [*dataset.variables, *array.dims])):
        own, usual = dataset[name], _usual_role(name, dataset, array)
        declared = "station" if own.attrs.get("cf_role") == "timeseries_id" else by_units.get(name)
        declared = declared or _STANDARD_NAMES.get(str(own.attrs.get("standard_name")))
        role = given.get(name) or ("valid" if usual == "valid" else declared or usual)
        if role and name != array.name and set(own.dims) <= set(array.dims):
            rank = 8 * (name in given) + 2 * bool(declared) + 2 * (name in dataset.variables)
            ranked.append((rank + bool(role_of(name)), role, name))
    axes = {role: dataset[name] for _, role, name in sorted(ranked, key=lambda entry: entry[0])}
    if (code := axes.pop("code", None)) is not None and code.name in dataset.variables:
        axes.setdefault("station", code)
    return axes


def _by_type(axes: Axes, dataset: xr.Dataset, array: xr.DataArray) -> Axes:
    """The dates and the stations' names along a dimension that no known name explains."""
    labelled = {dim for role, own in axes.items() if role != "obs" for dim in own.dims}
    counted = axes["station"].dims if "station" in axes else ()
    needs_names = "station" not in axes or axes["station"].name not in dataset.variables
    found: Axes = {}
    for own in (dataset[name] for name in dataset.variables):
        if own.ndim != 1 or (dim := own.dims[0]) not in array.dims:
            continue
        if own.dtype.kind == "M" and dim not in labelled and "date" not in axes:
            found.setdefault("date", own)
        is_of_places = dim in counted or (dim not in labelled and "member" in axes)
        if needs_names and is_of_places and own.dtype.kind in "OSUT" and own.to_index().is_unique:
            found.setdefault("station", own)
    return found


def _date_is_of_the_runs(axes: Axes, reading: Reading) -> bool:
    """A time beside a valid time, or beside steps, is the issue time as in GRIB."""
    date, lead = axes["date"], axes.get("lead")
    if "valid" in axes or lead is None or "issue" in axes:
        return "valid" in axes
    if " since " in str(lead.attrs.get("units")):  # as in "hours since time of forecast"
        return True
    if date.attrs.get("standard_name") == "time":
        return False
    if lead.dims:
        return not set(lead.dims) <= set(date.dims)
    # Selecting one step leaves a scalar, and changes no meaning. A forecast_period is CF's own.
    is_typed = lead.dtype.kind == "m" or "timedelta" in str(lead.attrs.get("dtype"))
    is_step = (
        bool(is_typed or re.search("^step$|timedelta", str(lead.name)))
        and lead.name != "forecast_period"
    )
    if is_step := is_step and date.name != reading.columns.get("date"):
        reading.note(
            f"Beside the step {lead.name!r}, {date.name!r} is taken as the issue time. If it is "
            "the valid time, name it with --date-column."
        )
    return is_step


def _bounds(own: xr.DataArray | None, dataset: xr.Dataset) -> xr.DataArray | None:
    """Those of an axis, with the two ends along the last dimension."""
    if own is None:
        return None
    if (name := own.attrs.get("bounds", own.encoding.get("bounds"))) in dataset.variables:
        return dataset[name].transpose(*own.dims, ...)
    # Without the attribute, the usual names count if the axis has not been moved since.
    for name in {f"{own.name}_bnds", f"{own.name}_bounds"} & set(dataset.variables):
        if dataset[name].dims[:-1] == own.dims and dataset[name].dtype.kind == own.dtype.kind:
            ends, values = dataset[name].to_numpy(), own.to_numpy()
            if ((ends.min(axis=-1) <= values) & (values <= ends.max(axis=-1))).all():
                return dataset[name]
    return None


def has_bounds(axis: xr.DataArray, dataset: xr.Dataset) -> bool:
    """Whether the file states the two ends of each of an axis's periods."""
    return axis.name in dataset.variables and _bounds(dataset[axis.name], dataset) is not None


def _like(axis: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, dims=axis.dims, name=axis.name)


def _with_lead_months(axes: Axes, reading: Reading) -> Axes:
    """With the end and the true length of each month, where the lead times count months."""
    stated, name = in_hours(axes["lead"], reading), str(axes["lead"].name)
    lead = _like(axes["lead"], months.leads_to_month_ends(stated, name, reading))
    issued, leads = xr.broadcast(axes["issue"], lead)
    ends = months_later(issued.to_numpy(), leads.to_numpy())
    date, hours = (_like(issued, own) for own in (ends, months.hours_before(ends)))
    return axes | {"lead": lead, "date": date, "duration": hours}


def _with_periods(axes: Axes, dataset: xr.Dataset, array: xr.DataArray, reading: Reading) -> Axes:
    """With the lead in hours, and any ``duration``. Whichever end a time marked, it is the last."""
    date, lead = axes.get("date"), axes.get("lead")
    if lead is not None:
        is_in_months = lead.dtype.kind != "m" and _hours_per_unit(lead, reading) == HOURS_A_MONTH
        if is_in_months and "issue" in axes and axes["issue"].dtype.kind == "M":
            return _with_lead_months(axes, reading)
        axes["lead"] = _like(lead, in_hours(lead, reading))
    if named := hours_named(str(array.name)):
        axes["duration"] = xr.DataArray(named)
    if lead is not None and (bounds := _bounds(lead, dataset)) is not None:
        hours = in_hours(bounds, reading, lead)
        axes["lead"] = _like(lead, np.nanmax(hours, axis=-1))
        axes["duration"] = _like(lead, np.ptp(hours, axis=-1))
        if date is not None and date.dtype.kind == "M" and _bounds(date, dataset) is None:
            later = (axes["lead"].variable - _like(lead, in_hours(lead, reading)).variable) * HOUR
            axes["date"] = xr.DataArray(date.variable + later, name=date.name)
    if (
        date is not None
        and (bounds := _bounds(date, dataset)) is not None
        and bounds.dtype.kind == "M"
    ):
        # Some services end a period a second before the next begins.
        times = (bounds.to_numpy() + np.timedelta64(30, "s")).astype("M8[m]").astype("M8[s]")
        axes["date"], hours = _like(date, times.max(axis=-1)), np.ptp(times, axis=-1) / HOUR
        if lead is not None and _bounds(lead, dataset) is None:
            axes["lead"] = axes["lead"] + _like(date, (times.max(axis=-1) - date.to_numpy()) / HOUR)
        if hours.any():
            axes["duration"] = _like(date, hours)
    return axes


def axes_of(dataset: xr.Dataset, array: xr.DataArray, reading: Reading) -> Axes:
    """The variable in each role."""
    axes = _by_role(dataset, array, reading)
    axes |= _by_type(axes, dataset, array)
    if "date" in axes and _date_is_of_the_runs(axes, reading):
        axes.setdefault("issue", axes.pop("date"))
    if "valid" in axes:
        axes["date"] = axes.pop("valid")
    for role in axes.keys() & {"latitude", "longitude"}:
        if str(axes[role].attrs.get("units")).startswith("rad"):
            axes[role] = _like(axes[role], np.degrees(axes[role].to_numpy()))
    return _with_periods(axes, dataset, array, reading)
