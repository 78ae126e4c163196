"""A table of forecasts as a CF dataset."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_emos.errors import InputError

LABELS = ("date", "station", "lead", "latitude", "longitude")
ATTRIBUTES = {
    "Conventions": "CF-1.10",
    "title": "Calibrated precipitation forecast",
    "source": "bayes-emos",
}

_COORDINATES = {
    "time": {"standard_name": "time"},
    "lead": {"standard_name": "forecast_period", "units": "hours"},
    "station": {"cf_role": "timeseries_id"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
_MOST_GAPS = 10  # cells per case; a sparser archive is stored as a list of cases


def described(name: str) -> dict[str, str]:
    """The attributes of one of a forecast's columns."""
    base, _, end = name.rpartition("_") if name.endswith(("_low", "_high")) else (name, "", "")
    if base.startswith("p_gt_"):
        meaning, units = f"probability of more than {base[5:]} mm", "1"
    elif base.startswith("q"):
        meaning, units = f"quantile of the amount at the level {base[1:]}", "mm"
    else:
        meaning, units = {
            "p_dry": ("probability of no precipitation", "1"),
            "mean": ("expected amount", "mm"),
            "variance_share": ("share of the variance that is due to the coefficients", "1"),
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
        dims, np.asarray(values, str if name == "station" else None), _COORDINATES[name]
    )


def _time_axes(table: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, xr.Variable]]:
    """Each row's index along time and lead, and their coordinates. One run needs no lead axis."""
    indices, coords = {}, {}
    if (table["date"] != "").all():
        indices["time"], dates = pd.factorize(table["date"], sort=True)
        coords["time"] = _coordinate("time", "time", np.array(dates, "datetime64[s]"))
    if "lead" in table:
        codes, leads = pd.factorize(table["lead"], sort=True, use_na_sentinel=False)
        by_time = table["lead"].groupby(indices.get("time", 0 * codes))
        if "time" in indices and by_time.nunique().max() == 1:
            coords["lead"] = _coordinate("lead", "time", by_time.first())
        else:
            indices["lead"] = codes
            coords["lead"] = _coordinate("lead", "lead", leads)
    return indices, coords


def _scattered(
    table: pd.DataFrame, indices: dict[str, np.ndarray], coords: dict[str, Any]
) -> xr.Dataset:
    shape = tuple(int(own.max()) + 1 for own in indices.values())
    variables = {}
    for name, values in _columns(table).items():
        cells = np.full(shape + values.shape[1:], np.nan)
        cells[tuple(indices.values())] = values
        variables[name] = ((*indices, *["member"][: values.ndim - 1]), cells, described(name))
    made = xr.Dataset(variables, coords, ATTRIBUTES)
    if "member" in made.dims:
        made.coords["member"] = (
            "member",
            np.arange(1, made.sizes["member"] + 1),
            {"standard_name": "realization"},
        )
    return made


def on_grid(
    table: pd.DataFrame, points: np.ndarray, sizes: dict[str, int], coords: dict[str, Any]
) -> xr.Dataset:
    """Rows at the flat positions ``points`` of a grid with these dimensions and coordinates."""
    indices, times = _time_axes(table)
    places = np.unravel_index(points.astype(int), list(sizes.values()))
    return _scattered(table, indices | dict(zip(sizes, places, strict=True)), times | coords)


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
            name: _coordinate(name, "case", labels[name]) for name in _COORDINATES if name in labels
        }
        listed["station"].attrs = {}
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
