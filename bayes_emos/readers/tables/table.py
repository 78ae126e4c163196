"""A table from any format, as chunks of Arrow columns; and its cells as numbers or text."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_emos.arrays import Floats, Integers
from bayes_emos.errors import InputError
from bayes_emos.readers.amounts import as_decimals
from bayes_emos.readers.known import UNKNOWN, KnownSource, Signs
from bayes_emos.readers.names import is_other_quantity, role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.dates import BadValue
from bayes_emos.readers.tables.preamble import NUMBER, Preamble

MISSING = ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-"]

type Chunk = tuple[Integers, Sequence[pa.Array]]

_FACTS = ("latitude", "longitude", "elevation", "utc_offset")


@dataclass(frozen=True)
class Table:
    """Chunks hold their rows' numbers in the file, and a column for each name.

    ``count`` gives an upper bound on the rows, and may stop once it is past its argument.
    ``chunks`` is told which columns are expected to hold numbers. ``head`` has the first rows.
    ``unused`` columns have served their purpose, such as flags. ``places`` has the coordinates of
    the stations, where each has a column.
    """

    names: list[str]
    count: Callable[[int], int]
    chunks: Callable[[Collection[str]], Iterable[Chunk]]
    head: Sequence[pa.Array]
    decimals: str = "."
    preamble: Preamble = field(default_factory=Preamble)
    known: KnownSource = UNKNOWN
    unused: frozenset[str] = frozenset()
    places: pd.DataFrame | None = None

    @property
    def signs(self) -> Signs:
        """Its names, and its first lines."""
        cells = zip(*(texts(own.slice(0, 4)).to_pylist() for own in self.head[:12]), strict=True)
        above = (self.preamble.separator.join(row) for row in self.preamble.rows)
        lines = [*above, ",".join(self.names), *map(",".join, cells)]
        return Signs(self.names, [("format", "table")], "\n".join(lines))

    def changed(
        self,
        change: Callable[[Chunk, Reading], Chunk],
        reading: Reading,
        as_text: Collection[str] = (),
    ) -> "Table":
        """With a change to each chunk, which needs the columns ``as_text`` as they are written."""
        unheard = reading.anew()

        def chunks(numeric: Collection[str]) -> Iterator[Chunk]:
            # Only the pass that reads the amounts counts what it changes.
            wanted, notes = set(numeric) - set(as_text), reading if numeric else unheard
            return (change(own, notes) for own in self.chunks(wanted))

        firsts = [(np.arange(len(self.head[0])), self.head)] if self.head else []
        changed = chain((change(own, unheard) for own in firsts), chunks(()))
        head = next((cells for rows, cells in changed if rows.size), ())
        return replace(self, chunks=chunks, head=[own.slice(0, 1000) for own in head])

    def is_a(self, name: str, kind: Callable[[pa.DataType], bool]) -> bool:
        """Whether the column is stored with a type of that kind."""
        return bool(self.head) and kind(self.head[self.names.index(name)].type)

    def _first_cells(self, name: str) -> list[str]:
        cells = texts(self.head[self.names.index(name)]).to_pylist() if self.head else []
        return [cell for cell in cells if cell.lower() not in MISSING]

    def all_match(self, name: str, pattern: str) -> bool:
        """Whether some of the column's first cells are filled, and all of those match."""
        cells = self._first_cells(name)
        return bool(cells) and all(re.fullmatch(pattern, cell) for cell in cells)

    def most_match(self, name: str, pattern: str) -> bool:
        """Whether over two in three of the column's first filled cells match."""
        cells = self._first_cells(name)
        return 3 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > 2 * len(cells)

    def is_prose(self, name: str) -> bool:
        """Whether several of the column's first cells are filled, and none with a number."""
        cells = [] if self.is_a(name, pa.types.is_floating) else self._first_cells(name)
        return len(cells) > 2 and not any(re.fullmatch(r"(?i)\W*[\d.,e+-]+\W*|t", c) for c in cells)

    def with_columns(self, columns: Mapping[str, Sequence[str]], key: str | None = None) -> "Table":
        """With more columns, each of one value, or of one for each value of the column ``key``."""
        new = {name: pa.array(own) for name, own in columns.items() if name not in self.names}

        def extended(cells: Sequence[pa.Array]) -> list[pa.Array]:
            rows = np.zeros(len(cells[0]), int)
            if key is not None:
                rows = pc.index_in(texts(cells[self.names.index(key)]), pa.array(columns[key]))
            return [*cells, *(own.take(rows) for own in new.values())]

        def chunks(numeric: Collection[str]) -> Iterator[Chunk]:
            return ((rows, extended(cells)) for rows, cells in self.chunks(numeric))

        head = extended(self.head) if self.head else self.head
        return replace(self, names=[*self.names, *new], chunks=chunks, head=head) if new else self

    def with_facts(self, *, station: bool) -> "Table":
        """With what the preamble says of the place as columns, unless the table has such."""
        facts, own = self.preamble.facts, set(map(role_of, self.names))
        key = next(
            (n for n in facts if n in self.names and role_of(n) in ("station", "code")), None
        )
        wanted = {*_FACTS, *["station", "code"] * (station and not own & {"station", "code"})} - own
        chosen = {
            name: [v.replace(".", self.decimals[0]) for v in values] if role in _FACTS else values
            for name, values in facts.items()
            if (role := role_of(name)) in wanted
            and len(values) == (len(facts[key]) if key else 1)
            and (role not in _FACTS or re.fullmatch(NUMBER, values[0]))
        }
        return self.with_columns(chosen | ({key: facts[key]} if key else {}), key)


def header_names(cells: Sequence[object]) -> list[str]:
    """Trimmed, with a stand-in for an empty one."""
    names = [
        str(cell).strip().strip('"').strip() or f"Unnamed: {i}" for i, cell in enumerate(cells)
    ]
    for i in np.flatnonzero(pd.Index(names).duplicated()).tolist():
        if is_other_quantity(names[i]):  # as where a flag stands beside each quantity
            names[i] += f"_{i}"
    if (twice := pd.Index(names).duplicated()).any():
        raise InputError(f"Two columns are named {names[twice.argmax()]!r}. Rename or remove one.")
    return names


def as_arrow(column: pd.Series) -> pa.Array:
    """A column of pandas. A period of a day or more goes by its date, a shorter one by its end."""
    if isinstance(column.dtype, pd.PeriodDtype):
        starts, ends = column.dt.start_time, (column + 1).dt.start_time
        column = ends if (ends - starts).min() < pd.Timedelta(days=1) else starts
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return pa.array(column.astype("string"), from_pandas=True)


def frame_table(frame: pd.DataFrame, first_row: int = 0) -> Table:
    """A DataFrame, with its index as a column unless that only counts the rows."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [
            name or ("" if i == 0 else f"Unnamed: {i}") for i, name in enumerate(frame.index.names)
        ]
        frame = frame.reset_index(names=names, drop=any(name in frame for name in names))
    rows = np.arange(len(frame)) + first_row
    return Table(
        header_names(frame.columns),
        lambda _: len(frame),
        lambda _: [(rows, [as_arrow(frame.iloc[:, i]) for i in range(frame.shape[1])])],
        [as_arrow(frame.iloc[:1000, i]) for i in range(frame.shape[1])],
    )


def texts(column: pa.Array) -> pa.Array:
    """The cells as trimmed text, with the empty text for none."""
    if isinstance(column, pa.ChunkedArray):  # as the text of DataFrames that were concatenated is
        column = column.combine_chunks()
    if pa.types.is_nested(column.type):
        column = pa.array([str(cell) for cell in column.to_pylist()])
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type) and column.type.tz:
        coded = column.dictionary_encode()
        written = coded.dictionary.to_pandas().dt.strftime("%Y-%m-%d %H:%M:%S%z")
        column = pa.array(written, pa.string()).take(coded.indices)
    elif pa.types.is_timestamp(column.type):
        column = pa.array(column.to_numpy(zero_copy_only=False).astype("datetime64[s]"))
    elif pa.types.is_duration(column.type):
        seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64()).cast(pa.string())
        column = pc.binary_join_element_wise(seconds, "s", "")
    elif pa.types.is_floating(column.type) and pc.all(pc.equal(pc.floor(column), column)).as_py():
        column = column.cast(pa.int64(), safe=False)
    return pc.utf8_trim(column.cast(pa.string()), " \t\xa0\0").fill_null("")


def numbers(column: pa.Array, decimals: str, reading: Reading, *, trace: bool = False) -> Floats:
    """The cells as numbers, with NaN for a missing one. ``decimals`` are the marks allowed."""
    kind: Any = column.type
    if pa.types.is_float64(kind):
        return column.to_numpy(zero_copy_only=False)
    if pa.types.is_float32(kind):
        return as_decimals(column.to_numpy(zero_copy_only=False))
    if (
        pa.types.is_floating(kind)
        or pa.types.is_integer(kind)
        or ("." in decimals and pa.types.is_string(kind))
    ):
        try:
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
    text = pc.utf8_lower(pc.utf8_trim(pc.replace_substring(texts(column), "−", "-"), '" '))
    if trace:
        traces = pc.is_in(text, pa.array(["t", "tr", "trace"]))
        reading.count("Observations of a trace, set to 0", pc.sum(traces).as_py())
        text = pc.if_else(traces, "0", text)
    if "." not in decimals:
        text = pc.replace_substring(text, ".", "?")  # it might mark thousands
    if "," in decimals:
        text = pc.replace_substring(text, ",", ".")
    text = pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)
    try:
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        readable = pc.match_substring_regex(text, rf"^({NUMBER}|[+-]?inf(inity)?)$").fill_null(True)
    mark = " with a decimal comma like the others" if decimals == "," else ""
    other_way = (
        "--where can leave out all rows with such a mark"
        if trace  # only observations have traces
        else "If the column is no member, use --members"
    )
    raise BadValue(
        pc.index(readable, False).as_py(),
        f"is not a number{mark}. Correct it, or leave it empty if it is missing. {other_way}",
    )
