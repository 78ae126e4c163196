"""The dates of a model's calendar, as the dates with the same labels in ours."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_emos.readers.options import Reading

_SHORTEST_MONTH = np.timedelta64(28, "D")


def _by_label(time: Any) -> np.datetime64:
    """NaT for a date that only the model has, such as 30 February."""
    try:
        return np.datetime64(time.strftime("%Y-%m-%dT%H:%M:%S"), "s")
    except (AttributeError, ValueError):
        return np.datetime64("NaT", "s")


def _converted(times: np.ndarray, *, are_bounds: bool) -> np.ndarray:
    dates = np.vectorize(_by_label, otypes=["datetime64[s]"])(times)
    if are_bounds:  # a day stays a day, though our calendar may have one more after it
        lengths = (times[..., 1] - times[..., 0]).astype("timedelta64[s]")
        dates[..., 1] = np.where(lengths < _SHORTEST_MONTH, dates[..., 0] + lengths, dates[..., 1])
    return dates


def with_standard_dates(dataset: xr.Dataset, reading: Reading) -> xr.Dataset:
    """The dataset without the times that our calendar lacks."""
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in dataset.variables.values()}
    for name in [n for n, own in dataset.variables.items() if own.dtype.kind == "O" and own.size]:
        own = dataset.variables[name]
        if not (calendar := getattr(own.to_numpy().flat[0], "calendar", None)):
            continue
        reading.note(f"Dates of the {calendar} calendar are taken by their year, month and day.")
        dates = _converted(own.to_numpy(), are_bounds=name in bounds and own.shape[-1] == 2)
        standard = xr.Variable(own.dims, dates, own.attrs, own.encoding)
        assign = dataset.assign_coords if name in dataset.coords else dataset.assign
        dataset = assign({name: standard})
        if own.ndim == 1 and (is_absent := np.isnat(dates)).any():
            reading.count("Times that only the model's calendar has, left out", is_absent.sum())
            dataset = dataset.isel({own.dims[0]: np.flatnonzero(~is_absent)})
    return dataset
