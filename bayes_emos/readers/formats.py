"""Opening a file by what it holds, whatever its name. Nothing in a file is ever run."""

import bz2
import glob
import gzip
import json
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_emos.errors import InputError, require_extra
from bayes_emos.readers.columns import listed
from bayes_emos.readers.delimited import Opener, text_table
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables import Chunk, Table, find_header, frame_table, header_names

if TYPE_CHECKING:
    import xarray as xr

type Content = Table | xr.Dataset

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZARR_FILES = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name before any error in reading it.

    Parsers of damaged files raise anything at all, so everything is caught.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from None
    except MemoryError:
        raise InputError(f"{source}: This does not fit in memory. Take a part of it.") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:160]
        raise InputError(
            f"{source or 'The data'} cannot be read ({cause}). Is it whole? Save or fetch it anew."
        ) from error


def paths_of(pattern: str | PathLike[str]) -> list[Path]:
    """A file, the files in a folder, or those that a glob pattern matches."""
    path = Path(pattern)
    if path.is_dir() and not any((path / name).exists() for name in _ZARR_FILES):
        found = [own for own in path.iterdir() if own.is_file() and not own.name.startswith(".")]
    else:
        found = [path] if path.exists() else list(map(Path, glob.glob(str(path))))  # noqa: PTH207
    if not found:
        raise InputError(f"{pattern}: No such file. Check the path.")
    return sorted(found)


def _check_unpacked_size(opener: Opener, reading: Reading) -> None:
    size = 0
    with opener() as stream:
        while block := stream.read(1 << 22):
            reading.limits.check(size=(size := size + len(block)))


def _parquet(path: Path, reading: Reading) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(path)
    groups = (file.metadata.row_group(i) for i in range(file.num_row_groups))
    reading.limits.check(size=sum(group.total_byte_size for group in groups))

    def chunks(_numeric: object) -> Iterator[Chunk]:
        first = 1
        for batch in file.iter_batches():
            yield first + np.arange(batch.num_rows), batch.columns
            first += batch.num_rows

    head: list[Any] = next((batch.columns for batch in file.iter_batches(1000)), [])
    names = ["" if name.startswith("__index_level_") else name for name in file.schema_arrow.names]
    return Table(header_names(names), lambda _: file.metadata.num_rows, chunks, head)


def _check_sheets(archive: zipfile.ZipFile, reading: Reading) -> None:
    """A sheet is laid out in full, so one stray cell far away would take all memory."""
    for name in filter(re.compile(r"xl/worksheets/.*\.xml").fullmatch, archive.namelist()):
        rows = columns = 0
        with archive.open(name) as sheet:
            while block := sheet.read(1 << 22):
                for letters, number in re.findall(rb' r="([A-Z]{1,3})(\d+)"', block):
                    place = sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1]))
                    rows, columns = max(rows, int(number)), max(columns, place)
        reading.limits.check(members=columns - 50, size=100 * rows * columns)


def _cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _workbook(path: Path, reading: Reading) -> Table:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    name = (
        reading.variable
        if reading.variable in sheets
        else max(sheets, key=lambda n: sheets[n].height > 1 and sheets[n].width > 1)
    )
    if len(sheets) > 1:
        reading.note(
            f"The sheet {name!r} is read, out of {listed(list(sheets))}; --variable picks another."
        )
    rows = [list(map(_cell_text, row)) for row in sheets[name].to_python(skip_empty_area=False)]
    header = find_header(rows[:300])
    return frame_table(
        pd.DataFrame(rows[header + 1 :], columns=header_names(rows[header]), dtype=object),
        header + 2,
    )


def _r_data(opener: Opener, reading: Reading) -> Table:
    rdata = require_extra("rdata", "r", "An R data file")
    _check_unpacked_size(opener, reading)
    plain = dict(rdata.conversion.DEFAULT_CLASS_MAP)

    def ensemble_data(columns: Any, attributes: Any) -> pd.DataFrame:
        frame = plain["data.frame"](columns, attributes)
        return (
            frame.assign(lead_hours=attributes["forecastHour"][0])
            if "forecastHour" in attributes
            else frame
        )

    classes = plain | {
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s"),
        "ensembleData": ensemble_data,
    }
    with opener() as stream:
        content = stream.read()
    parsed = rdata.parser.parse_data(
        content, extension=".rda" if content.startswith(b"RD") else ".rds"
    )
    found = rdata.conversion.convert(parsed, constructor_dict=classes, default_encoding="utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): own for name, own in objects.items() if isinstance(own, pd.DataFrame)}
    if reading.variable not in frames and len(frames) != 1:
        raise InputError(
            f"The data frames here are: {listed(list(frames)) or 'none'}. Name one with --variable."
        )
    return frame_table(frames.get(str(reading.variable), next(iter(frames.values()))), 1)


def _zarr(path: Path) -> "xr.Dataset":
    import xarray as xr

    require_extra("zarr", "zarr", "A Zarr store")
    patterns = [f"{folder}{name}" for name in _ZARR_FILES for folder in ("", "*/")]
    for description in (own for pattern in patterns for own in path.glob(pattern)):
        unescaped = json.dumps(json.loads(description.read_bytes()))
        if re.search(r'"(id|name)": "[^"]*pickle', unescaped):
            raise InputError(
                "The store holds pickled objects, which can run code. Save it without."
            )
    return xr.open_dataset(path, engine="zarr", chunks=None, decode_timedelta=False)


def _in_scanning_order(dataset: "xr.Dataset") -> "xr.Dataset":
    """ecCodes can sort the longitudes of a grid that crosses 0°, and leave the values unsorted."""
    attrs = next(iter(dataset.data_vars.values())).attrs
    if "longitude" not in dataset.dims or attrs.get("GRIB_iScansNegatively"):
        return dataset
    eastward = (
        dataset.longitude.to_numpy() - attrs["GRIB_longitudeOfFirstGridPointInDegrees"] + 1e-4
    ) % 360
    if eastward[0] < 1e-3:
        return dataset
    return dataset.assign_coords(longitude=dataset.longitude[eastward.argsort()])


def _grib(path: Path) -> "list[xr.Dataset]":
    cfgrib, eccodes = (require_extra(name, "grib", "A GRIB file") for name in ("cfgrib", "eccodes"))
    steps = set()
    with path.open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file, headers_only=True)) is not None:
            if eccodes.codes_get(message, "shortName") == "tp":
                steps.add(
                    tuple(eccodes.codes_get(message, key, int) for key in ("startStep", "endStep"))
                )
            eccodes.codes_release(message)
    starts = [start for start, end in steps if end > start]
    if len(starts) > len(set(starts)) > 1:
        raise InputError(
            "The totals overlap, as in 0-3, 0-6, 6-9 and 6-12 hours. Keep only the steps that end "
            "a bucket, such as 6, 12 and 18."
        )
    options = {"indexpath": "", "errors": "raise"}
    return list(map(_in_scanning_order, cfgrib.open_datasets(path, backend_kwargs=options)))


def _zipped(path: Path, name: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:  # the entry keeps the file open for itself
        return archive.open(name)


def open_file(path: Path, reading: Reading, cleanup: ExitStack) -> list[Content]:
    """The table or the datasets in a file. The large parts are read only on demand."""
    if path.is_dir():
        return [cleanup.enter_context(_zarr(path))]
    if not path.is_file():
        raise InputError("This is a pipe or a device. Save the data to a file first.")
    opener: Opener = partial[Any](path.open, "rb")
    with opener() as stream:
        head = stream.read(256)
    if re.match(rb"CDF[\x01\x02\x05]|\x89HDF", head):
        import xarray as xr

        engine = {b"\x89HDF": "h5netcdf", b"CDF\x05": "netcdf4"}.get(head[:4], "scipy")
        if engine == "netcdf4":
            require_extra("netCDF4", "netcdf", "The CDF-5 form of NetCDF")
        return [cleanup.enter_context(xr.open_dataset(path, engine=engine, decode_timedelta=False))]
    if re.search(rb"GRIB...[\x01\x02]", head, re.DOTALL):
        return [cleanup.enter_context(dataset) for dataset in _grib(path)]
    if head.startswith(b"PAR1"):
        return [_parquet(path, reading)]
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return [_workbook(path, reading)]
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            reading.limits.check(size=sum(entry.file_size for entry in archive.infolist()))
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
            if {"[Content_Types].xml", "mimetype"} & set(names):
                _check_sheets(archive, reading)
                return [_workbook(path, reading)]
        if len(names) != 1:
            raise InputError(f"The archive holds {len(names)} files. Unpack it first.")
        opener = partial(_zipped, path, names[0])
    for mark, unpack in _PACKED.items():
        if head.startswith(mark):
            opener = partial(unpack, path)
    with opener() as stream:
        head = stream.read(16)
    if re.match(rb"RD[XA][23]\n|X\n\0\0\0[\2\3]", head):
        return [_r_data(opener, reading)]
    return [text_table(opener, reading)]
