"""Opening a file by what it holds, whatever its name. Nothing in a file is ever run."""

import bz2
import gzip
import lzma
import re
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from bayes_emos.errors import InputError
from bayes_emos.readers.formats.delimited import text_table
from bayes_emos.readers.formats.files import ZARR_FILES, Opener, is_beside_the_data, unpacked
from bayes_emos.readers.formats.json_series import json_table
from bayes_emos.readers.formats.parquet import parquet_table
from bayes_emos.readers.formats.r_data import r_table
from bayes_emos.readers.formats.sqlite import sqlite_table
from bayes_emos.readers.formats.workbook import workbook_table
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.table import Table

if TYPE_CHECKING:
    import xarray as xr


class GribFile(NamedTuple):
    """Its messages are gathered with those of the other files, since any may complete a run."""

    name: str
    path: Path


type Content = Table | xr.Dataset | GribFile


_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
}
_TABLES = {
    rb"PAR1": parquet_table,
    rb"SQLite format 3\0": sqlite_table,
    rb"\xd0\xcf\x11\xe0|PK\x03\x04": workbook_table,
    rb"RD[XA][23]\n|X\n\0\0\0[\2\3]": r_table,
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': json_table,
}


def _entry(path: Path, name: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:  # the entry keeps the file open for itself
        return archive.open(name)


def _entry_opener(path: Path, name: str, reading: Reading, cleanup: ExitStack) -> Opener:
    """An archive may hold files that are compressed themselves."""
    opener = partial(_entry, path, name)
    with opener() as stream:
        head = stream.read(8)
    for mark, decompress in _COMPRESSIONS.items():
        if head.startswith(mark):
            return partial(decompress, unpacked(opener, reading, cleanup))
    return opener


def _entries(path: Path, reading: Reading) -> list[str] | None:
    """The data files in a zip archive; None if it is a workbook."""
    with zipfile.ZipFile(path) as archive:
        reading.limits.check(size=sum(entry.file_size for entry in archive.infolist()))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return None
    if any(PurePosixPath(name).name in ZARR_FILES for name in names):
        raise InputError("This is a zipped Zarr store. Unpack it, and give its folder.")
    data = [name for name in names if not is_beside_the_data(PurePosixPath(name).name)]
    reading.name("Files and folders not read", sorted(set(names) - set(data)))
    return data


def _open(
    name: str, opener: Opener, path: Path | None, reading: Reading, cleanup: ExitStack
) -> list[tuple[str, Content]]:
    """``path`` is where the opener's bytes lie on disk, if they are not packed."""

    def on_disk() -> Path:
        return path or unpacked(opener, reading, cleanup)

    with opener() as stream:
        head = stream.read(264)
    if re.match(rb"CDF[\x01\x02\x05]|\x89HDF", head):
        from bayes_emos.readers.formats.netcdf import netcdf_datasets

        return [(name, own) for own in netcdf_datasets(on_disk(), head, cleanup)]
    if path and head.startswith(b"PK\x03\x04") and (entries := _entries(path, reading)) is not None:
        openers = {own: _entry_opener(path, own, reading, cleanup) for own in entries}
        return [
            found
            for own, entry in openers.items()
            for found in _open(f"{name}/{own}", entry, None, reading, cleanup)
        ]
    if head[257:262] == b"ustar":
        raise InputError("This is a tar archive. Unpack it, and give its folder.")
    if re.match(rb"II[*+]\0|MM\0[*+]|.{0,60}BUFR...[\2-\4]|\x0e\x03\x13\x01", head, re.DOTALL):
        raise InputError(
            "This is GeoTIFF, BUFR or HDF4, which cannot be read. Convert it to NetCDF or CSV."
        )
    if head.startswith(b"ARROW1"):
        raise InputError("This is a Feather file. Save it as Parquet.")
    for mark, decompress in _COMPRESSIONS.items():
        if path and head.startswith(mark):
            return _open(name, partial(decompress, path), None, reading, cleanup)
    if re.search(rb"GRIB...[\x01\x02]", head, re.DOTALL):
        return [(name, GribFile(name, on_disk()))]
    for pattern, read in _TABLES.items():
        if re.match(pattern, head):
            return [(name, table)] if (table := read(on_disk(), reading)) else []
    if re.match(rb"(?i)\s*<(!doctype|html|\?xml)", head):
        raise InputError("This is a web page or XML, and no table. Export CSV or NetCDF.")
    return [(name, text_table(opener, reading))]


def open_file(path: Path, reading: Reading, cleanup: ExitStack) -> list[tuple[str, Content]]:
    """What a file holds, each part with a name. The large parts are read only on demand."""
    if path.is_dir():
        from bayes_emos.readers.formats.netcdf import zarr_dataset

        return [(str(path), zarr_dataset(path, cleanup))]
    if not path.is_file():
        raise InputError("This is a pipe or a device. Save the data to a file first.")
    return _open(str(path), partial[Any](path.open, "rb"), path, reading, cleanup)
