"""A table as a service lays it out, made into a plain one with a row for each case."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_emos.arrays import Integers, Mask
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.conditions import Condition
from bayes_emos.readers.known import built_in, named
from bayes_emos.readers.names import hours_named, is_gauge_reading, plain, role_of, unit_in
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.dates import MONTH
from bayes_emos.readers.tables.preamble import coordinate_in
from bayes_emos.readers.tables.table import Chunk, Table, texts

_QUANTITY = r"(element|variable|var|param(eter)?|quantity|data_?type)(_?(name|id|code))?"
_TIME_OF_DAY = r"\d\d?:\d\d"
_MOST_LABEL_ROWS = 8


def _passing(column: pa.Array, test: Callable[[str], object]) -> Mask:
    """Test each distinct cell once."""
    coded = texts(column).dictionary_encode()
    passes = np.array([bool(test(cell)) for cell in coded.dictionary.to_pylist()], bool)
    return passes[coded.indices.to_numpy()]


def _matcher(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.IGNORECASE).fullmatch


def _distinct(table: Table, name: str) -> list[str]:
    at = table.names.index(name)
    each = (texts(cells[at]).unique().to_pylist() for _, cells in table.chunks(()))
    return list(dict.fromkeys(cell for own in each for cell in own if cell))


def _rows_where(
    table: Table, name: str, test: Callable[[str], object], said: str, reading: Reading
) -> Table:
    at = table.names.index(name)

    def change(chunk: Chunk, notes: Reading) -> Chunk:
        rows, cells = chunk
        kept = _passing(cells[at], test)
        notes.count(f"Rows left out, as they do not have {said}", (~kept).sum())
        return rows[kept], [own.filter(kept) for own in cells]

    picked = table.changed(change, reading, as_text=[name])
    if not picked.head:
        raise InputError(
            f"No row has {said}. Give --where with one of: {listed(_distinct(table, name), 20)}."
        )
    return picked if role_of(name) else replace(picked, unused=picked.unused | {name})


def _picked_rows(table: Table, reading: Reading) -> Table:
    """By the user's conditions, and for other columns by those of the source."""
    conditions = list(filter(None, (own.among(table.names) for own in reading.where)))
    for own in conditions:
        if own.is_negated and all(map(own.holds, values := _distinct(table, own.name))):
            reading.note(f"{own} leaves out no row, as its values are: {listed(values)}.")
        table = _rows_where(table, own.name, own.holds, str(own), reading)
    for columns, pattern in reading.known.where.items():
        for name in named(columns, set(table.names) - {own.name for own in conditions}):
            table = _rows_where(table, name, _matcher(pattern), f"a wanted {name}", reading)
    return table


def _rows_of_rain(table: Table, reading: Reading) -> Table:
    """A table may hold several quantities, with a column that names that of each row."""
    taken = {*table.unused, *reading.columns.values()}
    for name in table.names:
        if name in taken or not (re.fullmatch(_QUANTITY, plain(name)) and table.is_prose(name)):
            continue
        found = _distinct(table, name)
        rain = [own for own in found if is_gauge_reading(own)]
        if len(found) > 1 and len(rain) == 1:
            condition = Condition(name, rain[0], is_negated=False)
            reading.note(f"The rows of rain are taken to be those with {condition}.")
            table = _rows_where(table, name, condition.holds, str(condition), reading)
        elif len(found) > 1:
            reading.warn(
                f"The column {name!r} has several values: {listed(found)}. If those are "
                f'quantities, choose one, as in --where "{name}={(rain or found)[0]}".'
            )
    return table


def _with_named_period(table: Table) -> Table:
    """The name of the rows' quantity, such as ``rain_12h``, may give their period."""
    columns = (name for name in table.names if re.fullmatch(_QUANTITY, plain(name)))
    each = [_distinct(table, name) for name in columns if table.all_match(name, r".*\d_?(?i:h\w*)")]
    hours = [hours_named(own[0]) for own in each if len(own) == 1]
    if not (hours and hours[0]) or {"duration", "end"} & set(map(role_of, table.names)):
        return table
    return table.with_columns({"duration_hours": [f"{hours[0]:g}"]})


def _with_fields(table: Table, name: str, pattern: str, reading: Reading) -> Table:
    """A column for each named group of a pattern, from a column that packs several values."""
    at, form = table.names.index(name), re.compile(pattern)

    def change(chunk: Chunk, _notes: Reading) -> Chunk:
        rows, cells = chunk
        coded = texts(cells[at]).dictionary_encode()
        found = [form.fullmatch(cell) for cell in coded.dictionary.to_pylist()]
        parts = (pa.array([m[key] if m else "" for m in found], "str") for key in form.groupindex)
        return rows, [*cells, *(own.take(coded.indices) for own in parts)]

    table = table.changed(change, reading, as_text=[name])
    return replace(table, names=[*table.names, *form.groupindex], unused=table.unused | {name})


def _without_flagged(table: Table, reading: Reading) -> Table:
    known = reading.known
    flags = {n: cell for own, cell in known.flags.items() for n in named(own, table.names)}
    absent = [own for own in (*known.flags, *known.where) if not named(own, table.names)]
    if absent and known.name not in built_in():
        reading.warn(f"The source {known.name} names columns that are not there: {listed(absent)}.")
    if not (flags and (variables := named(known.variable, table.names))):
        return table
    at = table.names.index(variables[0])

    def change(chunk: Chunk, notes: Reading) -> Chunk:
        rows, cells = chunk[0], list(chunk[1])
        each = [_passing(cells[table.names.index(n)], _matcher(own)) for n, own in flags.items()]
        is_flagged = np.any(each, axis=0)
        notes.count("Readings that their quality flag marks, taken as missing", is_flagged.sum())
        cells[at] = pc.if_else(is_flagged, pa.scalar(None, cells[at].type), cells[at])
        return rows, cells

    table = table.changed(change, reading, as_text=flags)
    return replace(table, unused=table.unused | flags.keys() - {variables[0]})


def _without_rows_of_coordinates(table: Table, reading: Reading) -> Table:
    """Under a header of stations, the first rows may give their places."""
    firsts = texts(table.head[0]).to_pylist()[:_MOST_LABEL_ROWS] if table.head else []
    labels = firsts[: next((i for i, cell in enumerate(firsts) if cell[:1].isdigit()), 0)]
    rows = {role: i for i, cell in enumerate(labels) if (role := coordinate_in(cell))}
    if not {"latitude", "longitude"} <= rows.keys():
        return table
    cells = pd.DataFrame(
        [texts(own).to_pylist()[: len(labels)] for own in table.head[1:]], table.names[1:]
    )
    places = {
        role: pd.to_numeric(cells[i].str.replace(",", "."), "coerce").where(lambda v: v != -99)
        for role, i in rows.items()
    }
    reading.note("The rows under the header give the stations' coordinates.")

    def change(chunk: Chunk, _notes: Reading) -> Chunk:
        kept = _passing(chunk[1][0], lambda cell: cell not in labels)
        return chunk[0][kept], [own.filter(kept) for own in chunk[1]]

    table = table.changed(change, reading, as_text=table.names)
    return replace(table, names=["date", *table.names[1:]], places=pd.DataFrame(places))


def _day_columns(table: Table, is_obs: bool) -> list[str]:
    """Those numbered 1 to 31. Among forecasts they need a name, or they might be members."""
    prefix = r"[^\W\d]{0,12}" if is_obs else "d_?|day_?"
    found: dict[str, dict[int, str]] = {}
    for name in table.names:
        if parts := re.fullmatch(rf"({prefix})(\d\d?)", plain(name)):
            found.setdefault(parts[1], {})[int(parts[2])] = name
    whole = [own for own in found.values() if sorted(own) == list(range(1, 32))]
    rain = [own for own in whole if not re.search(r"(?i)flag|^q", own[1])]
    return [rain[0][day] for day in range(1, 32)] if len(rain) == 1 else []


def _month_columns(table: Table, reading: Reading) -> list[str]:
    """Those that name each row's month: two, or one with both."""
    dated = [name for name in table.names if not table.all_match(name, _TIME_OF_DAY)]
    roles = {role_of(name): name for name in dated} | {
        role: name for role, name in reading.columns.items() if name in table.names
    }
    if {"year", "month"} <= roles.keys():
        return [] if roles.keys() & {"day", "date"} else [roles["year"], roles["month"]]
    return [name for name in table.names if table.all_match(name, MONTH)][:1]


def _a_row_for_each_day(days: list[int], months: list[int], chunk: Chunk, notes: Reading) -> Chunk:
    rows, cells = chunk
    named_months = pc.binary_join_element_wise(*(texts(cells[i]) for i in months), "-")
    text = named_months.to_pandas().str.replace(r"^(\d{4})[-/.]?", r"\1-", regex=True) + "-1"
    firsts = pd.to_datetime(text, format="mixed", yearfirst=True, errors="coerce").to_numpy("M8[D]")
    if (bad := np.isnat(firsts) & (text.str.len() > 3)).any():
        raise InputError(f"Row {rows[bad.argmax()]} names no month. Correct its year or month.")
    dates = firsts[:, None] + np.arange(31)
    exists = dates.astype("M8[M]") == firsts.astype("M8[M]")[:, None]
    notes.count("Cells for days that their month does not have, not used", (~exists).sum())
    row, day = np.nonzero(exists)
    amounts = pa.concat_arrays([texts(cells[i]) for i in days]).take(day * rows.size + row)
    others = [own.take(row) for i, own in enumerate(cells) if i not in (*days, *months)]
    return rows[row], [*others, pa.array(dates[exists].astype(str)), amounts]


def _with_days_as_rows(table: Table, reading: Reading, is_obs: bool) -> Table:
    if not ((days := _day_columns(table, is_obs)) and (months := _month_columns(table, reading))):
        return table
    reading.note(f"The columns {days[0]!r} to {days[-1]!r} are taken as the days of each month.")
    at = table.names.index
    change = partial(_a_row_for_each_day, list(map(at, days)), list(map(at, months)))
    unit = unit_in(days[0])
    amounts = ("obs" if is_obs else "forecast") + f" ({unit})" * bool(unit)
    names = [*(name for name in table.names if name not in (*days, *months)), "date", amounts]
    long = table.changed(change, reading, as_text=table.names)
    unused = table.unused | {name for name in table.names if table.all_match(name, _TIME_OF_DAY)}
    return replace(long, names=names, unused=unused, count=lambda enough: 31 * table.count(enough))


def shaped(table: Table, reading: Reading, *, is_obs: bool) -> Table:
    """With the wanted rows alone, one value to a cell, and nothing that its source has flagged."""
    table = _rows_of_rain(_picked_rows(replace(table, known=reading.known), reading), reading)
    table = _with_named_period(table)
    for columns, pattern in reading.known.fields.items():
        for name in named(columns, table.names):
            table = _with_fields(table, name, pattern, reading)
    if is_obs:
        table = _without_rows_of_coordinates(table, reading)
    return _without_flagged(_with_days_as_rows(table, reading, is_obs), reading)


def telling_apart(table: Table, candidates: Sequence[str], first: int, second: int) -> str:
    """Advice for two rows that clash, if they differ in a column that was not used."""
    wanted: Integers = np.array([first, second])
    found: dict[int, dict[str, str]] = {}
    with suppress(OSError):  # an unpacked copy may be gone by now
        for rows, cells in table.chunks(()):
            for i in np.flatnonzero(np.isin(rows, wanted)).tolist():
                row = (texts(own.slice(i, 1))[0].as_py() for own in cells)
                found[int(rows[i])] = dict(zip(table.names, row, strict=True))
            if len(found) == 2:
                break
    one, other = found.get(first, {}), found.get(second, {})
    differing = [name for name in candidates if one.get(name) != other.get(name)]
    if not (one and other and differing):
        return ""
    name = min(differing, key=lambda own: not table.is_prose(own))
    return (
        f'They differ in the column {name!r}. Pick rows, as in --where "{name}={one[name]}", or '
        f'say what the column is, as in --role "station={name}" or --role "member={name}".'
    )
