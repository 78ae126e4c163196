"""The one reader."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.dates import Date
from bayes_emos.data.ensemble import EnsembleData, with_durations, with_record
from bayes_emos.data.groups import GroupSpec, group_labels, resolve_groups
from bayes_emos.data.summarised import is_summarised
from bayes_emos.errors import WARNING, DataWarning, InputError, listed, warn
from bayes_emos.readers.archived import Tables
from bayes_emos.readers.blocks import ROW, SOURCE, Block, block_of, merged
from bayes_emos.readers.file_names import labels_in, told_apart
from bayes_emos.readers.formats.files import naming
from bayes_emos.readers.gauges import day_ends_of, places_of, timed_readings
from bayes_emos.readers.joining import as_record, joined
from bayes_emos.readers.known import built_in
from bayes_emos.readers.locating import at_listed_stations, place_of, station_list
from bayes_emos.readers.options import Limits, Reading
from bayes_emos.readers.plausibility import inspect
from bayes_emos.readers.remembered import as_flags, as_list, chosen, load_options, with_remembered
from bayes_emos.readers.sources import Opened, Source, forecast_block, gauge_block, opened
from bayes_emos.readers.systems import blended, in_its_system, split_systems
from bayes_emos.readers.tables.table import Table
from bayes_emos.storage.parts import ALL_TIME, Snapshot, Span, is_archive
from bayes_emos.storage.plain import as_plain

_DEFAULT_LIMITS = Limits()


def read(
    source: Source,
    *,
    members: str | None = None,
    groups: GroupSpec = None,
    obs_column: str | None = None,
    date_column: str | None = None,
    station_column: str | None = None,
    predictors: Sequence[str] | str = (),
    upgrades: Sequence[Date] | Date = (),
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
    known_source: Sequence[str | Path] | str | Path = (),
    roles: Mapping[str, str] | Sequence[str] = (),
    where: Mapping[str, Any] | Sequence[str] = (),
    from_name: str | None = None,
    trust_units: bool = False,
    limits: Limits = _DEFAULT_LIMITS,
    quiet: bool = False,
) -> EnsembleData:
    """Read ensemble forecasts, and their observations, into mm. An ordinary file needs no option.

    Parameters
    ----------
    source
        A file, a folder or a glob pattern, a DataFrame, an xarray Dataset, or a list of these. The
        folder of an :class:`Archive` brings the options that it remembers. A dict names several
        forecast systems to blend, as in ``{"ec": "ec.grib", "uk": "uk.csv"}``, whose members become
        ``ec:P1`` and so on. A system with options of its own is given as
        ``{"source": "uk.csv", "units": "inch"}``.
    members
        A glob pattern, or several with commas. By default every column with no other role.
    groups
        Exchangeable members: patterns such as ``"HRES;CTR;P*"``, lists of names, or
        ``"distinct"``. By default numbered members with one prefix form a group.
    obs_column, date_column, station_column
        Needed only where the column has none of the usual names. Each applies to whichever files
        have that column.
    predictors
        Further columns or variables to keep for a model's ``predictors``, by name or glob pattern.
        A variable with members gives their mean under its own name, and ``NAME_spread``. One with
        levels gives a predictor for each, such as ``t850``.
    upgrades
        The dates from which runs were made by a new version of the forecast model.
    variable
        Which of several to read: a variable, a long table's column, a sheet or an R object.
    units, obs_units
        Such as ``"m"``, ``"0.01inch"`` or ``"mm/h"``. By default the file's, or else mm.
        Observations in the forecasts' table share their ``units``.
    obs, obs_shift
        A source of observations to join on time and place, and a duration to move their times by.
        Observations in ``source`` are kept wherever ``obs`` has none.
    accumulated
        Whether the forecasts are totals since the start of the run, where their files do not state
        their periods. By default they are taken not to be, and refused if they look it.
    period
        The length of the totals wanted, such as ``"24h"`` or ``"month"``. They are made from the
        steps at hand.
    leads
        The lead times to keep, at the end of their periods: hours, or text such as ``"1d,2d"``.
    point, stations
        Where to read a grid: a latitude and longitude, or a table of stations with theirs. By
        default at the observations' stations, or else everywhere. Forecasts at stations take any
        coordinates and heights that they lack from ``stations``, or else from ``obs``.
    date_order, encoding
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, and a codec's name, where the file does not tell.
    known_source
        The service that the files are from, where it is not recognised: a name such as ``"gsod"``,
        or a TOML file that describes one. ``"none"`` takes no file as that of a known source.
    roles
        What some columns or dimensions are, as in ``{"member": "sample", "lead_days": "day"}``.
    where
        The rows or coordinates to keep, as in ``{"element": "PRCP"}`` or ``["quality!=bad"]``.
    from_name
        What the files' names tell, as in ``"{station}.csv"``. A pattern may also have ``{member}``,
        ``{run}``, ``{lead}`` and ``*``.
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

    Examples
    --------
    >>> be.simulate(days=10, members=3).to_dataframe().to_csv("archive.csv", index=False)
    >>> data = be.read("archive.csv")
    >>> len(data), data.groups
    (60, (('CTR',), ('P1', 'P2')))
    """
    return read_cases(**locals())


def parts_of(source: Source) -> list[Any]:
    """A source as a list. An empty list is kept as a part, so that opening it is refused."""
    return list(source) if isinstance(source, list | tuple) and source else [source]


def archive_among(source: Source) -> tuple[Path | None, list[Any]]:
    """The archive folder that a source names, if any; and its other files, tables and datasets."""
    parts = parts_of(source)
    folders = list(dict.fromkeys(Path(own) for own in parts if is_archive(own)))
    if folders[1:]:
        raise InputError(f"These are several archive folders: {listed(folders)}. Give one.")
    others = [own for own in parts if not is_archive(own)]
    return (folders[0] if folders else None), others


def read_cases(
    source: Source,
    *,
    obs: Source = None,
    point: Sequence[float] | str | None = None,
    stations: Source = None,
    span: Span = ALL_TIME,
    known_places: pd.DataFrame | None = None,
    **options: Any,
) -> EnsembleData:
    """As :func:`read`. The ``options`` are those of a :class:`Reading`, which has more.

    Of an archive folder it reads what the dates in ``span`` need, and maybe some more. A grid is
    read at the ``known_places``, unless something else says where.
    """
    folder, files = archive_among(source)
    options = with_system_options(files, options)
    given, stored = chosen(options), load_options(folder) if folder else {}
    options |= with_remembered(given, stored) if folder else {}
    reading = Reading.of(**options)
    forecasts: list[Block] = []
    gauges: list[list[Block]] = []
    if folder:
        tables = Tables.of(Snapshot(folder, reading.warn), span, reading)
        forecasts = tables.forecast_blocks(reading, given.get("members"))
        gauges, known_places = [tables.gauge_blocks()], tables.known_places()
        if not files:
            _check_archive_alone(folder, forecasts, given, point or stations, reading)
    own, theirs = blocks_of(files or None, obs, point, stations, reading, known_places, forecasts)
    data = cases_from(forecasts + own, [*gauges, theirs], reading)
    if folder:
        data = with_record(data, cache(partial(_archive_record, folder, data, reading.obs_shift)))
    for text in reading.told():
        if text.startswith(WARNING):
            warn(text.removeprefix(WARNING), DataWarning, stacklevel=3)
    where = {"point": as_plain(point), "at_stations": folder is not None or stations is not None}
    advice = {"spare": list(reading.spare)[:200], "advised": reading.advised}
    return with_options(data, options, stored, **where, **advice)


def with_options(
    data: EnsembleData, options: dict[str, Any], stored: dict[str, Any], **more: Any
) -> EnsembleData:
    """With what a fit remembers of how the cases were read. An archive has ``stored`` options."""
    more["archive_predictors"] = as_list(stored.get("predictors", ()))
    return replace(data, reading=chosen(options) | {k: v for k, v in more.items() if v})


def with_system_options(files: list[Any], options: dict[str, Any]) -> dict[str, Any]:
    """With the options that the systems in a source bring, before any that are remembered."""
    own = {name: chosen(given) for name, given in split_systems(files)[1].items()}
    merged = with_remembered({"systems": own}, {"systems": options.get("systems") or {}})
    return options | {"systems": merged["systems"]}


def _check_archive_alone(
    folder: Path, forecasts: list[Block], given: dict[str, Any], places: Any, reading: Reading
) -> None:
    if not forecasts:
        damage = [own.removeprefix(WARNING) for own in reading.notes if own.startswith(WARNING)]
        advice = f"Choose other dates, or add some with `bayes-emos add {folder} DATA`."
        raise InputError(f"{folder} holds no forecasts to read. {damage[0] if damage else advice}")
    if places is not None:
        raise InputError(
            f"--point and --stations read a grid, and {folder} is an archive. Leave them out."
        )
    if idle := {name: own for name, own in given.items() if name in ("units", "variable")}:
        reading.warn(f"An archive holds rain in mm, so this has no effect: {as_flags(idle)}.")


def cases_from(
    forecasts: list[Block], gauges: Sequence[list[Block]], reading: Reading
) -> EnsembleData:
    """Make the totals, and join each set of gauges in turn, so that a later one goes first."""
    return observed_cases(totals_for(forecasts, gauges, reading), gauges, reading)


def totals_for(forecasts: list[Block], gauges: Sequence[list[Block]], reading: Reading) -> Block:
    """The forecasts over the wanted periods, which end when the gauges' days do."""
    day_ends = day_ends_of([block for own in gauges for block in own], reading.obs_shift)
    return blended(forecasts, replace(reading, has_gauges=any(gauges), day_ends=day_ends))


def observed_cases(block: Block, gauges: Sequence[list[Block]], reading: Reading) -> EnsembleData:
    """The cases with their observations and the notes of their reading."""
    reading = replace(reading, has_gauges=any(gauges))
    readings, data = [_observed(own, reading) for own in gauges if own], block.data
    with naming(block.sources[0] if len(block.sources) == 1 else ""):
        for own in readings:
            data = joined(data, own, reading)
        inspect(data := finished(data, reading.groups), reading)
    sizes = (f" ({len(group)})" if len(group) > 1 else "" for group in data.groups)
    reading.note(
        "Groups of members: "
        f"{listed(list(map(str.__add__, group_labels(data.groups), sizes)), 20)}."
    )
    files = list(dict.fromkeys(Path(name).name for name in block.sources if name))
    return replace(data, notes=reading.told(), name=listed(files, 1))


def finished(data: EnsembleData, groups: GroupSpec = None) -> EnsembleData:
    """With its groups, and without the reader's own bookkeeping."""
    extras = {name: values for name, values in data.extras.items() if name not in (ROW, SOURCE)}
    resolved = data.groups if is_summarised(data) else resolve_groups(data.members, groups)
    return replace(data, groups=resolved, extras=extras, _source=None)


def _for_gauges(reading: Reading) -> Reading:
    """Without the options that are for forecasts."""
    names = ("members", "variable", "units", "period", "leads", "trained")
    blank: dict[str, Any] = dict.fromkeys(names)
    return replace(reading, predictors=(), accumulated=False, in_months=False, **blank)


def _require_columns(sources: list[Opened], reading: Reading) -> None:
    """Some file must have each column that the user names."""
    names = list(dict.fromkeys(name for own in sources for name in own.content.names))
    for role, name in reading.columns.items():
        if name is not None and name not in names and f"{role}_column" not in reading.remembered:
            text = f"There is no column {name!r}. Give --{role}-column one of: {listed(names, 40)}."
            if any(isinstance(own.content, Table) for own in sources):
                with naming(sources[0].name if len(sources) == 1 else ""):
                    raise InputError(text)
            reading.warn(text)
    unmet = [own.name for own in reading.where if not own.among(names)]
    asked = {"role": reading.roles.values(), "where": unmet}
    for flag, wanted in asked.items():
        if absent := [name for name in wanted if name not in (*names, *reading.remembered)]:
            raise InputError(
                f"No file has a column or dimension {absent[0]!r}. Give --{flag} one of: "
                f"{listed(names, 40)}."
            )
    own_sources = {own.name for own in reading.known_source} - built_in().keys()
    is_idle = own_sources and own_sources.isdisjoint(own.content.known.name for own in sources)
    if is_idle and "known_source" not in reading.remembered:
        reading.warn(f"No file is recognised as {listed(sorted(own_sources))}. Check `recognise`.")
    pattern = None if "from_name" in reading.remembered else reading.from_name
    if pattern and not any(own.is_grib or labels_in(own.name, pattern) for own in sources):
        raise InputError(
            f"No file's name is like {pattern!r}. Give --from-name a pattern for names such as "
            f"{Path(sources[0].name).name!r}."
        )


def _observed(gauges: list[Block], reading: Reading) -> Block:
    block = merged(gauges, reading)
    if np.isnan(block.data.obs).all():
        raise InputError(
            f"{block.sources[0] or 'obs'}: No observations were found. Name them with --obs-column."
        )
    return block


def _forecasts(
    sources: list[Opened], reading: Reading, places: pd.DataFrame | None, insist: bool
) -> list[Block]:
    blocks, cases = [], 0
    for own in sources:
        block = forecast_block(own, reading.of_system(own.system), places, insist=insist)
        blocks.append(in_its_system(block, own.system))
        reading.limits.check(cases=(cases := cases + len(blocks[-1].data)))
    return told_apart(blocks, reading)


def _gauges(sources: list[Opened], reading: Reading, places: pd.DataFrame | None) -> list[Block]:
    return told_apart([gauge_block(own, reading, places) for own in sources], reading)


def _places_of(blocks: list[Block], others: pd.DataFrame | None = None) -> pd.DataFrame | None:
    found = [own for own in (*(places_of(b.data) for b in blocks), others) if own is not None]
    return pd.concat(found).groupby(level=0, sort=False).first() if found else None


def _opened_gauges(
    source: Source, reading: Reading, cleanup: ExitStack
) -> tuple[list[Block], list[Opened]]:
    """The readings of any archive folder in the source, and its files."""
    folder, files = archive_among(source)
    stored = []
    if folder:
        tables = Tables.of_gauges(Snapshot(folder, reading.warn))
        if not (stored := tables.gauge_blocks(paired=True)):
            raise InputError(f"{folder} holds no readings. Add some with `bayes-emos add`.")
    return stored, opened(files, reading, cleanup, is_obs=True) if files else []


def _opened_systems(
    source: Source, reading: Reading, cleanup: ExitStack
) -> tuple[list[Opened], list[Block]]:
    """The files of forecasts, each with its system; and any cases that have been read already."""
    found: list[Opened] = []
    ready: list[Block] = []
    parts = [] if source is None else parts_of(source)
    for name, own in split_systems(parts)[0].items():
        ready += [in_its_system(block_of(d), name) for d in own if isinstance(d, EnsembleData)]
        if files := [part for part in own if not isinstance(part, EnsembleData)]:
            each = opened(files if files[1:] else files[0], reading.of_system(name), cleanup)
            found += [part._replace(system=name) for part in each]
    return found, ready


def _asked_places(
    point: Any, listing: list[Opened], forecasts: list[Opened], reading: Reading
) -> tuple[pd.DataFrame | None, EnsembleData | None]:
    """Where the user wants a grid to be read, and any list of stations that says so."""
    if listing and point is not None:
        raise InputError("--point and --stations both say where to read a grid. Give one of them.")
    if listing:
        stations = station_list([gauge_block(own, reading) for own in listing], reading)
        return places_of(stations), stations
    if point is None:
        return None, None
    place = place_of(point)
    if tables := [own.name for own in forecasts if isinstance(own.content, Table)]:
        with naming(tables[0]):
            raise InputError(
                "--point reads a grid, and this is a table. Leave it out, or pick a station with "
                "--where."
            )
    return place, None


def blocks_of(
    source: Source,
    obs: Source,
    point: Any,
    stations: Source,
    reading: Reading,
    known_places: pd.DataFrame | None = None,
    stored: Sequence[Block] = (),
) -> tuple[list[Block], list[Block]]:
    """A block for each file of forecasts, and for each of gauges.

    Whichever is a grid is read at the places of the other, or of the ``stored`` forecasts.
    """
    plain = _for_gauges(reading)
    with ExitStack() as cleanup:
        own, ready = _opened_systems(source, reading, cleanup)
        gauges, theirs = ([], []) if obs is None else _opened_gauges(obs, plain, cleanup)
        listing = (
            []
            if stations is None
            else opened(stations, replace(plain, columns={}, where=()), cleanup, is_obs=True)
        )
        if own or theirs:
            _require_columns(own + theirs + listing, reading)
        asked, listed_stations = _asked_places(point, listing, own, plain)
        reading = replace(reading, has_gauges=obs is not None)
        if theirs and all(len(each.content.names) < 4 for each in own):
            # A lone forecast may have the same name as the observations.
            reading = replace(reading, columns=reading.columns | {"obs": None})
        if asked is None and any(each.is_grid for each in own):
            gauges += _gauges(theirs, plain, known_places)
            if gauges or known_places is not None or not any(each.system for each in own):
                places = _places_of(gauges, known_places)
            else:  # a system on a grid is read at the stations of the others
                tables = [each for each in own if not each.is_grid]
                ready += _forecasts(tables, reading, None, False)
                own, places = [each for each in own if each.is_grid], _places_of(ready)
            return ready + _forecasts(own, reading, places, False), gauges
        forecasts = ready + _forecasts(own, reading, asked, asked is not None)
        if listed_stations is not None:
            forecasts = at_listed_stations(forecasts, listed_stations, reading)
        if theirs:
            places = _places_of([*stored, *forecasts], known_places if asked is None else asked)
            gauges += _gauges(theirs, plain, places)
        return forecasts, gauges


def columns_of(source: Source, **options: Any) -> set[str]:
    """The names of the columns or variables in any of a source's files."""
    with ExitStack() as cleanup:
        files = archive_among(source)[1]
        found = _opened_systems(files or None, Reading.of(**options), cleanup)[0]
        return {name for own in found for name in own.content.names}


def read_history(source: Source, forecasts: EnsembleData, **options: Any) -> EnsembleData:
    """The observations of an archive or of gauges, with their periods, to go with the forecasts."""
    reading = _for_gauges(Reading.of(**options))
    with ExitStack() as cleanup:
        stored, files = _opened_gauges(source, reading, cleanup)
        blocks = _gauges(files, reading, places_of(forecasts))
    block = _observed(stored + blocks, reading)
    with naming(block.sources[0]):
        data = timed_readings(block, forecasts, reading)
    data = as_record(with_durations(data, data.durations), forecasts, reading)
    return replace(finished(data), notes=reading.told())


def _archive_record(folder: Path, cases: EnsembleData, shift: float) -> EnsembleData:
    """All the readings of an archive folder, which may have none yet."""
    if not Snapshot(folder, lambda _: None).parts("readings"):
        return cases[:0]
    return read_history(folder, cases, obs_shift=shift)
