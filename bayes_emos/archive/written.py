"""The tables that ``predict`` wrote, read back to be scored."""

import re
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.dates import is_midnight, timestamps
from bayes_emos.data.ensemble import DAY_START, DURATION, EnsembleData
from bayes_emos.data.intervals import HOUR
from bayes_emos.errors import InputError
from bayes_emos.forecasts.table import exceedance_column
from bayes_emos.readers.formats.files import naming, paths_of
from bayes_emos.scoring.cases import Criteria

_MARKS = {"date", "station", "p_dry", "mean"}
_TEXT = dict.fromkeys(("date", "station", "period_start", "period_end"), "str")


def _from_netcdf(path: Path) -> pd.DataFrame | None:
    import xarray as xr

    with suppress(OSError, ValueError), xr.open_dataset(path) as stored:
        if "p_dry" in stored:
            raise InputError("Only .csv and .parquet forecasts can be scored. Write one of those.")
    return None


def _table(path: Path) -> pd.DataFrame | None:
    """None if the file is something else, of which the reader will make sense."""
    import pyarrow.parquet as pq

    with naming(path):
        if (ending := path.suffix.lower()) == ".parquet":
            return pd.read_parquet(path) if set(pq.read_schema(path).names) >= _MARKS else None
        if ending != ".csv":
            return _from_netcdf(path) if ending in (".nc", ".zarr") else None
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            if not set(file.readline(100_000).strip().split(",")) >= _MARKS:
                return None
        table = pd.read_csv(path, dtype=_TEXT, keep_default_na=False, na_values=[""])
        # The apostrophe that keeps a spreadsheet from running a name is no part of it.
        return table.assign(
            station=table["station"].str.replace(r"^'(?=\s*[=+\-@])", "", regex=True)
        )


def split_written(sources: list[Any]) -> tuple[pd.DataFrame | None, list[Any]]:
    """The rows of those sources that ``predict`` wrote, and the other sources."""
    tables, others = [], []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            found = [source if set(source) >= _MARKS else None]
        elif isinstance(source, str | PathLike):
            found = list(map(_table, paths := paths_of(source)))
            if any(own is not None for own in found):
                others += [path for path, own in zip(paths, found, strict=True) if own is None]
        else:
            found = [None]
        tables += (own := [table for table in found if table is not None])
        others += [] if own else [source]
    return (pd.concat(tables, ignore_index=True) if tables else None), others


def cases_of(table: pd.DataFrame) -> EnsembleData:
    """Its labels as cases, whose one member is the forecast's mean."""
    dates = timestamps(table["date"].to_numpy())
    extras = {n: table[n].to_numpy(float) for n in ("lead", "latitude", "longitude") if n in table}
    names_days = is_midnight(dates) and "T" not in str(table["date"].iloc[0])
    if "period_end" in table:
        start, end = (timestamps(table[name].to_numpy()) for name in ("period_start", "period_end"))
        extras[DURATION], names_days = (end - start) / HOUR, bool((end > dates).any())
        day_starts = (end - dates) / HOUR - 24
        if day_starts.any() and np.abs(day_starts).max() < 24:  # unlike times, and months
            extras[DAY_START] = day_starts
    return EnsembleData(
        table[["mean"]].to_numpy(float, copy=True),
        np.full(len(table), np.nan),
        dates,
        table["station"].fillna("").astype(str).to_numpy(object),
        ("mean",),
        (),
        extras=extras,
        names_days=names_days,
    )


def thresholds_of(table: pd.DataFrame) -> list[float]:
    """The amounts of which every row gives the chance."""
    named = (re.fullmatch(r"p_gt_([\d.]+)", name) for name in table.dropna(axis=1))
    return sorted({0.0, *(float(own[1]) for own in named if own)})


def scores_of(table: pd.DataFrame, obs: Floats, criteria: Criteria) -> dict[str, Floats]:
    """Those columns of ``score_cases`` that the table allows."""
    table = table.assign(p_gt_0=1 - table["p_dry"]).reindex(
        columns=["p_dry", "q0.5", "q0.9", *map(exceedance_column, criteria.thresholds)]
    )
    columns = {str(name): own.to_numpy(float) for name, own in table.items()}
    median, error = columns.pop("q0.5"), obs - columns.pop("q0.9")
    return columns | {"median": median, "quantile_score_90": error * (0.9 - (error < 0))}
