"""The files that a path, a folder, a pattern or an archive stands for."""

import glob
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from bayes_emos.errors import InputError, listed
from bayes_emos.readers.options import Reading

type Opener = Callable[[], IO[bytes]]

ZARR_FILES = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")
_BESIDE_THE_DATA = re.compile(
    r"[._].*|~\$.*|(readme|licen[cs]e|metadaten_|md5sum|sha\d*sum).*|thumbs\.db|desktop\.ini"
    r"|(manifest|checksums?|success|done|ready|complete|wget-log)(\.(txt|json|\d+))?|.*~"
    r"|.*\.(flag|ready|complete|aux\.xml)"
    r"|.*\.(idx|index|inv|gbx\d?|ncx\d?|crc|md5|sha\d*|ok|done|lock|log|md|html?|pdf|png|jpe?g)",
    re.IGNORECASE,
)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name before any error in reading it.

    Parsers raise anything at all, for a damaged file and for a feature that they lack alike. So
    everything is caught, and their words are passed on.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from None
    except MemoryError:
        raise InputError(f"{source}: This does not fit in memory. Take a part of it.") from None
    except PermissionError:
        raise InputError(f"{source}: You may not read this. Change its permissions.") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:160]
        raise InputError(
            f"{source or 'The data'} cannot be read ({cause}). If it was cut off, fetch it anew; "
            "else save it as CSV or NetCDF."
        ) from error


def is_store(path: Path) -> bool:
    """Whether this is a Zarr store."""
    return path.is_dir() and any((path / name).exists() for name in ZARR_FILES)


def is_beside_the_data(name: str) -> bool:
    """Whether a file's name is that of an index, a marker, a checksum or a description."""
    return _BESIDE_THE_DATA.fullmatch(name) is not None


def _within(folder: Path, reading: Reading) -> list[Path]:
    """Its files. Only if it has none, those in its folders, as of a partitioned data set."""
    entries = sorted(folder.iterdir())
    data = [own for own in entries if not is_beside_the_data(own.name)]
    chosen = [own for own in data if own.is_file()] or [own for own in data if own.is_dir()]
    unused = (own.name for own in entries if own not in chosen and own.name[0] != ".")
    reading.name("Files and folders not read", unused)
    return [path for own in chosen for path in _expanded(own, reading)]


def _expanded(path: Path, reading: Reading) -> list[Path]:
    return _within(path, reading) if path.is_dir() and not is_store(path) else [path]


def _matches(pattern: Path) -> list[Path]:
    return sorted(map(Path, glob.glob(str(pattern), recursive=True)))  # noqa: PTH207


def paths_of(pattern: str | PathLike[str], reading: Reading | None = None) -> list[Path]:
    """A file, the files in a folder, or those that a glob pattern matches."""
    path = Path(pattern)
    matched = [path] if path.exists() else _matches(path)
    if not matched:
        raise InputError(f"{pattern}: No such file. Check the path.")
    with naming(pattern):
        found = [own for each in matched for own in _expanded(each, reading or Reading())]
        if not found:
            raise InputError("The folder holds no data. Check the path.")
    return list(dict.fromkeys(found))


def without_side_files(paths: list[Path], reading: Reading) -> list[Path]:
    """A pattern that the shell expands also brings the index files."""
    others = [path for path in paths if path.name[0] not in "._" and is_beside_the_data(path.name)]
    empty = [own for own in paths if own not in others and own.is_file() and not own.stat().st_size]
    if len(others) + len(empty) == len(paths):
        return paths
    reading.name("Files and folders not read", (path.name for path in others))
    if empty:
        reading.warn(f"Left out, as empty: {listed([path.name for path in empty])}.")
        others += empty
    return sorted(set(paths) - set(others), key=paths.index) if others else paths


def unpacked(opener: Opener, reading: Reading, cleanup: ExitStack) -> Path:
    """A temporary copy, for a format that cannot be read as a stream."""
    path = Path(cleanup.enter_context(TemporaryDirectory(prefix="bayes-emos-")), "unpacked")
    with opener() as stream, path.open("wb") as file:
        while block := stream.read(1 << 22):
            reading.limits.check(size=file.tell() + len(block))
            file.write(block)
    return path
