"""Finished results on disk, under a digest of everything that they came from."""

import hashlib
import io
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bayes_emos.data.ensemble import Provenance
from bayes_emos.storage.atomic import make_folder, write_atomically

_SUFFIX = ".result"


def _encode(value: Any) -> Any:
    if isinstance(value, Provenance) or callable(value):  # links to other data, which no task reads
        return None
    if isinstance(value, np.generic):
        return value.item()
    if value.dtype == object:
        return value.tolist()
    buffer = io.BytesIO()
    np.save(buffer, np.asarray(value, order="C"), allow_pickle=False)
    return buffer.getvalue()


def _digest_of(value: Any) -> Any:
    """A large array stands in a task's key by its hash, which needs no copy of it."""
    if not isinstance(value, np.ndarray) or value.dtype.kind != "f" or value.size < 100_000:
        return _encode(value)
    digest = hashlib.sha256()
    for part in np.array_split(value, 1 + value.size // 100_000):
        digest.update(np.ascontiguousarray(part))
    return value.shape, digest.digest()


def _decode(_kind: Any, content: bytes) -> Any:
    return np.load(io.BytesIO(content), allow_pickle=False)


@cache
def _code_digest() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    libraries = " ".join(version(name) for name in ("numba", "numpy", "nutpie", "scipy"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + libraries.encode()).digest()


@dataclass(frozen=True)
class Checkpoint:
    """The place of one task's result. It holds plain data, so reading it runs no code."""

    path: Path

    @classmethod
    def of(cls, folder: Path, function_name: str, task: object) -> "Checkpoint":
        """Other data, settings or code give another place."""
        content = msgspec.msgpack.encode((function_name, task), enc_hook=_digest_of)
        return cls(folder / f"{hashlib.sha256(_code_digest() + content).hexdigest()}{_SUFFIX}")

    def load(self, kind: Any) -> Any:
        """The result, or None if there is no whole one."""
        try:
            stored = self.path.read_bytes()
        except OSError:
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        return msgspec.msgpack.decode(stored[32:], type=kind, dec_hook=_decode)

    def save(self, result: object) -> None:
        """Store the result behind its checksum."""
        make_folder(self.path.parent)
        content = msgspec.msgpack.encode(result, enc_hook=_encode)
        write_atomically(self.path, hashlib.sha256(content).digest() + content)


def discard(folder: Path) -> None:
    """Remove the results in ``folder``, and the folder if that leaves it empty."""
    for path in folder.glob(f"*{_SUFFIX}*"):
        path.unlink()
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
