"""The one reader."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import GroupSpec, group_labels, resolve_groups
from bayes_emos.errors import WARNING, DataWarning, InputError
from bayes_emos.readers.blocks import ROW, SOURCE, Block, merged, place_names
from bayes_emos.readers.columns import listed
from bayes_emos.readers.formats import naming
from bayes_emos.readers.gauges import joined, places_of
from bayes_emos.readers.options import Limits, Reading, hours
from bayes_emos.readers.periods import over_periods
from bayes_emos.readers.plausibility import inspect
from bayes_emos.readers.sources import Source, forecast_block, gauge_block, opened

_DEFAULT_LIMITS = Limits()


def read(
    source: Source,
    *,
    members: str | None = None,
    groups: GroupSpec = None,
    obs_column: str | None = None,
    date_column: str | None = None,
    station_column: str | None = None,
    predictors: Sequence[str] = (),
    variable: str | None = None,
    units: str | None = None,
    obs: Source = None,
    obs_units: str | None = None,
    obs_shift: str | float = 0,
    accumulated: bool | None = None,
    period: str | float | None = None,
    leads: Sequence[float | str] | str | None = None,
    point: Sequence[float] | str | None = None,
    stations: Source = None,
    date_order: str | None = None,
    encoding: str | None = None,
    trust_units: bool = False,
    limits: Limits = _DEFAULT_LIMITS,
    quiet: bool = False,
) -> EnsembleData:
    """Read ensemble forecasts, and their observations, into mm. An ordinary file needs no option.

    Parameters
    ----------
    source
        A file, a folder or a glob pattern, a DataFrame, an xarray Dataset, or a list of these.
    members
        A glob pattern, or several with commas. By default every column with no other role.
    groups
        Exchangeable members: patterns such as ``"HRES;CTR;P*"``, lists of names, or
        ``"distinct"``. By default numbered members with one prefix form a group.
    obs_column, date_column, station_column
        Needed only where the column has none of the usual names.
    predictors
        Columns to keep for a model's ``predictors``.
    variable
        Which of several to read: a variable, a long table's column, a sheet or an R object.
    units, obs_units
        Such as ``"m"``, ``"0.01inch"`` or ``"mm/h"``. By default the file's, or else mm.
        Observations in the forecasts' table share their ``units``.
    obs, obs_shift
        A source of observations to join on time and place, and a duration to move their times by.
    accumulated
        Whether the forecasts are totals since the start of the run. By default they are taken not
        to be, and refused if they look it.
    period
        The length of the totals wanted, such as ``"24h"``. Shorter steps are summed.
    leads
        The lead times to keep, at the end of their periods: hours, or text such as ``"1d,2d"``.
    point, stations
        Where to read a grid: a latitude and longitude, or a table of stations with theirs. By
        default at the observations' stations, or else everywhere.
    date_order, encoding
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, and a codec's name, where the file does not tell.
    trust_units
        Accept forecasts and observations whose means differ more than tenfold.
    limits
        The most cases, members and GiB to take on.
    quiet
        Show no progress for a large table.

    Returns
    -------
    EnsembleData
        Its ``notes`` say what was guessed, converted or left out.

    Warns
    -----
    DataWarning
        If something looks wrong.
    """
    named = {"obs": obs_column, "date": date_column, "station": station_column}
    reading = Reading.of(
        members=members,
        columns=named | ({} if obs is None else {"obs": None}),
        predictors=predictors,
        variable=variable,
        units=units,
        obs_units=obs_units,
        accumulated=accumulated,
        period=period,
        leads=leads,
        date_order=date_order,
        encoding=encoding,
        limits=limits,
        quiet=quiet,
    )
    with ExitStack() as cleanup:
        gauges = None if obs is None else _gauges(obs, replace(reading, columns=named), cleanup)
        places = _places(point, stations, reading, cleanup)
        insist = places is not None
        places = places_of(gauges.data) if places is None and gauges else places
        blocks = []
        for name, content in opened(source, reading, cleanup):
            blocks.append(forecast_block(name, content, reading, places, insist=insist))
            limits.check(cases=sum(len(block.data) for block in blocks))
    block = over_periods(merged(blocks, reading), reading)
    with naming(block.sources[0] if len(block.sources) == 1 else ""):
        shift = hours(obs_shift, "--obs-shift")
        data = finished(
            block.data if gauges is None else joined(block, gauges, shift, reading), groups
        )
        inspect(data, reading, trust_units)
    sizes = (f" ({len(group)})" if len(group) > 1 else "" for group in data.groups)
    reading.note(
        "Groups of members: "
        f"{listed(list(map(str.__add__, group_labels(data.groups), sizes)), 20)}."
    )
    for text in reading.told():
        if text.startswith(WARNING):
            warnings.warn(text.removeprefix(WARNING), DataWarning, stacklevel=2)
    return replace(data, notes=reading.told())


def finished(data: EnsembleData, groups: GroupSpec = None) -> EnsembleData:
    """With its groups, and without the reader's own bookkeeping."""
    extras = {name: values for name, values in data.extras.items() if name not in (ROW, SOURCE)}
    return replace(data, groups=resolve_groups(data.members, groups), extras=extras, _source=None)


def _side_table(source: Source, reading: Reading, cleanup: ExitStack) -> Block:
    """A source that is no forecast. Of the named columns it need only have the observations'."""
    plain = replace(
        reading,
        members=None,
        predictors=(),
        variable=None,
        units=None,
        accumulated=False,
        period=None,
        leads=None,
    )
    blocks = []
    for name, content in opened(source, plain, cleanup, is_obs=True):
        there = getattr(content, "names", ())
        columns = {
            role: own for role, own in reading.columns.items() if role == "obs" or own in there
        }
        blocks.append(gauge_block(name, content, replace(plain, columns=columns)))
    return over_periods(merged(blocks, plain), plain)


def _gauges(source: Source, reading: Reading, cleanup: ExitStack) -> Block:
    block = _side_table(source, reading, cleanup)
    if np.isnan(block.data.obs).all():
        raise InputError(
            f"{block.sources[0] or 'obs'}: No observations were found. Name them with --obs-column."
        )
    return block


def read_history(source: Source, **options: Any) -> EnsembleData:
    """The observations of an archive or of a table of gauges, under the dates that it gives."""
    with ExitStack() as cleanup:
        return finished(_gauges(source, Reading.of(**options), cleanup).data)


def _places(
    point: Sequence[float] | str | None, stations: Source, reading: Reading, cleanup: ExitStack
) -> pd.DataFrame | None:
    """Those that the user asked for."""
    if stations is not None:
        places = places_of(_side_table(stations, replace(reading, columns={}), cleanup).data)
        if places is None or point is not None:
            raise InputError(
                "--stations needs a table with latitude and longitude, and no --point."
            )
        return places
    if point is None:
        return None
    try:
        latitude, longitude = np.array(
            point.split(",") if isinstance(point, str) else point, float
        )[:, None]
    except (IndexError, TypeError, ValueError):
        latitude = longitude = np.array([np.nan])
    if not (abs(latitude[0]) <= 90 and abs(longitude[0]) <= 360):
        raise InputError(
            f"--point is {point!r}. Give a latitude and a longitude, such as 51.1,-3.6."
        )
    return pd.DataFrame(
        {"latitude": latitude, "longitude": longitude}, place_names(latitude, longitude)
    )
