"""Wide and long tables into cases."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import matches
from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import ROW, Block, codes_of, differ, first_rows, place_names, to_mm
from bayes_emos.readers.cells import Cells, read_cells, rows_within_limits
from bayes_emos.readers.columns import Columns, listed, role_of, unit_in
from bayes_emos.readers.options import Reading
from bayes_emos.readers.table_times import times_of
from bayes_emos.readers.tables import Table, is_prose
from bayes_emos.readers.units import parse_unit


def _stations(cells: Cells, reading: Reading) -> NDArray[np.object_]:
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
    cases = codes_of(data.dates, data.stations, data.leads)
    rows = data.extras[ROW]
    values = data.forecasts[:, 0]
    wide, names = data[first_rows(cases)], members.categories.tolist()
    reading.limits.check(cases=len(wide), members=len(names))
    forecasts = np.full((len(wide), len(names)), np.nan)
    known = ~np.isnan(data.obs)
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
    count = rows_within_limits(table, columns, reading.limits)
    if not reading.members and columns.amounts != columns.observed and len(columns.amounts) > 1:
        columns = _without_prose(table, columns, reading)
    cells, roles = read_cells(table, columns, count, reading), columns.roles
    valid, leads, dated_by = times_of(cells, reading)
    extras = {
        **cells.numbers,
        ROW: cells.rows.astype(float),
        **({} if leads is None else {"lead": leads}),
    }
    obs = np.array(extras.pop("obs", np.full(cells.rows.size, np.nan)))
    unit = reading.units or _header_unit(columns.amounts)
    is_rate = False
    obs_is_rate = False
    if columns.amounts and columns.amounts != columns.observed:
        named = {"observation": roles.get("obs"), "date": dated_by, "station": roles.get("station")}
        reading.note(
            f"Columns: {', '.join(f'{k} {v!r}' for k, v in named.items() if v) or 'members only'}."
        )
        is_rate = to_mm(cells.amounts, unit, "Forecasts", "--units", reading)
        used = {*roles.values(), *columns.amounts, *reading.predictors}
        if unused := [name for name in table.names if name not in used]:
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
