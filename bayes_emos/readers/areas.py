"""The table that says which stations make each area."""

from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.areas import Areas
from bayes_emos.data.stations import tidy_name
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.formats.files import naming
from bayes_emos.readers.names import role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.sources import opened
from bayes_emos.readers.tables.dates import BadValue
from bayes_emos.readers.tables.table import Table, numbers, texts

type AreaSource = str | PathLike[str] | pd.DataFrame | Mapping[str, Any] | Areas


def _from_mapping(areas: Mapping[str, Any]) -> pd.DataFrame:
    rows = [
        (area, station, own[station] if isinstance(own, Mapping) else 1.0)
        for area, own in areas.items()
        for station in ([own] if isinstance(own, str) else own)
    ]
    return pd.DataFrame(rows, columns=["area", "station", "weight"])


def _columns(table: Table) -> dict[str, int]:
    names = [name.lower().removesuffix("s") for name in table.names]
    roles = [n if n in ("area", "weight") else role_of(n) for n in names]
    found: dict[str, int] = {
        role: roles.index(role) for role in ("area", "station", "weight") if role in roles
    }
    # A further column might be the weights under another name, which must not be lost unseen.
    unknown = [name for name, role in zip(table.names, roles, strict=True) if role is None]
    if not found.keys() >= {"area", "station"} or ("weight" not in found and unknown):
        raise InputError(
            f"The columns of the areas are {listed(table.names)}. Name them station, area and "
            "weight; without weights, give just the first two."
        )
    return found


def _rows(table: Table, reading: Reading) -> pd.DataFrame:
    columns, parts = _columns(table), []
    for rows, cells in table.chunks(()):
        names = {
            r: map(tidy_name, texts(cells[columns[r]]).to_pylist()) for r in ("area", "station")
        }
        weights = np.ones(rows.size)
        if "weight" in columns:
            try:
                weights = numbers(cells[columns["weight"]], table.decimals, reading)
            except BadValue as error:
                row = rows[error.index]
                raise InputError(f"The weight in row {row} is no number. Correct it.") from None
        parts.append(
            pd.DataFrame({role: list(own) for role, own in names.items()} | {"weight": weights})
        )
    return pd.concat(parts, ignore_index=True)


def read_areas(source: AreaSource | None) -> Areas | None:
    """From a table with ``station``, ``area`` and any ``weight``, or from a dict by area."""
    if source is None or isinstance(source, Areas):
        return source
    reading = Reading()
    with ExitStack() as cleanup:
        source = _from_mapping(source) if isinstance(source, Mapping) else source
        name, table, _ = opened(source, reading, cleanup, is_obs=True)[0]
        with naming(name):
            if not isinstance(table, Table):
                raise InputError("--areas takes a table, with the columns station and area.")
            return Areas.of(_rows(table, reading))
