"""NetCDF files and Zarr stores, as datasets that are read only on demand."""

import json
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_emos.errors import InputError, require_extra
from bayes_emos.readers.formats.files import ZARR_FILES

_FILLS = ("_FillValue", "missing_value")


def _decoded(stored: xr.Dataset) -> xr.Dataset:
    """By the CF conventions, except for a fill value of 0 and for times that are no dates."""
    dates: dict[Any, bool] = {}
    for name, variable in stored.variables.items():
        attrs = variable.attrs
        if not np.any(attrs.get("add_offset", 0)):  # Zarr 2 fills with 0 unless told otherwise
            for key in [key for key in _FILLS if key in attrs and np.all(attrs[key] == 0)]:
                del attrs[key]
        if re.match(r"months? since\s+\d", str(attrs.get("units"))):
            attrs["calendar"] = "360_day"  # the one calendar in which months can be counted
        dates[name] = not re.search(r"since\s+\D", str(attrs.get("units", "")))
    return xr.decode_cf(stored, decode_times=dates, decode_timedelta=False)


def _load_filters(path: Path) -> None:
    """HDF5 takes such compression as zstd and Blosc from plug-ins."""
    import h5py

    def lacks_a_filter(_name: str, item: Any) -> bool | None:
        if not isinstance(item, h5py.Dataset):
            return None
        creation = item.id.get_create_plist()
        filters = (creation.get_filter(i)[0] for i in range(creation.get_nfilters()))
        return not all(map(h5py.h5z.filter_avail, filters)) or None

    with h5py.File(path) as file:
        if file.visititems(lacks_a_filter):
            require_extra("hdf5plugin", "netcdf", "The compression of this file")


def netcdf_datasets(path: Path, head: bytes, cleanup: ExitStack) -> list[xr.Dataset]:
    """The file's dataset, or those of its groups if it has no variable at the top."""
    engine = {b"\x89HDF": "h5netcdf", b"CDF\x05": "netcdf4"}.get(head[:4], "scipy")
    if engine == "netcdf4":
        require_extra("netCDF4", "netcdf", "The CDF-5 form of NetCDF")
    if engine == "h5netcdf":
        _load_filters(path)
    stored = [cleanup.enter_context(xr.open_dataset(path, engine=engine, decode_cf=False))]
    if engine == "h5netcdf" and not stored[0].data_vars:
        tree = cleanup.enter_context(xr.open_datatree(path, engine=engine, decode_cf=False))
        stored = [node.to_dataset() for node in tree.subtree if node.data_vars]
    return list(map(_decoded, stored))


def zarr_dataset(path: Path, cleanup: ExitStack) -> xr.Dataset:
    """The store's dataset."""
    require_extra("zarr", "zarr", "A Zarr store")
    patterns = [f"{folder}{name}" for name in ZARR_FILES for folder in ("", "*/")]
    for description in (own for pattern in patterns for own in path.glob(pattern)):
        unescaped = json.dumps(json.loads(description.read_bytes()))
        if re.search(r'"(id|name)": "[^"]*pickle', unescaped):
            raise InputError(
                "The store holds pickled objects, which can run code. Save it without."
            )
    stored = xr.open_dataset(path, engine="zarr", chunks=None, decode_cf=False)
    return _decoded(cleanup.enter_context(stored))
