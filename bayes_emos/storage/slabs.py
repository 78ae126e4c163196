"""A dataset to NetCDF or Zarr in slabs along one dimension, so that it never has to be whole."""

import warnings
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

import xarray as xr

from bayes_emos.errors import require_extra
from bayes_emos.storage.atomic import replacing


def _to_zarr(path: Path, first: xr.Dataset, rest: Iterator[xr.Dataset], dim: str | None) -> None:
    require_extra("zarr", "zarr", "A Zarr store")
    with warnings.catch_warnings(
        action="ignore"
    ):  # of parts that the Zarr 3 standard has not settled
        first.to_zarr(path, mode="w-")
        for slab in rest:
            slab.to_zarr(path, append_dim=dim)


def _to_netcdf(path: Path, first: xr.Dataset, rest: Iterator[xr.Dataset], dim: str | None) -> None:
    import h5netcdf

    # HDF5 copes badly with a full disk, so the writes that can fail are Python's.
    with path.open("x+b") as file:
        file.write(first.to_netcdf(engine="h5netcdf", unlimited_dims=[dim] if dim else []))
        for slab in rest:
            with h5netcdf.File(file, "r+") as stored:
                start = stored.dimensions[dim].size
                stored.resize_dimension(dim, start + slab.sizes[dim])
                for name, own in slab.variables.items():
                    if dim in own.dims:
                        where = tuple(
                            slice(start, None) if d == dim else slice(None) for d in own.dims
                        )
                        stored.variables[name][where] = own.to_numpy()


def write_slabs(
    path: str | PathLike[str], slabs: Iterable[xr.Dataset], dim: str | None = None
) -> None:
    """Join the slabs along ``dim``. An earlier output is replaced once the new one is whole."""
    is_zarr, pieces = Path(path).suffix.lower() == ".zarr", iter(slabs)
    with replacing(path, store=is_zarr) as partial:
        (_to_zarr if is_zarr else _to_netcdf)(partial, next(pieces), pieces, dim)
