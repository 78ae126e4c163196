"""A table's cells, read by the role of their column."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayes_emos import console
from bayes_emos.arrays import Floats, Integers, first_rows
from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import ROW
from bayes_emos.readers.options import Limits, Reading
from bayes_emos.readers.tables.columns import Columns
from bayes_emos.readers.tables.dates import BadValue
from bayes_emos.readers.tables.table import MISSING, Chunk, Table, numbers, texts

_NUMERIC = ("obs", "latitude", "longitude", "elevation", "utc_offset")
_NAMES = ("station", "member")  # these stay as they are written
_FLOAT = re.compile(r"(0|[1-9]\d{0,13})\.0+|\d(\.\d+)?[eE][+-][01]?\d")
_MANY_ROWS = 500_000


@contextmanager
def _locating(name: str, rows: Any, cells: Any) -> Iterator[None]:
    try:
        yield
    except BadValue as bad:
        cell = str(cells[bad.index])[:40]
        raise InputError(
            f"Row {rows[bad.index]}, column {name!r}: {cell!r} {bad.problem}."
        ) from None


@contextmanager
def dispensable(is_so: bool, reading: Reading) -> Iterator[None]:
    """A column that the cases can do without gives a warning, and not an error."""
    try:
        yield
    except InputError as error:
        if not is_so:
            raise
        reading.warn(f"{error} The column is not used.")


@dataclass(frozen=True)
class Cells:
    """A table's rows that are not empty: amounts, other numbers by name, and text by role."""

    rows: Integers
    amounts: Floats
    numbers: dict[str, Floats]
    labels: dict[str, pd.Categorical]
    roles: dict[str, str]

    def parsed(self, role: str, parse: Callable[[NDArray], NDArray], missing: Any) -> NDArray:
        """Parse each distinct text of a column once."""
        labels = self.labels[role]
        distinct = labels.categories.to_numpy(object)
        known = np.flatnonzero([text.lower() not in MISSING for text in distinct])
        values = np.full(distinct.size, missing)
        with _locating(
            self.roles[role], self.rows[first_rows(labels.codes)][known], distinct[known]
        ):
            values[known] = parse(distinct[known]) if known.size else missing
        return values[labels.codes]


def _with_progress(table: Table, columns: Columns, count: int, reading: Reading) -> Iterator[Chunk]:
    with console.progress("Reading", count, quiet=reading.quiet or count < _MANY_ROWS) as show:
        for rows, cells in table.chunks({*columns.amounts, *columns.observed}):
            yield rows, cells
            show(int(rows.max(initial=0)))


def rows_within_limits(table: Table, columns: Columns, limits: Limits) -> int:
    """An upper bound on the rows, which refuses a table that is too large."""
    per_case = limits.members if "member" in columns.roles else 1
    limits.check(members=len(columns.amounts))
    count = table.count(min(limits.cases * per_case, int(limits.gib * 2**27)))
    limits.check(cases=count / per_case, members=len(columns.amounts), size=8 * count)
    return count


def _labels(role: str, column: pa.DictionaryArray) -> pd.Categorical:
    """Some programs write all numbers as floats, so a year or a lead time may be ``2.4e+01``."""
    codes, distinct = column.indices.to_numpy(), column.dictionary.to_pylist()
    if role in _NAMES or not any(_FLOAT.fullmatch(text) for text in distinct):
        return pd.Categorical.from_codes(codes, distinct)
    plain = pd.Series(
        np.format_float_positional(float(text), trim="-") if _FLOAT.fullmatch(text) else text
        for text in distinct
    )
    merged, categories = pd.factorize(plain)
    return pd.Categorical.from_codes(merged[codes], categories)


def read_cells(table: Table, columns: Columns, count: int, reading: Reading) -> Cells:
    """Read the table's ``count`` rows at most."""
    roles = columns.roles
    place = {name: i for i, name in enumerate(table.names)}
    numeric = {role: roles[role] for role in _NUMERIC if role in roles}
    numeric |= {name: name for name in reading.predictors if name in place}
    spare = {"elevation", *["latitude", "longitude"] * ("station" in roles)}
    amounts, end = np.empty((count + 1, len(columns.amounts)), order="F"), 0
    parts: dict[str, list[Any]] = {key: [] for key in (ROW, *numeric, *roles)}
    for rows, cells in _with_progress(table, columns, count, reading):

        def read(name: str, rows: Integers = rows, cells: Any = cells) -> Floats:
            with _locating(name, rows, cells[place[name]]):
                return numbers(
                    cells[place[name]], table.decimals, reading, trace=name in columns.observed
                )

        start, end = end, end + rows.size
        if end > len(amounts):  # line ends of more than one kind
            amounts = np.vstack([amounts, np.empty((end, amounts.shape[1]))])
        for i, name in enumerate(columns.amounts):
            amounts[start:end, i] = read(name)
        parts[ROW].append(rows)
        for key in parts.keys() - {ROW}:
            parts[key].append(np.full(rows.size, np.nan))
            with dispensable(key in spare, reading):
                parts[key][-1] = (
                    read(numeric[key]) if key in numeric else texts(cells[place[roles[key]]])
                )
    if not end:
        raise InputError("The table has a header but no rows. Add a row for each case.")

    values = {key: np.concatenate(parts[key]) for key in numeric}
    words = {
        role: pa.chunked_array(parts[role]).combine_chunks()
        for role in roles
        if role not in numeric
    }
    filled = np.zeros(end, bool)
    for role in words.keys() - {"index"}:
        filled |= pc.not_equal(words[role], "").to_numpy(zero_copy_only=False)
    unlabelled = np.flatnonzero(~filled)
    filled[unlabelled] = ~np.isnan(
        np.column_stack([amounts[unlabelled], *(v[unlabelled] for v in values.values())])
    ).all(axis=1)
    if not filled.any():
        raise InputError("The table has a header but no rows. Add a row for each case.")
    kept = slice(0, int(filled.sum())) if filled[: filled.sum()].all() else np.flatnonzero(filled)
    coded = {role: column.filter(filled).dictionary_encode() for role, column in words.items()}
    labels = {role: _labels(role, column) for role, column in coded.items()}
    rows = np.concatenate(parts[ROW])
    del parts, words, coded
    pa.default_memory_pool().release_unused()  # or it may keep as much again as the amounts take
    return Cells(
        rows[kept],
        amounts[kept],
        {k: v[kept] for k, v in values.items()},
        labels,
        roles,
    )
