"""The container of a fit: one NetCDF-4 file with a format version."""

import math
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bayes_emos.errors import InputError
from bayes_emos.storage.atomic import write_atomically
from bayes_emos.storage.group import Group

FORMAT_VERSION = 3
_VERSION_KEY = "bayes_emos_format"


def _narrowed(values: np.ndarray) -> np.ndarray:
    """A large array in single precision, if that loses nothing."""
    if values.dtype != float or values.size < 10_000:
        return values
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if np.array_equal(single, values) else values


def _write(group: Group, stored: Any) -> None:
    import h5py

    stored.attrs.update(group.attrs)
    stored.dimensions = {
        dim: size
        for dims, values in group.variables.values()
        for dim, size in zip(dims, values.shape, strict=True)
    }
    for name, (dims, values) in group.variables.items():
        if values.dtype == bool:  # NetCDF has no such type, and this is how xarray marks one
            stored.create_variable(name, dims, data=values.astype(np.int8)).attrs["dtype"] = "bool"
        elif values.dtype.kind in "UO":
            stored.create_variable(name, dims, h5py.string_dtype(), values.astype(object))
        else:
            stored.create_variable(name, dims, data=_narrowed(values))
    for name, child in group.children.items():
        _write(child, stored.create_group(name))


def write_group(group: Group, path: str | PathLike[str]) -> None:
    """Store ``group`` with its children, stamped with the format version."""
    import h5netcdf

    with h5netcdf.File(content := BytesIO(), "w") as stored:
        _write(replace(group, attrs={_VERSION_KEY: FORMAT_VERSION, **group.attrs}), stored)
    write_atomically(path, content.getbuffer())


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


def _claimed_bytes(stored: Any) -> int:
    own = sum(math.prod(v.shape) * np.dtype(v.dtype).itemsize for v in stored.variables.values())
    return own + sum(map(_claimed_bytes, stored.groups.values()))


def _read(stored: Any) -> Group:
    group = Group(attrs=dict(stored.attrs))
    for name, variable in stored.variables.items():
        values = np.asarray(variable[...])
        if values.dtype.kind in "OS":
            values = np.array([text.decode() for text in values], object)
        is_bool = variable.attrs.get("dtype") == "bool"
        group.variables[name] = variable.dimensions, values.astype(bool) if is_bool else values
    group.children = {name: _read(child) for name, child in stored.groups.items()}
    return group


def read_group(path: str | PathLike[str]) -> Group:
    """Load a stored group whole, and close the file."""
    import h5netcdf

    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Make one with `bayes-emos fit`.")
    try:
        with h5netcdf.File(Path(path), "r", decode_vlen_strings=False) as stored:
            version = int(stored.attrs[_VERSION_KEY])
            if version <= FORMAT_VERSION:
                # Fits are stored unpacked, so one that claims to be far larger is not one.
                if _claimed_bytes(stored) > 100 * Path(path).stat().st_size:
                    raise damaged(path)
                return _read(stored)
    except Exception:  # HDF5 raises many kinds on a damaged file
        raise damaged(path) from None
    raise InputError(
        f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade bayes-emos."
    )
