"""A table of forecasts as a CF dataset."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_emos.data.ensemble import WEIGHT_SHARE
from bayes_emos.data.intervals import HOUR
from bayes_emos.errors import InputError

LABELS = ("date", "station", "lead", "latitude", "longitude", "period_start", "period_end")
ATTRIBUTES = {
    "Conventions": "CF-1.10",
    "title": "Calibrated precipitation forecast",
    "source": "bayes-emos",
    "history": "Written by bayes-emos",
}

COORDINATES = {
    "time": {"standard_name": "time"},
    "lead": {"standard_name": "forecast_period", "units": "hours"},
    "station": {"long_name": "station", "cf_role": "timeseries_id"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
PERIOD_END = "end of the period"  # the long name of a time that is known to be that
_TIME = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "float64"}
_MOST_GAPS = 10  # cells per case; a sparser archive is stored as a list of cases


def described(name: str) -> dict[str, str]:
    """The attributes of one of a forecast's columns."""
    base, _, end = name.rpartition("_") if name.endswith(("_low", "_high")) else (name, "", "")
    if base.startswith("p_gt_"):
        meaning, units = f"probability of more than {base[5:]}" + " mm" * (base[5] != "p"), "1"
    elif base[0] == "p" and base[1].isdigit():
        meaning, units = f"percentile {base[1:]} of the climate for the time of year", "mm"
    elif base.startswith("q"):
        meaning, units = f"quantile of the amount at the level {base[1:]}", "mm"
    else:
        meaning, units = {
            "p_dry": ("probability of no precipitation", "1"),
            "mean": ("expected amount", "mm"),
            "variance_share": ("share of the variance that is due to the coefficients", "1"),
            WEIGHT_SHARE: ("share of the area's weight that had a forecast", "1"),
            "scenario": ("amount in a calibrated member", "mm"),
        }[base]
    return {"long_name": meaning + f", {end} end of its credible band" * bool(end), "units": units}


def _columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """By variable; the scenarios become one, with a last axis over them."""
    scenarios = table.filter(regex=r"^scenario_")
    plain = {str(n): c.to_numpy() for n, c in table.items() if n not in (*LABELS, *scenarios)}
    return plain | ({"scenario": scenarios.to_numpy()} if scenarios.shape[1] else {})


def _coordinate(name: str, dims: Any, values: Any) -> xr.Variable:
    return xr.Variable(
        dims, np.asarray(values, str if name == "station" else None), COORDINATES[name]
    )


def _periods(table: pd.DataFrame) -> np.ndarray | None:
    """The start and the end of each row's period, if all are known."""
    if "period_end" not in table or (table["period_end"] == "").any():
        return None
    columns = (pd.factorize(table[name]) for name in ("period_start", "period_end"))
    return np.column_stack([np.array(text, "datetime64[s]")[codes] for codes, text in columns])


def _add_bounds(
    coords: dict[str, xr.Variable], name: str, bounds: np.ndarray, codes: np.ndarray
) -> None:
    """Give an axis the rows' bounds, if all rows at each of its points have the same."""
    own = np.empty((coords[name].size, 2), bounds.dtype)
    own[codes] = bounds
    if (own[codes] == bounds).all():
        coords[f"{name}_bounds"] = xr.Variable((*coords[name].dims, "bound"), own)
        coords[name].attrs["bounds"] = f"{name}_bounds"


def _time_axes(
    table: pd.DataFrame, dated_by_end: bool = False
) -> tuple[dict[str, np.ndarray], dict[str, xr.Variable]]:
    """Each row's index along time and lead, and their coordinates. One run needs no lead axis."""
    indices, coords, periods = {}, {}, _periods(table)
    if (table["date"] != "").all():
        indices["time"], dates = pd.factorize(table["date"], sort=True)
        coords["time"] = _coordinate("time", "time", np.array(dates, "datetime64[s]"))
        if periods is not None:
            _add_bounds(coords, "time", periods, indices["time"])
            dated_by_end = (coords["time"].to_numpy()[indices["time"]] == periods[:, 1]).all()
        if dated_by_end:
            coords["time"].attrs["long_name"] = PERIOD_END
    if "lead" in table:
        codes, leads = pd.factorize(table["lead"], sort=True, use_na_sentinel=False)
        by_time = table["lead"].groupby(indices.get("time", 0 * codes))
        if "time" in indices and by_time.nunique().max() == 1:
            coords["lead"] = _coordinate("lead", "time", by_time.first())
        else:
            indices["lead"] = codes
            coords["lead"] = _coordinate("lead", "lead", leads)
            if periods is not None:
                hours = (periods - periods[:, 1:]) / HOUR + table[["lead"]].to_numpy()
                _add_bounds(coords, "lead", hours, codes)
    return indices, coords


def _scattered(
    table: pd.DataFrame,
    indices: dict[str, np.ndarray],
    coords: dict[str, xr.Variable],
    mapping: str | None = None,
) -> xr.Dataset:
    shape = tuple(int(own.max()) + 1 for own in indices.values())
    summed = next((name for name in ("time", "lead") if f"{name}_bounds" in coords), None)
    variables: dict[str, Any] = {}
    for name, values in _columns(table).items():
        cells = np.full(shape + values.shape[1:], np.nan)
        cells[tuple(indices.values())] = values
        attrs = described(name) | ({"grid_mapping": mapping} if mapping else {})
        if summed and attrs["units"] == "mm":
            attrs["cell_methods"] = f"{summed}: sum"
        variables[name] = ((*indices, *["member"][: values.ndim - 1]), cells, attrs)
    if "scenario" in variables:
        numbers = np.arange(1, variables["scenario"][1].shape[-1] + 1, dtype=np.int32)
        coords["member"] = xr.Variable(
            "member", numbers, {"standard_name": "realization", "units": "1"}
        )
    for own in coords.values():  # CF allows no gap in a coordinate
        own.encoding = {"_FillValue": None} | (_TIME if own.dtype.kind == "M" else {})
    # Bounds and a map projection are no coordinates, in the sense of CF.
    linked = {own.attrs.get("bounds") for own in coords.values()} | {mapping}
    for name in [name for name in coords if name in linked]:
        variables[name] = coords.pop(name)
        variables[name].encoding["coordinates"] = None
    return xr.Dataset(variables, coords, ATTRIBUTES)


def on_grid(
    table: pd.DataFrame,
    points: np.ndarray,
    sizes: dict[str, int],
    coords: dict[str, xr.Variable],
    mapping: str | None,
    dated_by_end: bool,
) -> xr.Dataset:
    """Rows at the flat positions ``points`` of a grid with these dimensions and coordinates.

    ``mapping`` names the one among those that describes the map projection. ``dated_by_end`` says
    that each date is the end of its period, which the table shows only if it has the periods.
    """
    indices, times = _time_axes(table, dated_by_end)
    places = dict(
        zip(sizes, np.unravel_index(points.astype(int), list(sizes.values())), strict=True)
    )
    return _scattered(table, indices | places, times | coords, mapping)


def at_stations(table: pd.DataFrame) -> xr.Dataset:
    """Series by station, or a list of cases where those would not hold each row."""
    if table.empty:
        raise InputError("There are no forecasts to write. Choose some cases.")
    indices, coords = _time_axes(table)
    indices["station"], _ = pd.factorize(table["station"])
    cells = np.prod([own.max() + 1.0 for own in indices.values()])
    if cells > _MOST_GAPS * len(table) + 1e6 or pd.DataFrame(indices).duplicated().any():
        labels = table.assign(time=np.array(table["date"], "datetime64[s]"))
        listed = {
            name: _coordinate(name, "case", labels[name]) for name in COORDINATES if name in labels
        }
        del listed["station"].attrs["cf_role"]
        if (periods := _periods(table)) is not None:
            _add_bounds(listed, "time", periods, np.arange(len(table)))
        return _scattered(table, {"case": np.arange(len(table))}, listed).assign_attrs(
            featureType="point"
        )
    first = table.drop_duplicates("station")
    coords |= {
        n: _coordinate(n, "station", first[n])
        for n in ("station", "latitude", "longitude")
        if n in first
    }
    return _scattered(table, indices, coords).assign_attrs(featureType="timeSeries")
