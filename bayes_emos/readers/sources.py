"""Files, DataFrames and datasets, opened and made into blocks of cases."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import Block
from bayes_emos.readers.columns import forecast_columns, gauge_columns, listed
from bayes_emos.readers.formats import naming, open_file, paths_of
from bayes_emos.readers.gauges import one_column
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import refuse_running_totals, with_first_step_as_lead
from bayes_emos.readers.tables import Table, frame_table
from bayes_emos.readers.tabular import table_block

if TYPE_CHECKING:
    from bayes_emos.readers.fields import Field

type Source = Any  # a path or pattern, a DataFrame, a Dataset or DataArray; or a list of them


def _fields(datasets: Sequence[Any], reading: Reading, is_obs: bool) -> "list[Table | Field]":
    from bayes_emos.readers.fields import Field, variable_of

    wanted, option = (
        (reading.columns.get("obs"), "--obs-column") if is_obs else (reading.variable, "--variable")
    )
    arrays = [(dataset, variable_of(dataset, wanted, option)) for dataset in datasets]
    fields = [Field.of(dataset, array, reading) for dataset, array in arrays if array is not None]
    names = [str(name) for dataset in datasets for name in dataset.data_vars]
    if not is_obs and not wanted and len(datasets) == 1 and "obs" in [f.array.name for f in fields]:
        reading.limits.check(size=datasets[0].nbytes)  # a variable per member, as from a wide table
        return [frame_table(datasets[0].to_dataframe())]
    if not fields:
        raise InputError(
            f"No precipitation was found among: {listed(names)}. Name it with {option}."
        )
    return list(fields)


def opened(
    source: Source, reading: Reading, cleanup: ExitStack, *, is_obs: bool = False
) -> "Iterator[tuple[str, Table | Field]]":
    """Each table or field in the source, with the name of its file."""
    xarray = sys.modules.get("xarray")
    if isinstance(source, list | tuple) and source:
        for each in source:
            yield from opened(each, reading, cleanup, is_obs=is_obs)
    elif isinstance(source, pd.DataFrame):
        yield "", frame_table(source)
    elif xarray and isinstance(source, xarray.Dataset | xarray.DataArray):
        dataset = (
            source
            if isinstance(source, xarray.Dataset)
            else source.to_dataset(name=source.name or "precipitation")
        )
        yield from (("", content) for content in _fields([dataset], reading, is_obs))
    elif isinstance(source, str | PathLike):
        for path in paths_of(source):
            with naming(path):
                contents: Any = open_file(path, reading, cleanup)
                if not contents or not isinstance(contents[0], Table):
                    contents = _fields(contents, reading, is_obs)
            yield from ((str(path), content) for content in contents)
    else:
        raise InputError(
            "Give a path, a DataFrame or an xarray Dataset. For arrays, use "
            "EnsembleData.from_arrays."
        )


def forecast_block(
    name: str,
    content: "Table | Field",
    reading: Reading,
    places: pd.DataFrame | None = None,
    *,
    insist: bool = False,
) -> Block:
    """The cases. A grid is read at the ``places``; with ``insist``, nothing else will do."""
    with naming(name):
        if isinstance(content, Table):
            if insist:
                raise InputError(
                    "--point and --stations read a grid, and this is a table. Leave them out."
                )
            block = table_block(content, forecast_columns(content.names, reading), reading)
        else:
            from bayes_emos.readers.fields import at_places
            from bayes_emos.readers.gridded import field_block

            if places is not None and (insist or (content.is_grid and "latitude" in content.axes)):
                content = at_places(content, places, reading)
            block = field_block(content, reading)
        refuse_running_totals(block, reading)
        return with_first_step_as_lead(replace(block, sources=(name,)), reading)


def gauge_block(name: str, content: "Table | Field", reading: Reading) -> Block:
    """The observations of a table or field; or just its stations, if it has none."""
    with naming(name):
        if isinstance(content, Table):
            block = one_column(table_block(content, gauge_columns(content.names, reading), reading))
        else:
            from bayes_emos.readers.gridded import field_block

            block = field_block(content, reading, is_obs=True)
    return replace(block, sources=(name,))
