"""What the CF conventions say of stored values and layouts, and xarray leaves undone."""

import numpy as np
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.readers.amounts import as_decimals, unpack_decimals
from bayes_emos.readers.options import Reading

# Those of the netCDF library, which stand where nothing was written. Bytes have none.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}


def decoded(array: xr.DataArray, stored: np.ndarray, reading: Reading) -> Floats:
    """The values that xarray gave for ``array``, as the decimals meant and with NaN for none."""
    values, attrs, encoding = as_decimals(stored), array.attrs, array.encoding
    kind = np.dtype(encoding.get("dtype", stored.dtype))
    scale, offset = (
        float(as_decimals(np.ravel(encoding.get(key, default)))[0])
        for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
    )
    is_packed = kind.kind in "iu" and (scale, offset) != (1, 0)
    fills = [
        encoding[key] for key in ("_FillValue", "missing_value") if encoding.get(key) is not None
    ]
    is_zero = bool(fills) and not (offset or np.any(fills[0]))
    if is_zero and reading.guess(("no zeros", array.name), lambda: not (values == 0).any()):
        reading.warn(f"The fill value of {array.name!r} is 0, so what is missing is taken as dry.")
        values[np.isnan(values)] = 0.0

    low, high = np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))
    is_invalid = np.zeros((), bool)
    for limit, side in ((low, -1), (high, 1)):
        if limit is not None:  # a limit of the packed type is a packed value
            in_counts = is_packed and np.asarray(limit).dtype.kind in "iu"
            edge = (
                (int(limit) + side / 2) * scale + offset
                if in_counts
                else as_decimals(np.ravel(limit))
            )
            is_invalid = is_invalid | (
                (values - edge) * side * (np.sign(scale) if in_counts else 1) > 0
            )
    if "_FillValue" not in encoding and (fill := _DEFAULT_FILLS.get(kind.str[1:])):
        is_invalid = is_invalid | (np.abs(values - offset - fill * scale) < abs(scale) / 2)
    if is_invalid.any():
        reading.count("Values outside the valid range or never written, missing", is_invalid.sum())
        values[is_invalid] = np.nan
    if is_packed:
        unpack_decimals(values, abs(scale))
    return values


def without_ragged_arrays(dataset: xr.Dataset) -> xr.Dataset:
    """CF's two ragged layouts of stations, with what describes a station given for each sample."""
    for name, variable in dataset.variables.items():
        if (samples := variable.attrs.get("sample_dimension")) in dataset.dims:
            counts = np.nan_to_num(variable.to_numpy()).astype(int)
            stations, index = variable.dims[0], np.repeat(np.arange(counts.size), counts)
            kept = np.arange(index.size)
        elif (stations := variable.attrs.get("instance_dimension")) in dataset.dims:
            samples, kept = variable.dims[0], np.flatnonzero(variable.to_numpy() >= 0)
            index = variable.to_numpy()[kept].astype(int)
        else:
            continue
        written = dataset.drop_vars([name]).isel({samples: kept})
        return written.isel({stations: xr.DataArray(index, dims=samples)})
    return dataset
