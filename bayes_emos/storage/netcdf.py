"""The container of a fit: one NetCDF-4 file with a format version."""

from contextlib import suppress
from os import PathLike
from pathlib import Path

import xarray as xr

from bayes_emos.errors import InputError
from bayes_emos.storage.atomic import write_atomically

FORMAT_VERSION = 3
_VERSION_KEY = "bayes_emos_format"


def write_tree(tree: xr.DataTree, path: str | PathLike[str]) -> None:
    """Store ``tree``, stamped with the format version."""
    stamped = tree.copy()
    stamped.attrs = {_VERSION_KEY: FORMAT_VERSION, **tree.attrs}
    write_atomically(path, stamped.to_netcdf(engine="h5netcdf"))


def is_fit_file(path: str | PathLike[str]) -> bool:
    """Whether the file is stamped as a fit."""
    if not Path(path).is_file():
        return False
    with suppress(OSError):
        with Path(path).open("rb") as file:
            if file.read(4) != b"\x89HDF":
                return False
        import h5py

        with h5py.File(path) as stored:
            return _VERSION_KEY in stored.attrs
    return False


def damaged(path: str | PathLike[str]) -> InputError:
    """The error for a file that is no whole fit."""
    return InputError(
        f"{path} is not a fit file, or it is damaged. Give a file that `bayes-emos fit` wrote."
    )


def read_tree(path: str | PathLike[str]) -> xr.DataTree:
    """Load a stored tree whole, and close the file."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Make one with `bayes-emos fit`.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            version = int(tree.attrs[_VERSION_KEY])
            if version <= FORMAT_VERSION:
                # Fits are stored unpacked, so one that claims to be far larger is not one.
                if tree.nbytes > 100 * Path(path).stat().st_size:
                    raise damaged(path)
                return tree.load()
    except Exception:  # HDF5 raises many kinds on a damaged file
        raise damaged(path) from None
    raise InputError(
        f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade bayes-emos."
    )
