"""Files, DataFrames and datasets, opened and made into blocks of cases."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from bayes_emos.data.groups import matches
from bayes_emos.data.intervals import clock
from bayes_emos.data.predictors import is_wanted, may_be_wanted
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.blocks import Block
from bayes_emos.readers.file_names import with_labels_of_its_name
from bayes_emos.readers.formats.files import naming, paths_of, without_side_files
from bayes_emos.readers.formats.opening import Content, GribFile, open_file
from bayes_emos.readers.names import is_precipitation, role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import (
    in_calendar_months,
    issue_of_running_totals,
    refuse_running_totals,
)
from bayes_emos.readers.stamps import with_known_stamps
from bayes_emos.readers.tables import cases as tables
from bayes_emos.readers.tables.shaping import shaped
from bayes_emos.readers.tables.table import Table, frame_table
from bayes_emos.storage.parts import is_archive

if TYPE_CHECKING:
    import xarray as xr

    from bayes_emos.readers.fields.field import Field

type Source = Any  # a path or pattern, a DataFrame, a Dataset or DataArray; or a list of them


class Opened(NamedTuple):
    """A table or a field of which only the labels have been read, with the name of its file."""

    name: str
    content: "Table | Field"
    system: str = ""

    @property
    def is_grid(self) -> bool:
        """Whether it is a field on a grid."""
        return not isinstance(self.content, Table) and self.content.is_grid

    @property
    def is_grib(self) -> bool:
        """Whether it was gathered from GRIB messages."""
        content = self.content
        return not isinstance(content, Table) and content.dataset.attrs.get("format") == "GRIB"

    @property
    def is_mapped_grid(self) -> bool:
        """Whether it is a grid whose points have a latitude and a longitude."""
        return self.is_grid and "latitude" in getattr(self.content, "axes", ())


def _parts(source: Source, reading: Reading) -> Iterator[Any]:
    """Each path, DataFrame and dataset."""
    xarray = sys.modules.get("xarray")
    if isinstance(source, list | tuple) and source:
        for each in source:
            yield from _parts(each, reading)
    elif is_archive(source):
        raise InputError(f"{source} is an archive folder, and files are needed here. Name those.")
    elif isinstance(source, str | PathLike):
        yield from paths_of(source, reading)
    elif xarray and isinstance(source, xarray.DataArray):
        yield source.to_dataset(name=source.name or "precipitation")
    elif isinstance(source, pd.DataFrame) or (xarray and isinstance(source, xarray.Dataset)):
        yield source
    else:
        raise InputError(
            "Give a path, a DataFrame or an xarray Dataset. For arrays, use "
            "EnsembleData.from_arrays."
        )


def _contents(
    source: Source, reading: Reading, cleanup: ExitStack
) -> Iterator[tuple[str, Content]]:
    parts = list(_parts(source, reading))
    wanted = set(without_side_files([own for own in parts if isinstance(own, Path)], reading))
    for part in parts:
        if not isinstance(part, Path):
            yield "", frame_table(part) if isinstance(part, pd.DataFrame) else part
        elif part in wanted:
            with naming(part):
                found = open_file(part, reading, cleanup)
            yield from found


def _predictors_in(dataset: "xr.Dataset", reading: Reading) -> list[str]:
    """The variables that cannot be the rain, since they are asked for as something else."""
    names = map(str, dataset.data_vars)
    return [n for n in names if may_be_wanted(n, reading.predictors) and not is_precipitation(n)]


def _precipitation(
    dataset: "xr.Dataset", wanted: str | None, reading: Reading, is_obs: bool
) -> "Table | Field | None":
    from bayes_emos.readers.fields import shaping
    from bayes_emos.readers.fields.cases import with_issue_time
    from bayes_emos.readers.fields.decoding import decoded
    from bayes_emos.readers.fields.field import Field, variable_of

    signs = shaping.signs_of(dataset)
    reading = reading.for_file(reading.source_of(signs, is_obs=is_obs), signs.names, is_obs=is_obs)
    wanted = wanted or (reading.columns.get("obs") if is_obs else reading.variable)
    dataset = shaping.shaped(dataset, reading)
    is_free = wanted or not reading.predictors
    candidates = dataset if is_free else dataset.drop_vars(_predictors_in(dataset, reading))
    array = variable_of(candidates, wanted, "--obs-column" if is_obs else "--variable")
    if array is None:
        return None
    if array.name == "obs" and not (is_obs or wanted):  # a variable per member, as from a table
        reading.limits.check(size=dataset.nbytes)
        amounts = {n: own for n, own in dataset.data_vars.items() if own.dtype.kind == "f"}
        plain = {
            n: own.copy(data=decoded(own, own.to_numpy(), reading)) for n, own in amounts.items()
        }
        return frame_table(dataset.assign(plain).to_dataframe())
    field = Field.of(dataset, array, reading)
    return field if is_obs else with_issue_time(field, reading)


def _plain_table(table: Table, reading: Reading, is_obs: bool) -> Table:
    known = reading.source_of(table.signs, is_obs=is_obs)
    return shaped(table, reading.for_file(known, table.names, is_obs=is_obs), is_obs=is_obs)


def _refuse_calibrated_forecasts(content: "Table | xr.Dataset") -> None:
    """The columns that ``predict`` writes would pass for members."""
    if {"p_dry", "mean"} <= set(content.names if isinstance(content, Table) else content.data_vars):
        raise InputError(
            "This holds the forecasts that `bayes-emos predict` wrote, and no ensemble. Score them "
            "with `bayes-emos verify`."
        )


def _with_predictors_of_other_files(
    contents: list[tuple[str, Any]], asked: dict[int, str | None], reading: Reading
) -> list[tuple[str, Any]]:
    """Many services have a file for each variable. Those without rain lend theirs to the others."""
    if sum(not isinstance(own, Table) for _, own in contents) < 2:
        return contents
    from bayes_emos.readers.fields.predictors import with_variables_of

    datasets = {i: own for i, (_, own) in enumerate(contents) if not isinstance(own, Table)}
    others = [
        own
        for i, own in datasets.items()
        if _precipitation(own, asked[i], reading.anew(), is_obs=False) is None
    ]
    lent = {i: with_variables_of(own, others, reading.predictors) for i, own in datasets.items()}
    return [(name, lent.get(i, own)) for i, (name, own) in enumerate(contents)]


def opened(
    source: Source, reading: Reading, cleanup: ExitStack, *, is_obs: bool = False
) -> list[Opened]:
    """Each table or field in the source."""
    wanted = (
        (reading.columns.get("obs") or reading.roles.get("obs")) if is_obs else reading.variable
    )
    option = "--obs-column" if is_obs else "--variable"
    contents: list[tuple[str, Any]] = list(_contents(source, reading, cleanup))
    asked: dict[int, str | None] = dict.fromkeys(range(len(contents)), wanted)
    if gribs := [own for _, own in contents if isinstance(own, GribFile)]:
        from bayes_emos.readers.formats.grib import grib_datasets

        contents = [entry for entry in contents if not isinstance(entry[1], GribFile)]
        name = gribs[0].name + f" and {len(gribs) - 1:,} more" * (len(gribs) > 1)
        for dataset in grib_datasets(gribs, wanted, reading, option):
            asked[len(contents)] = str(next(iter(dataset.data_vars)))
            contents.append((name, dataset))
    if reading.predictors:
        contents = _with_predictors_of_other_files(contents, asked, reading)
    found, without = [], {}
    for i, (name, content) in enumerate(contents):
        with naming(name):
            if not (is_obs or wanted or reading.members):
                _refuse_calibrated_forecasts(content)
            own = (
                _plain_table(content, reading, is_obs)
                if isinstance(content, Table)
                else _precipitation(content, asked[i], reading, is_obs)
            )
        if own is None:
            without[name] = list(content.data_vars)
        else:
            found.append(Opened(name, own))
    if not found and without:
        name, variables = next(iter(without.items()))
        with naming(name):
            raise InputError(
                f"No precipitation was found among: {listed(variables)}. Name it with {option}."
            )
    if not found:
        raise InputError(f"{source}: There are no rows. Give a file with some cases.")
    reading.name("Files without precipitation", without.keys() - {own.name for own in found})
    return found


def _at(source: Opened, places: pd.DataFrame | None, reading: Reading, insist: bool) -> Any:
    if places is None or isinstance(source.content, Table) or not (insist or source.is_mapped_grid):
        return source.content
    from bayes_emos.readers.fields.places import at_places

    return at_places(source.content, places, reading)


def _with_columns(reading: Reading, table: Table) -> Reading:
    """With the names of the table's predictors. A pattern takes no label and no chosen member."""
    taken = {*reading.columns.values(), reading.variable}

    def is_free(name: str) -> bool:
        return not (role_of(name) or name in taken or matches(name, reading.members or ""))

    wanted = reading.predictors
    names = [n for n in table.names if n in wanted or (is_wanted(n, wanted) and is_free(n))]
    return replace(reading, predictors=names)


def _as_known(block: Block, source: Opened, reading: Reading) -> Block:
    """With what its file's name and its source say. GRIB files were named as they were gathered."""
    if not source.is_grib:
        block = with_labels_of_its_name(block, source.name, reading)
    if not isinstance(source.content, Table) and source.content.has_time_bounds:
        reading = replace(reading, times_are_starts=False)
    return with_known_stamps(block, reading)


def forecast_block(
    source: Opened, reading: Reading, places: pd.DataFrame | None = None, *, insist: bool = False
) -> Block:
    """The cases. A grid is read at the ``places``; with ``insist``, any other field is too."""
    reading = reading.for_file(source.content.known, source.content.names, is_obs=False)
    with naming(source.name):
        content = _at(source, places, reading, insist)
        if isinstance(content, Table):
            block = tables.forecast_block(content, _with_columns(reading, content))
        else:
            from bayes_emos.readers.fields import cases as fields

            block = replace(
                fields.forecast_block(content, reading), is_summary=content.is_summary(source.name)
            )
        block = _as_known(replace(block, sources=(source.name,)), source, reading)
        refuse_running_totals(block, reading)
        block = in_calendar_months(block, reading)
        if reading.accumulated and not block.data.lead_times:
            times, values = clock(block.data), block.data.forecasts
            issue = issue_of_running_totals(times, values[times == times.min()], reading)
            block = block.with_extra("lead", times - issue)
    return block


def gauge_block(source: Opened, reading: Reading, places: pd.DataFrame | None = None) -> Block:
    """The observations, those of a grid at the ``places``; or just a table's stations."""
    reading = reading.for_file(source.content.known, source.content.names, is_obs=True)
    with naming(source.name):
        content = _at(source, places, reading, insist=False)
        if isinstance(content, Table):
            block = tables.gauge_block(content, reading)
        else:
            from bayes_emos.readers.fields import cases as fields

            block = fields.gauge_block(content, reading)
        return _as_known(replace(block, sources=(source.name,)), source, reading)
