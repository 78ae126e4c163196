"""Wide and long tables into cases."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_emos.arrays import codes_of, first_rows
from bayes_emos.data.ensemble import DAY_START, DURATION, EnsembleData
from bayes_emos.data.groups import matches
from bayes_emos.data.predictors import SPREAD
from bayes_emos.data.stations import tidy_name
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.amounts import to_mm, without_codes
from bayes_emos.readers.blocks import ROW, UTC_OFFSET, Block, differ, place_names
from bayes_emos.readers.names import hours_named, plain, role_of, unit_in
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.cells import Cells, read_cells, rows_within_limits
from bayes_emos.readers.tables.columns import SUMMARY, Columns, forecast_columns, gauge_columns
from bayes_emos.readers.tables.members import CASES_TO_LOOK_AT, strays
from bayes_emos.readers.tables.preamble import NUMBER
from bayes_emos.readers.tables.shaping import telling_apart
from bayes_emos.readers.tables.table import Table
from bayes_emos.readers.tables.times import times_of
from bayes_emos.readers.units import parse_unit


def _stations(cells: Cells, reading: Reading) -> NDArray[np.object_]:
    if "station" in cells.labels:
        labels = cells.labels["station"]
        names = labels.categories.str.replace(r'^=?"(.*)"$', r"\1", regex=True)  # Excel's ="007"
        return np.array(list(map(tidy_name, names)), object)[labels.codes]
    if {"latitude", "longitude"} <= cells.numbers.keys():
        reading.note("Latitude and longitude name the places.")
        return place_names(cells.numbers["latitude"], cells.numbers["longitude"])
    return np.full(cells.rows.size, "", dtype=object)


def _adviser(table: Table, columns: Columns) -> Callable[[int, int], str]:
    """What tells two rows apart may be any column that has no part in a case."""
    used = {*(name for role, name in columns.roles.items() if role != "index"), *columns.amounts}
    labels = [name for name in table.names if name not in used]
    return partial(telling_apart, table, labels)


def _widened(
    data: EnsembleData,
    members: pd.Categorical,
    adviser: Callable[[int, int], str],
    reading: Reading,
) -> EnsembleData:
    """A long table's rows as a row per case."""
    cases = codes_of(data.dates, data.stations, data.leads, data.durations)
    rows = data.extras[ROW]
    values = data.forecasts[:, 0]
    wide, names = data[first_rows(cases)], members.categories.tolist()
    reading.limits.check(cases=len(wide), members=len(names))
    forecasts = np.full((len(wide), len(names)), np.nan)
    for name in reading.predictors:  # they may differ by member too
        by_case = pd.Series(data.extras[name]).groupby(cases)
        if ((spread := by_case.std().to_numpy(copy=True)) > 0).any():
            wide.extras[name] = by_case.mean().to_numpy(copy=True)
            wide.extras[name + SPREAD] = spread
    known = ~np.isnan(data.obs)
    forecasts[cases, members.codes], wide.obs[cases[known]] = values, data.obs[known]
    clashes = {
        "forecast": differ(forecasts[cases, members.codes], values),
        "observation": known & differ(wide.obs[cases], data.obs),
    }
    for what, clash in clashes.items():
        if clash.any():
            first = clash.argmax()
            is_same = (cases == cases[first]) & (members.codes == members.codes[first])
            raise InputError(
                f"Row {rows[first]:.0f} and a later one give different values for one {what}. "
                + (
                    adviser(int(rows[first]), int(rows[is_same][-1]))
                    or "Remove one, or add the column of stations or lead times that tells them "
                    "apart."
                )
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


def _stated_unit(table: Table, cells: Cells, names: list[str], given: str | None) -> str | None:
    """That in the columns' headers, or else in a column of units or the lines above the table."""
    stated = [unit for name in names if (unit := unit_in(name)) and parse_unit(unit)]
    units = set(stated)
    if stated and len(stated) < len(names) and not given:
        units.add("mm")  # as the columns that state none are taken to be
    if not stated and "unit" in cells.labels:
        cited = set(filter(None, cells.labels["unit"].categories))
        units = cited if all(map(parse_unit, cited)) else set()
    if len(set(map(parse_unit, units))) > 1:
        raise InputError(
            f"The amounts are in different units: {listed(sorted(units))}. Convert to one."
        )
    return min(units, default=None) or table.preamble.unit_of(names[0])


def _without_strays(data: EnsembleData, reading: Reading) -> EnsembleData:
    some = data[:: 1 + len(data) // CASES_TO_LOOK_AT]
    if not (found := strays(data.members, some.forecasts, codes_of(some.stations))):
        return data
    reasons = listed([f"{name!r} {reason}" for name, reason in found.items()])
    reading.warn(f"Left out, as no forecast of rain: {reasons}. --members chooses otherwise.")
    reading.spare.update(dict.fromkeys(found))
    kept = [i for i, name in enumerate(data.members) if name not in found]
    members = tuple(data.members[i] for i in kept)
    return replace(data, forecasts=data.forecasts[:, kept], members=members)


def _cases(
    table: Table, columns: Columns, reading: Reading, what: str
) -> tuple[EnsembleData, Cells]:
    """The rows with their numbers as stored."""
    cells = read_cells(table, columns, rows_within_limits(table, columns, reading.limits), reading)
    times, roles = times_of(cells, reading), columns.roles
    extras = cells.numbers | {ROW: cells.rows.astype(float)}
    of_times = {"lead": times.leads, DURATION: times.durations, DAY_START: times.day_starts}
    extras |= {name: own for name, own in of_times.items() if own is not None}
    extras |= {n: without_codes(extras[n], reading) for n in reading.predictors if n in extras}
    extras.pop("utc_offset", None)
    if what and times.utc_offsets is not None:
        reading.note("The gauges' dates name local days, in the zone that the file gives.")
        extras[UTC_OFFSET] = times.utc_offsets
    obs = np.array(extras.pop("obs", np.full(cells.rows.size, np.nan)))
    named = {"observation": roles.get("obs"), "date": times.column, "station": roles.get("station")}
    told = ", ".join(f"{role} {name!r}" for role, name in named.items() if name)
    reading.note(f"Columns{what}: {told or 'amounts only'}.")
    used = {*roles.values(), *columns.amounts, *reading.predictors}
    said = reading.lists.get("Columns of other quantities, not used", ())
    unused = [name for name in table.names if name not in used and name not in said]
    reading.name(f"Columns{what} not used", unused)
    if not what:
        others = [name for name in table.names if name not in used and not role_of(name)]
        reading.spare.update(dict.fromkeys(n for n in others if table.all_match(n, NUMBER)))
    data = EnsembleData(
        cells.amounts,
        obs,
        times.valid,
        _stations(cells, reading),
        tuple(columns.amounts),
        (),
        extras=extras,
        names_days=times.names_days,
    )
    return data, cells


def forecast_block(table: Table, reading: Reading) -> Block:
    """The cases of a table of forecasts, in mm."""
    table = table.with_facts(station=False)
    columns = forecast_columns(table, reading)
    data, cells = _cases(table, columns, reading, "")
    if not reading.members:
        data = _without_strays(data, reading)
    unit = _stated_unit(table, cells, list(data.members), reading.units)
    is_rate, obs_is_rate = to_mm(data.forecasts, unit, reading), False
    if obs_name := columns.roles.get("obs"):
        unit = _stated_unit(table, cells, columns.observed, reading.obs_units)
        obs_is_rate = to_mm(data.obs, unit, reading, is_obs=True)
    if "member" in columns.roles:
        data = _widened(data, cells.labels["member"], _adviser(table, columns), reading)
    is_summary = not obs_name and all(re.fullmatch(SUMMARY, plain(name)) for name in data.members)
    block = Block(data, is_rate, obs_is_rate, reading.known.may_accumulate, is_summary)
    return replace(block, obs_name=obs_name or "obs", advisers=(_adviser(table, columns),))


def gauge_block(table: Table, reading: Reading) -> Block:
    """The observations of a table, in mm; or just its stations, if it has none."""
    table = table.with_facts(station=True)
    columns = gauge_columns(table, reading)
    data, cells = _cases(table, columns, reading, " of the gauges")
    if count := len(columns.amounts):  # a column for each station
        rows = data[np.repeat(np.arange(len(data)), count)]
        stations = np.tile(np.array(list(map(tidy_name, data.members)), object), len(data))
        data = replace(
            rows,
            forecasts=rows.forecasts[:, :0],
            members=(),
            obs=data.forecasts.ravel(),
            stations=stations,
        )
        if table.places is not None:
            places = table.places.reindex(columns.amounts).items()
            located = {role: np.resize(own.to_numpy(), len(data)) for role, own in places}
            data = replace(data, extras=data.extras | located)
    if not columns.observed:
        return Block(data, obs_name="")
    name = columns.observed[0]
    unit = _stated_unit(table, cells, columns.observed, reading.obs_units)
    block = Block(data, obs_is_rate=to_mm(data.obs, unit, reading, is_obs=True), obs_name=name)
    block = replace(block, advisers=(_adviser(table, columns),))
    if not (data.names_days or DURATION in data.extras) and (hours := hours_named(name)):
        return block.with_extra(DURATION, np.full(len(data), hours))
    return block
