"""A table from any format, as chunks of Arrow columns; and its cells as numbers or text."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_emos.arrays import Floats, Integers
from bayes_emos.errors import InputError
from bayes_emos.readers.columns import role_of
from bayes_emos.readers.dates import BadValue
from bayes_emos.readers.options import Reading

MISSING = ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none"]
NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"

type Chunk = tuple[Integers, Sequence[pa.Array]]


@dataclass(frozen=True)
class Table:
    """Chunks hold their rows' numbers in the file, and a column for each name.

    ``count`` gives an upper bound on the rows, and may stop once it is past its argument.
    ``chunks`` is told which columns are expected to hold numbers. ``head`` has the first rows.
    """

    names: list[str]
    count: Callable[[int], int]
    chunks: Callable[[Collection[str]], Iterable[Chunk]]
    head: Sequence[pa.Array]
    decimals: str = "."


def header_names(cells: Sequence[object]) -> list[str]:
    """Trimmed, with a stand-in for an empty one."""
    names = [
        str(cell).strip().strip('"').strip() or f"Unnamed: {i}" for i, cell in enumerate(cells)
    ]
    if (twice := pd.Index(names).duplicated()).any():
        raise InputError(f"Two columns are named {names[twice.argmax()]!r}. Rename or remove one.")
    return names


def is_comment(row: Sequence[str]) -> bool:
    """Whether a row above the table is a remark or empty."""
    return not any(cell.strip() for cell in row) or row[0].lstrip().startswith("#")


def uncommented(row: Sequence[str]) -> list[str]:
    """A header without the "#" that may stand before it."""
    first = row[0].lstrip("# ") if row else ""
    return [*([first] if first or row[:1] != ["#"] else []), *row[1:]]


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """The header among the first rows, below any title."""
    filled = [0 if is_comment(row) else sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError("The file is empty. It needs a header line, and a row for each case.")
    # The fullest row sets the width. A header is nearly as full, and as a rule names some role.
    full = [
        i
        for i, count in enumerate(filled[:60])
        if count and count >= max(filled) // 2 + (max(filled) > 1)
    ]
    full = full or [int(np.argmax(filled))]

    def roles(i: int) -> int:
        words = (cell.strip('#" ') for cell in rows[i] if re.search("[A-Za-z]", cell))
        return sum(role_of(word) is not None for word in words)

    header = max(full, key=lambda i: (roles(i), -i))
    cells = [cell.strip() for cell in rows[header] if cell.strip()]
    numeric = [cell for cell in cells if re.fullmatch(NUMBER, cell.replace(",", "."))]
    counting = numeric in ([str(n) for n in range(first, first + len(numeric))] for first in (0, 1))
    if roles(header) or not numeric or (counting and len(numeric) > 1):
        return header
    if header and len(uncommented(rows[header - 1])) == len(rows[header]) and roles(header - 1):
        return header - 1  # a header behind "#", as NumPy writes it
    raise InputError("The first row holds numbers. Add a header line that names the columns.")


def _arrow(column: pd.Series) -> pa.Array:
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
        lambda _: [(rows, [_arrow(frame.iloc[:, i]) for i in range(frame.shape[1])])],
        [_arrow(frame.iloc[:1000, i]) for i in range(frame.shape[1])],
    )


def texts(column: pa.Array) -> pa.Array:
    """The cells as trimmed text, with the empty text for none."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        column = pa.array(column.to_numpy(zero_copy_only=False).astype("datetime64[s]"))
    elif pa.types.is_duration(column.type):
        seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64()).cast(pa.string())
        column = pc.binary_join_element_wise(seconds, "s", "")
    elif pa.types.is_floating(column.type) and pc.all(pc.equal(pc.floor(column), column)).as_py():
        column = column.cast(pa.int64(), safe=False)
    return pc.utf8_trim(column.cast(pa.string()), " \t\xa0\0").fill_null("")


def is_prose(column: pa.Array) -> bool:
    """Whether several cells are filled, and none with a number."""
    text = pc.utf8_lower(texts(column))
    filled = text.filter(pc.invert(pc.is_in(text, pa.array(MISSING))))
    return (
        len(filled) > 2
        and not pc.any(pc.match_substring_regex(filled, r"^\W*[\d.,e+-]+\W*$|^t$")).as_py()
    )


def numbers(column: pa.Array, decimals: str, reading: Reading, *, trace: bool = False) -> Floats:
    """The cells as numbers, with NaN for a missing one. ``decimals`` are the marks allowed."""
    kind: Any = column.type
    if pa.types.is_float64(kind):
        return column.to_numpy(zero_copy_only=False)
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
    raise BadValue(
        pc.index(readable, False).as_py(),
        f"is not a number{mark}. Correct it, or leave it empty if it is missing. If the column is "
        "no member, use --members",
    )
