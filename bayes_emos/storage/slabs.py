"""A dataset to NetCDF or Zarr in slabs along one dimension, so that it never has to be whole."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_emos.errors import require_extra
from bayes_emos.storage.atomic import replacing


def _to_zarr(path: Path, slabs: Iterator[xr.Dataset], dim: str | None) -> None:
    require_extra("zarr", "zarr", "A Zarr store")
    # It warns of parts that the Zarr 3 standard has not settled.
    with warnings.catch_warnings(action="ignore"):
        next(slabs).to_zarr(path, mode="w-")
        for slab in slabs:
            slab.to_zarr(path, append_dim=dim)


def _encoded(dataset: xr.Dataset) -> tuple[dict[Any, xr.Variable], dict[Any, Any]]:
    return xr.conventions.cf_encoder(*xr.conventions.encode_dataset_coordinates(dataset))


def _set_attributes(stored: Any, attrs: Mapping[Any, Any]) -> None:
    """Text as characters, which every reader of NetCDF knows."""
    for name, value in attrs.items():
        is_text = isinstance(value, str) and value.isascii() and value
        stored.attrs[name] = np.bytes_(value) if is_text else value


def _to_netcdf(path: Path, slabs: Iterator[xr.Dataset], dim: str | None, size: int) -> None:
    """Every dimension has its full size from the start: CDO takes an unlimited one for time."""
    import h5netcdf
    import h5py

    first = next(slabs)
    variables, attrs = _encoded(first)
    # HDF5 copes badly with a full disk, so the writes that can fail are Python's.
    with path.open("x+b") as file:
        with h5netcdf.File(file, "w") as stored:
            stored.dimensions = dict(first.sizes) | ({dim: size} if dim else {})
            _set_attributes(stored, attrs)
            for name, own in variables.items():
                kind = h5py.string_dtype() if own.dtype.kind in "OUT" else own.dtype
                others = dict(own.attrs)
                made = stored.create_variable(
                    name, own.dims, kind, fillvalue=others.pop("_FillValue", None)
                )
                _set_attributes(made, others)
        start = 0
        for slab in chain([first], slabs):
            rows = slice(start, start + slab.sizes.get(dim, 0))
            with h5netcdf.File(file, "r+") as stored:
                for name, own in _encoded(slab)[0].items():
                    if dim in own.dims or not start:
                        values = own.to_numpy()
                        where = tuple(rows if d == dim else slice(None) for d in own.dims)
                        stored.variables[name][where] = (
                            values.astype(object) if values.dtype.kind in "UT" else values
                        )
            start = rows.stop


def write_slabs(
    path: str | PathLike[str], slabs: Iterable[xr.Dataset], dim: str | None = None, size: int = 0
) -> None:
    """Join the slabs along ``dim``, to that ``size``. An old output stays until it is whole."""
    is_zarr = Path(path).suffix.lower() == ".zarr"
    with replacing(path, store=is_zarr) as partial:
        if is_zarr:
            _to_zarr(partial, iter(slabs), dim)
        else:
            _to_netcdf(partial, iter(slabs), dim, size)
