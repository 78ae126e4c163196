"""Tables in a folder, each a set of Parquet parts that are written once and never changed.

The list in ``archive.json`` says which parts count. A writer first puts its parts on disk and then
replaces that list in one step, so a reader needs no lock and sees a write entirely or not at all.
"""

import io
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pandas as pd

from bayes_emos import console
from bayes_emos.errors import InputError
from bayes_emos.storage.atomic import make_folder, write_atomically

FORMAT_VERSION = 1
INDEX, LOCK = "archive.json", ".archive.lock"
EARLIEST, LATEST = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")
DAY = np.timedelta64(1, "D")

_ROWS_A_GROUP = 50_000  # a reader unpacks at least so many at once
_PART = "*/[0-9]*_*_*_*.parquet"
_UNFINISHED = re.compile(r"\.(archive\.json|reading\.toml|\d+_.*\.parquet)\.\w+\.partial")


class Span(NamedTuple):
    """The days from ``first`` to ``last``, both included."""

    first: np.datetime64 = EARLIEST
    last: np.datetime64 = LATEST

    @classmethod
    def of(cls, *times: pd.Series) -> "Span":
        """The shortest that holds all these times."""
        days = np.concatenate([own.to_numpy().astype("datetime64[D]") for own in times])
        return cls(days.min(), days.max())

    def widened(self, before: int, after: int) -> "Span":
        """With that many more days at each end."""
        return Span(max(self.first - before * DAY, EARLIEST), min(self.last + after * DAY, LATEST))


ALL_TIME = Span()


class Index(msgspec.Struct):
    """The content of ``archive.json``.

    A part is named ``TABLE/ADD_FIRST_LAST_CRC.parquet``: by the number of the add that wrote it,
    the days that it spans, and its checksum. ``sources`` has a digest of each file that was added,
    with the number of that add, or 0 if it brought nothing.
    """

    format_version: int = FORMAT_VERSION
    adds: int = 0
    parts: list[str] = []
    sources: dict[str, int] = {}


def is_archive(path: object) -> bool:
    """Whether this is the path of an archive folder."""
    is_path = isinstance(path, str | PathLike)
    return is_path and any(Path(str(path), name).is_file() for name in (INDEX, LOCK))


def _add_of(part: str) -> int:
    return int(part.partition("/")[2].partition("_")[0])


def span_of(part: str) -> Span:
    """The days that a part spans, by its name."""
    return Span(*map(np.datetime64, part.split("_")[1:3]))


def _checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


def _within(stored: Any, span: Span, by: str) -> Any:
    """The rows of a Parquet file whose time lies in the span. Other row groups stay packed."""
    import pyarrow as pa

    pieces = [stored.schema_arrow.empty_table()]
    for group in range(stored.num_row_groups):
        days = stored.read_row_group(group, [by])[by].to_numpy().astype("datetime64[D]")
        if (is_wanted := (days >= span.first) & (days <= span.last)).any():
            pieces.append(stored.read_row_group(group, use_threads=False).filter(is_wanted))
    return pa.concat_tables(pieces)


class Snapshot:
    """The tables as they were when this was made, or as an earlier ``index`` lists them.

    ``warn`` is told of any damage.
    """

    def __init__(
        self, folder: str | PathLike[str], warn: Callable[[str], None], index: Index | None = None
    ) -> None:
        self.folder, self._warn = Path(folder), warn
        self.index = index or self._read_index()
        self._damaged: set[str] = set()
        self._whole: set[str] = set()

    def _parts_on_disk(self) -> list[str]:
        return sorted(f"{own.parent.name}/{own.name}" for own in self.folder.glob(_PART))

    def _read_index(self) -> Index:
        path = self.folder / INDEX
        try:
            content = msgspec.json.decode(path.read_bytes(), type=dict)
            if (version := content["format_version"]) <= FORMAT_VERSION:
                return msgspec.convert(content, Index)
        except PermissionError:
            raise InputError(f"You may not read {path}. Change its permissions.") from None
        except (OSError, KeyError, TypeError, msgspec.DecodeError):
            if parts := self._parts_on_disk():
                self._warn(
                    f"{path} is missing or damaged, so every part in the folder is read. The next "
                    "`bayes-emos add` writes it anew."
                )
            return Index(adds=max(map(_add_of, parts), default=0), parts=parts)
        raise InputError(
            f"{self.folder} has the format {version}, from a later release. Upgrade bayes-emos."
        )

    def parts(self, table: str, span: Span = ALL_TIME) -> list[str]:
        """The names of a table's parts that reach into the span, oldest first."""
        first, last = map(str, span)
        named = (own for own in self.index.parts if own.startswith(f"{table}/"))
        return [own for own in named if (days := own.split("_"))[1] <= last and first <= days[2]]

    def spans(self, table: str, span: Span = ALL_TIME) -> list[Span]:
        """The days that each of those parts spans."""
        return list(map(span_of, self.parts(table, span)))

    def opened(self, part: str) -> Any:
        """A part as a ``ParquetFile``; None if it is missing or damaged."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        with suppress(OSError):
            content = (self.folder / part).read_bytes()
            if part in self._whole or part.endswith(f"_{_checksum(content)}.parquet"):
                self._whole.add(part)
                return pq.ParquetFile(pa.BufferReader(content))
        if part not in self._damaged:
            self._damaged.add(part)
            first, last = span_of(part)
            self._warn(
                f"The part {self.folder / part} is missing or damaged, and is left out. "
                f"Restore it from a backup, or add the files with {first} to {last} again."
            )
        return None

    def read(self, table: str, span: Span = ALL_TIME, by: str | None = None) -> pd.DataFrame:
        """All rows of the parts that reach into the span, oldest first.

        With ``by``, only the rows whose time in that column lies within the span.
        """
        import pyarrow as pa

        files = filter(None, map(self.opened, self.parts(table, span)))
        loaded = [_within(own, span, by) if by else own.read(use_threads=False) for own in files]
        if not loaded:
            return pd.DataFrame()
        return pa.concat_tables(loaded, promote_options="default").to_pandas(ignore_metadata=True)

    def _remove_leftovers(self) -> None:
        """Remove what a writer left when it was killed, which other programs would take as data."""
        for table in (self.folder, *filter(Path.is_dir, self.folder.iterdir())):
            for own in table.iterdir():
                number = own.name.partition("_")[0]
                is_unlisted = number.isdigit() and int(number) > self.index.adds
                if _UNFINISHED.fullmatch(own.name) or (is_unlisted and own.match(_PART)):
                    own.unlink()

    def has_added(self, source: str) -> bool:
        """Whether a file with this digest was added, and all that its add wrote is still whole."""
        if source not in self.index.sources:
            return False
        name = f"/{self.index.sources[source]:06}_"
        return all(self.opened(part) is not None for part in self.index.parts if name in part)

    def write(
        self, parts: Mapping[str, Sequence[tuple[Span, pd.DataFrame]]], sources: Sequence[str] = ()
    ) -> None:
        """Append rows to some tables, all or none. Call it within :func:`writing`."""
        number, now = self.index.adds + 1, np.datetime64("now", "ms")
        written: list[str] = []
        try:
            for table, pieces in parts.items():
                for (first, last), rows in pieces:
                    buffer = io.BytesIO()
                    stamped = rows.assign(add=number, added=now)
                    stamped.to_parquet(buffer, index=False, row_group_size=_ROWS_A_GROUP)
                    content = buffer.getvalue()
                    written.append(
                        f"{table}/{number:06}_{first}_{last}_{_checksum(content)}.parquet"
                    )
                    make_folder(self.folder / table)
                    write_atomically(self.folder / written[-1], content)
            adds = self.index.sources | dict.fromkeys(sources, number if written else 0)
            # A damaged part is given up only once all the files of its add have been added again.
            repeated = set(self.index.sources.values()) - set(adds.values())
            replaced = {own for own in self._damaged if _add_of(own) in repeated}
            index = Index(
                adds=number if written else self.index.adds,
                parts=[own for own in self.index.parts if own not in replaced] + written,
                sources=adds,
            )
            self._write_index(index)
        except InputError:
            for part in written:
                (self.folder / part).unlink(missing_ok=True)
            raise
        for path in map(self.folder.joinpath, replaced):
            with suppress(OSError):
                path.rename(path.with_name(f".{path.name}.damaged"))

    def _write_index(self, index: Index) -> None:
        path, content = self.folder / INDEX, msgspec.json.format(msgspec.json.encode(index))
        if not (path.exists() and path.read_bytes() == content):
            write_atomically(path, content)
        self.index = index


@contextmanager
def writing(folder: str | PathLike[str], warn: Callable[[str], None]) -> Iterator[Snapshot]:
    """Wait for any other writer, and yield the tables as they are then. A kill frees the lock."""
    from filelock import FileLock, Timeout

    lock = FileLock(make_folder(folder) / LOCK)
    try:
        try:
            lock.acquire(timeout=2)
        except Timeout:
            console.note(f"Waiting for another command that is writing to {folder}.")
            lock.acquire()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Check the folder.") from None
    try:
        snapshot = Snapshot(folder, warn)
        snapshot._write_index(snapshot.index)  # so that the parts of a first add never lack one
        snapshot._remove_leftovers()
        yield snapshot
    finally:
        lock.release()
