"""Wide and long tables into cases."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayes_emos import console
from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import matches
from bayes_emos.data.windows import Dates
from bayes_emos.errors import InputError
from bayes_emos.readers import dates
from bayes_emos.readers.blocks import ROW, Block, codes_of, differ, first_rows, place_names, to_mm
from bayes_emos.readers.columns import Columns, listed, role_of, unit_in
from bayes_emos.readers.dates import HOUR, BadValue
from bayes_emos.readers.options import Limits, Reading
from bayes_emos.readers.tables import MISSING, Chunk, Table, is_prose, numbers, texts
from bayes_emos.readers.units import parse_unit

_NUMERIC = ("obs", "latitude", "longitude", "elevation")
_MANY_ROWS = 500_000
_LIKE_A_DATE = r"(19|20)\d{6}(\d\d)?|\w+\W+\w+\W+\d+.*"
_NO_DATE = np.datetime64("NaT", "s")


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
def _dispensable(is_so: bool, reading: Reading) -> Iterator[None]:
    """A column that the cases can do without gives a warning, and not an error."""
    try:
        yield
    except InputError as error:
        if not is_so:
            raise
        reading.warn(f"{error} The column is not used.")


@dataclass(frozen=True)
class _Cells:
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


def _rows_within_limits(table: Table, columns: Columns, limits: Limits) -> int:
    per_case = limits.members if "member" in columns.roles else 1
    limits.check(members=len(columns.amounts))
    count = table.count(min(limits.cases * per_case, int(limits.gib * 2**27)))
    limits.check(cases=count / per_case, members=len(columns.amounts), size=8 * count)
    return count


def _cells(table: Table, columns: Columns, count: int, reading: Reading) -> _Cells:
    roles, place = columns.roles, {name: i for i, name in enumerate(table.names)}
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
            with _dispensable(key in spare, reading):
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
    labels = {
        role: pd.Categorical.from_codes(c.indices.to_numpy(), c.dictionary.to_pylist())
        for role, c in coded.items()
    }
    return _Cells(
        np.concatenate(parts[ROW])[kept],
        amounts[kept],
        {k: v[kept] for k, v in values.items()},
        labels,
        roles,
    )


def _valid_dates(cells: _Cells, reading: Reading) -> tuple[Dates, str | None]:
    """The dates, and the name of what gave them."""
    parse, labels = partial(dates.parse_dates, reading=reading), cells.labels
    if "date" in labels:
        days = cells.parsed("date", parse, _NO_DATE)
        if "hour" in labels and (days.astype("datetime64[D]") == days)[~np.isnat(days)].all():
            hours = cells.parsed("hour", dates.parse_hours_of_day, np.nan)
            days = days + (3600 * hours).round().astype("timedelta64[s]")
        return days, cells.roles["date"]
    if "day" in labels and labels["day"].categories[:50].str.fullmatch(_LIKE_A_DATE).all():
        return cells.parsed("day", parse, _NO_DATE), cells.roles["day"]
    if {"year", "month", "day"} <= labels.keys():
        year, month, day = (
            np.asarray(labels[role], dtype=object) for role in ("year", "month", "day")
        )
        text = (
            year
            + "-"
            + month
            + "-"
            + day
            + (" " + np.asarray(labels["hour"], object) if "hour" in labels else "")
        )
        joined = replace(cells, labels={"day": pd.Categorical.from_codes(*pd.factorize(text))})
        return joined.parsed(
            "day", partial(dates.parse_dates, reading=replace(reading, date_order="ymd")), _NO_DATE
        ), "year, month, day"
    # Row names are dates if they look like them; five digits would be a row's number.
    unnamed = cells.roles.get("index", "").startswith("Unnamed") and "issue" not in labels
    if unnamed and labels["index"].categories[:50].str.fullmatch(_LIKE_A_DATE).all():
        return cells.parsed("index", parse, _NO_DATE), "the row names"
    return np.full(cells.rows.size, _NO_DATE), None


def _stated_leads(cells: _Cells, valid: Dates, reading: Reading) -> Floats:
    """The lead column in hours. Small bare numbers beside daily dates might be days."""
    name, dated = cells.roles["lead"], not np.isnat(valid).all()
    unit = dates.lead_unit(name)
    leads = cells.parsed("lead", partial(dates.parse_leads, unit=unit or 1.0), np.nan)
    bare = unit is None and cells.labels["lead"].categories.str.fullmatch(r"[\d.,]*").all()
    small = np.nanmax(leads, initial=0) < 24 and np.nanmin(leads, initial=24) < 3
    daily = not dated or (valid == valid.astype("datetime64[D]")).all()
    if bare and small and daily and not (dated and "issue" in cells.roles):
        text = f"The column {name!r} could be in hours or days. Rename it lead_hours or lead_days."
        if np.unique(leads).size > 1 or "issue" in cells.roles:
            raise InputError(text)
        reading.warn(f"{text} It is taken as hours.")
    return leads


def _times(cells: _Cells, reading: Reading) -> tuple[Dates, Floats | None, str | None]:
    """Valid times and leads, from any two of valid time, issue time and lead."""
    (valid, name), roles = _valid_dates(cells, reading), cells.roles
    leads = issued = None
    if "lead" in roles:
        with _dispensable(name is not None and len(cells.labels["lead"].categories) == 1, reading):
            leads = _stated_leads(cells, valid, reading)
    if "issue" in roles:
        with _dispensable(name is not None, reading):
            issued = cells.parsed("issue", partial(dates.parse_dates, reading=reading), _NO_DATE)
    if issued is None:
        return valid, leads, name
    if name is None and leads is None:
        reading.warn(
            f"{roles['issue']!r} holds issue times. For dates, add a column 'lead' in hours."
        )
    elif name is None and leads is not None:
        reading.note("The valid time is the issue time plus the lead time.")
        valid = issued + (3600 * leads).round().astype("timedelta64[s]")
    elif (early := (elapsed := (valid - issued) / HOUR) <= -24).any():
        raise InputError(
            f"Row {cells.rows[early.argmax()]} is valid before it was issued. Correct "
            f"{roles['issue']!r} or {name!r}."
        )
    elif (elapsed < 0).any():
        reading.note("Some dates name the very day of issue, so they give no lead time.")
    # Dates may lack the hour of day, so a lead that is within a day of theirs is the finer.
    elif leads is None or (np.abs(elapsed - leads) >= 24).any() or np.allclose(elapsed, 24 * leads):
        reading.note("The lead time is the valid time less the issue time.")
        leads = elapsed
    return valid, leads, name


def _stations(cells: _Cells, reading: Reading) -> NDArray[np.object_]:
    if "station" in cells.labels:
        labels = cells.labels["station"]
        names = labels.categories.str.replace(
            r'^=?"(.*)"$', r"\1", regex=True
        )  # as Excel keeps zeros
        return names.to_numpy(object)[labels.codes]
    if {"latitude", "longitude"} <= cells.numbers.keys():
        reading.note("Latitude and longitude name the places.")
        return place_names(cells.numbers["latitude"], cells.numbers["longitude"])
    return np.full(cells.rows.size, "", dtype=object)


def _widened(data: EnsembleData, members: pd.Categorical, reading: Reading) -> EnsembleData:
    """A long table's rows as a row per case."""
    cases, rows, values = (
        codes_of(data.dates, data.stations, data.leads),
        data.extras[ROW],
        data.forecasts[:, 0],
    )
    wide, names = data[first_rows(cases)], members.categories.tolist()
    reading.limits.check(cases=len(wide), members=len(names))
    forecasts, known = np.full((len(wide), len(names)), np.nan), ~np.isnan(data.obs)
    forecasts[cases, members.codes], wide.obs[cases[known]] = values, data.obs[known]
    clashes = {
        "forecast": differ(forecasts[cases, members.codes], values),
        "observation": known & differ(wide.obs[cases], data.obs),
    }
    for what, clash in clashes.items():
        if clash.any():
            raise InputError(
                f"Row {rows[clash.argmax()]:.0f} and a later one give different values for one "
                f"{what}. Remove one, or add the column of stations or lead times that tells them "
                "apart."
            )
    reading.count("Repeated rows, merged", len(data) - codes_of(cases, members.codes).max() - 1)
    observed = [i for i, name in enumerate(names) if role_of(name) == "obs"]
    kept = [
        i
        for i, name in enumerate(names)
        if i not in observed and matches(name, reading.members or "*")
    ]
    if not kept or "" in names:
        raise InputError(
            f"The members are: {listed(names)}. Each row needs one, and --members must match some."
        )
    obs = forecasts[:, observed[0]].copy() if observed else wide.obs
    return replace(
        wide,
        forecasts=np.ascontiguousarray(forecasts[:, kept]),
        obs=obs,
        members=tuple(names[i] for i in kept),
    )


def _header_unit(names: list[str]) -> str | None:
    units = {unit for name in names if (unit := unit_in(name)) and parse_unit(unit)}
    if len(set(map(parse_unit, units))) > 1:
        raise InputError(
            f"The headers give different units: {listed(sorted(units))}. Convert to one."
        )
    return min(units, default=None)


def _without_prose(table: Table, columns: Columns, reading: Reading) -> Columns:
    """Remarks, or names under an unusual header, are no members."""
    prose = {
        name
        for name, cells in zip(table.names, table.head, strict=False)
        if name in columns.amounts and is_prose(cells)
    }
    if not prose or len(prose) == len(columns.amounts):
        return columns
    if "station" not in columns.roles or "date" not in columns.roles:
        reading.warn(
            f"Left out, as text: {listed(sorted(prose))}. If that is the station or the date, give "
            "--station-column or --date-column."
        )
    return replace(columns, amounts=[name for name in columns.amounts if name not in prose])


def table_block(table: Table, columns: Columns, reading: Reading) -> Block:
    """The table's cases, in mm."""
    count = _rows_within_limits(table, columns, reading.limits)
    if not reading.members and columns.amounts != columns.observed and len(columns.amounts) > 1:
        columns = _without_prose(table, columns, reading)
    cells, roles = _cells(table, columns, count, reading), columns.roles
    valid, leads, dated_by = _times(cells, reading)
    extras = {
        **cells.numbers,
        ROW: cells.rows.astype(float),
        **({} if leads is None else {"lead": leads}),
    }
    obs = np.array(extras.pop("obs", np.full(cells.rows.size, np.nan)))
    unit, is_rate, obs_is_rate = reading.units or _header_unit(columns.amounts), False, False
    if columns.amounts and columns.amounts != columns.observed:
        named = {"observation": roles.get("obs"), "date": dated_by, "station": roles.get("station")}
        reading.note(
            f"Columns: {', '.join(f'{k} {v!r}' for k, v in named.items() if v) or 'members only'}."
        )
        is_rate = to_mm(cells.amounts, unit, "Forecasts", "--units", reading)
        if unused := [
            n
            for n in table.names
            if n not in {*roles.values(), *columns.amounts, *reading.predictors}
        ]:
            reading.note(f"Columns not used: {listed(unused)}.")
    elif columns.amounts:
        obs_is_rate = to_mm(
            cells.amounts, reading.obs_units or unit, "Observations", "--obs-units", reading
        )
    if "obs" in roles:
        obs_unit = reading.obs_units or _header_unit([roles["obs"]]) or reading.units
        obs_is_rate = to_mm(obs, obs_unit, "Observations", "--obs-units", reading)
    data = EnsembleData(
        cells.amounts,
        obs,
        valid,
        _stations(cells, reading),
        tuple(columns.amounts),
        (),
        extras=extras,
    )
    if "member" in roles and columns.amounts:
        data = _widened(data, cells.labels["member"], reading)
    timed = (valid != valid.astype("datetime64[D]")) & ~np.isnat(valid)
    stamps_end = bool(timed.any()) or "issue" in roles or role_of(dated_by or "") == "valid"
    return Block(data, is_rate, obs_is_rate, stamps_end, obs_name=roles.get("obs", "obs"))
