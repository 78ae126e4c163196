"""An output that is several files, in a folder that may hold the user's own."""

import hashlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import msgspec

from bayes_emos.storage.atomic import make_folder, write_together


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def write_folder(path: str | PathLike[str], files: Mapping[str, bytes], kind: str) -> None:
    """Replace the earlier output of this ``kind``, once all of the new one is on disk.

    A hidden list names the files written. Those that the new output lacks are removed, unless the
    user has changed them.
    """
    folder = make_folder(path)
    listing = folder / f".bayes-emos-{kind}.json"
    try:
        earlier = msgspec.json.decode(listing.read_bytes(), type=dict[str, str])
    except (OSError, msgspec.DecodeError):
        earlier = {}
    digests = msgspec.json.encode({name: _digest(content) for name, content in files.items()})
    write_together({listing: digests} | {folder / name: content for name, content in files.items()})
    for stale in list(filter(Path.is_file, folder.iterdir())):
        if (
            stale.name in earlier.keys() - files.keys()
            and _digest(stale.read_bytes()) == earlier[stale.name]
        ):
            stale.unlink()
