"""Writing files so that each is either whole or as it was before."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from bayes_emos.errors import InputError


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


@contextmanager
def replacing(path: str | PathLike[str], *, store: bool = False) -> Iterator[Path]:
    """Yield a path beside ``path``, which takes its place if the block ends well."""
    check_destination(path, store=store)
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        if store and target.exists():  # a folder cannot take another's place in one step
            earlier = target.replace(partial.with_suffix(".earlier"))
            partial.replace(target)
            earlier.replace(partial)
        else:
            partial.replace(target)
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
