"""Forecasts to a file of the kind that its ending names."""

from os import PathLike
from pathlib import Path

import pandas as pd

from bayes_emos.errors import InputError
from bayes_emos.forecasts.forecast import Forecast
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
    """Write a forecast as CSV, Parquet, CF NetCDF or Zarr.

    Parameters
    ----------
    table
        From :func:`forecast_table`; or a :class:`Forecast`, which gets the default columns.
    path
        Its ending chooses the format: ``.csv``, ``.parquet``, ``.nc`` or ``.zarr``.

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> be.write_forecast(be.forecast_table(be.fit(data, "csg:crps"), data), "forecast.csv")
    >>> Path("forecast.csv").read_text().splitlines()[0]
    'date,station,p_dry,mean,q0.1,q0.5,q0.9,p_gt_0,p_gt_5'
    """
    if isinstance(table, Forecast):
        table = table.to_dataframe()
    if not isinstance(table, pd.DataFrame):
        raise InputError("Give the table of forecast_table, or a forecast, and then the path.")
    if (ending := ending_of(path)) == ".csv":
        write_csv(table, path)
    elif ending == ".parquet":
        write_atomically(path, table.to_parquet(index=False))
    else:
        from bayes_emos.forecasts.dataset import at_stations
        from bayes_emos.storage.slabs import write_slabs

        write_slabs(path, [at_stations(table)])
