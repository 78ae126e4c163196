"""A dataset as a service lays it out, made into one that follows the conventions."""

import numpy as np
import xarray as xr

from bayes_emos.errors import InputError, listed
from bayes_emos.readers.fields.calendars import with_standard_dates
from bayes_emos.readers.fields.decoding import without_ragged_arrays
from bayes_emos.readers.known import Signs
from bayes_emos.readers.options import Reading


def signs_of(dataset: xr.Dataset) -> Signs:
    """Its names, and the attributes of itself and of its variables."""
    each = [{"format": "dataset"} | dataset.attrs, *(v.attrs for v in dataset.data_vars.values())]
    attributes = [(str(key), str(value)) for attrs in each for key, value in attrs.items()]
    return Signs(list(map(str, dict.fromkeys([*dataset.variables, *dataset.dims]))), attributes)


def _with_axis_units(dataset: xr.Dataset, reading: Reading) -> xr.Dataset:
    for name, units in reading.known.axis_units.items():
        own = dataset.variables.get(name)
        if own is not None and own.dtype.kind in "fiu" and "units" not in own.attrs:
            stated = xr.Dataset(coords={name: (own.dims, own.data, own.attrs | {"units": units})})
            dataset = dataset.assign_coords(xr.decode_cf(stated, decode_timedelta=False).coords)
    return dataset


def _picked(dataset: xr.Dataset, reading: Reading) -> xr.Dataset:
    """The part that meets the user's conditions on coordinates."""
    for condition in filter(None, (own.among(signs_of(dataset).names) for own in reading.where)):
        labels = dataset[condition.name]
        if labels.ndim != 1:
            raise InputError(f"--where needs a name with one dimension, and not {labels.name!r}.")
        values = labels.to_numpy().astype(str).tolist()
        if not (kept := np.flatnonzero([condition.holds(own) for own in values])).size:
            raise InputError(f"Nothing has {condition}. Give --where one of: {listed(values, 20)}.")
        dataset = dataset.isel({labels.dims[0]: kept})
    return dataset


def shaped(dataset: xr.Dataset, reading: Reading) -> xr.Dataset:
    """With standard dates, a dimension of samples for any ragged array, and the wanted part."""
    dataset = with_standard_dates(_with_axis_units(dataset, reading), reading)
    return _picked(without_ragged_arrays(dataset), reading)
