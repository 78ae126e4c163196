"""Writing a file so that it is either whole or as it was before."""

import os
import secrets
from os import PathLike
from pathlib import Path

from bayes_emos.errors import InputError


def check_destination(path: str | PathLike[str]) -> None:
    """Refuse a path that cannot be written, before any long work is done for it."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist. Make it, or write elsewhere.")


def write_atomically(path: str | PathLike[str], content: bytes | memoryview) -> None:
    """Write beside ``path``, and take its place only once every byte is on disk."""
    check_destination(path)
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"Could not write {path}: {error.strerror}. Any earlier file is unchanged; "
            "free some space or write elsewhere."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def make_folder(path: str | PathLike[str]) -> Path:
    """Make a folder for output, unless it is there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path}: {error.strerror}. Name another."
        ) from None
    return Path(path)
