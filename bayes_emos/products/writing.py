"""Forecasts to a file of the kind that its ending names."""

from os import PathLike
from pathlib import Path

import pandas as pd

from bayes_emos.distributions.forecast import Forecast
from bayes_emos.errors import InputError
from bayes_emos.storage.atomic import write_atomically
from bayes_emos.storage.tables import write_csv

TABLES, ARRAYS = (".csv", ".parquet"), (".nc", ".zarr")


def ending_of(path: str | PathLike[str]) -> str:
    """The ending, if forecasts can be written with it."""
    if (ending := Path(path).suffix.lower()) not in TABLES + ARRAYS:
        raise InputError(
            f"End the name {path} in one of {', '.join(TABLES + ARRAYS)} to choose its format."
        )
    return ending


def write_forecast(table: pd.DataFrame | Forecast, path: str | PathLike[str]) -> None:
    """Write a :func:`forecast_table` as CSV, Parquet, CF NetCDF or Zarr, by the ending."""
    if isinstance(table, Forecast):
        table = table.to_dataframe()
    if not isinstance(table, pd.DataFrame):
        raise InputError("Give the table of forecast_table, or a forecast, and then the path.")
    if (ending := ending_of(path)) == ".csv":
        write_csv(table, path)
    elif ending == ".parquet":
        write_atomically(path, table.to_parquet(index=False))
    else:
        from bayes_emos.products.labelled import at_stations
        from bayes_emos.storage.slabs import write_slabs

        write_slabs(path, [at_stations(table)])
