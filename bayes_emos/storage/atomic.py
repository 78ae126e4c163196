"""Writing files so that each is either whole or as it was before."""

import ctypes
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from bayes_emos.errors import InputError

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # of renameat2


def check_destination(path: str | PathLike[str], *, store: bool = False) -> None:
    """Refuse a path that cannot be written, before any long work is done for it.

    A ``store`` is a Zarr folder, and may replace only another.
    """
    target = Path(path)
    is_store = store and any((target / name).exists() for name in ("zarr.json", ".zgroup"))
    if target.exists() and not (target.is_file() or is_store):
        raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist. Make it, or write elsewhere.")


def _sync(path: Path) -> None:
    """Wait until a file, or a folder with all in it, is on disk."""
    for own in (*path.rglob("*"), path) if path.is_dir() else (path,):
        _sync_entry(own)


def _sync_entry(path: Path) -> None:
    if os.name == "nt" and path.is_dir():  # Windows opens no folder
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _take_permissions(new: Path, old: Path) -> None:
    """Give the new output the old one's group and mode, as far as the file system allows.

    Network shares and mounted buckets often refuse both, and set the permissions themselves.
    """
    first_file = (
        next((own for own in old.rglob("*") if own.is_file()), old) if old.is_dir() else old
    )
    for own in (*new.rglob("*"), new) if new.is_dir() else (new,):
        model = (old if own.is_dir() else first_file).stat()
        with suppress(OSError, AttributeError):  # Windows has no chown
            os.chown(own, -1, model.st_gid)
        with suppress(OSError):
            own.chmod(stat.S_IMODE(model.st_mode))


def _exchange(first: Path, second: Path) -> None:
    """Swap two folders: in one step where Linux can, and else so that a failure undoes it."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename and not rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE):
        return
    aside = second.replace(first.with_suffix(".earlier"))
    try:
        first.replace(second)
    finally:
        aside.replace(first if second.exists() else second)


@contextmanager
def replacing(path: str | PathLike[str], *, store: bool = False) -> Iterator[Path]:
    """Yield a path beside ``path``, which takes its place if the block ends well."""
    check_destination(path, store=store)
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        _sync(partial)
        if target.exists():
            _take_permissions(partial, target)
        if store and target.exists():
            _exchange(partial, target)
        else:
            partial.replace(target)
        with suppress(OSError):  # not every file system can, and the file is in its place
            _sync_entry(target.parent)
    except OSError as error:
        raise InputError(
            f"Could not write {path}: {error.strerror or error}. Any earlier file is unchanged; "
            "free some space or write elsewhere."
        ) from None
    finally:
        if partial.is_dir():
            shutil.rmtree(partial)
        partial.unlink(missing_ok=True)


def write_together(files: Mapping[Path, bytes | memoryview]) -> None:
    """Replace none of the files until every byte of all of them is on disk."""
    with ExitStack() as stack:
        for path, content in files.items():
            with stack.enter_context(replacing(path)).open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())


def write_atomically(path: str | PathLike[str], content: bytes | memoryview) -> None:
    """Write one file, whole or not at all."""
    write_together({Path(path): content})


def check_folder(path: str | PathLike[str]) -> Path:
    """Refuse a folder that cannot be written, before any long work is done for it."""
    nearest = next(part for part in (Path(path), *Path(path).absolute().parents) if part.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{nearest} is not a folder that can be written to. Name another.")
    return Path(path)


def make_folder(path: str | PathLike[str]) -> Path:
    """Make a folder for output, unless it is there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path}: {error.strerror}. Name another."
        ) from None
    return Path(path)
