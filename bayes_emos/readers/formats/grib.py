"""The precipitation in any number of GRIB files, as datasets that decode a message on demand."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from bayes_emos.arrays import Floats
from bayes_emos.data.intervals import HOUR, PACKING_ERROR
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.fields.predictors import OWN_MEMBERS, is_asked_for
from bayes_emos.readers.file_names import is_a_series, labels_in, varying_parts
from bayes_emos.readers.formats.files import naming
from bayes_emos.readers.formats.grib_messages import Keys, Message, messages_of
from bayes_emos.readers.formats.opening import GribFile
from bayes_emos.readers.options import Reading
from bayes_emos.readers.units import parse_unit

_TOTALS = ("tp", "tprate", "prate")  # ecCodes' names, the most direct first
_WMO_TOTALS = {8: ("tp", "kg m-2"), 52: ("tprate", "kg m-2 s-1"), 7: ("prate", "kg m-2 s-1")}
_SUMMARY_KEYS = ("derivedForecast", "probabilityType", "percentileValue")
_SUMMARY_TYPES = ("em", "es", "ep", "cm", "cs")


class Step(NamedTuple):
    """A run's issue, and the hours of it that a message covers. ``start`` is None if not stated."""

    issue: np.datetime64
    start: float | None
    end: float


@dataclass(frozen=True)
class Record:
    """What a message's keys say."""

    file: str
    message: Message
    name: str
    unit: str
    grid: str
    step: Step
    centre: str
    number: int | None
    perturbation: int | None
    is_summary: bool
    label: str  # the name, with any pressure level
    file_label: str = ""  # the member that its file's name stands for

    @property
    def slot(self) -> tuple:
        """What the members of one step in one file have in common."""
        return self.file, self.grid, self.centre, self.step

    def __str__(self) -> str:
        return f"message {self.message.number} of {self.file}"


def _name_and_unit(keys: Keys, message: Message) -> tuple[str, str]:
    """By ecCodes' tables, or by the WMO's numbers where those do not know the centre's usage."""
    name, unit = keys.get("cfVarName", str), keys.get("units", str)
    if message.parameter[0] == 2 and message.parameter[2:4] == (0, 1) and name == "unknown":
        name, unit = _WMO_TOTALS.get(message.parameter[4], (name, unit))
    rate = parse_unit(unit)
    if keys.get("stepType", str) == "accum" and rate and rate.is_rate:  # summed over the time
        return "tp" if name in _TOTALS else name, "kg m-2"
    return name, unit


def _label(keys: Keys, name: str) -> str:
    is_aloft = keys.get("typeOfLevel", str) == "isobaricInhPa"
    return f"{name}{keys.get('level')}" if is_aloft else name


def _step(keys: Keys) -> Step:
    """A monthly mean names its month, and the runs of a lagged ensemble their common start."""
    month = keys.get("verifyingMonth")
    day = str((month and keys.get("indexingDate")) or keys.get("dataDate"))
    time = f"{keys.get('dataTime'):04}"
    issue = np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{time[:2]}:{time[2:]}", "s")
    if month:
        first = np.datetime64(f"{month // 100}-{month % 100:02}")
        return Step(issue, *((first + np.arange(2) - issue) / HOUR).tolist())
    keys.set("stepUnits", "m")
    start, end = (keys.get(key) / 60 for key in ("startStep", "endStep"))
    return Step(issue, start if start < end or not end else None, end)


def _record(file: str, message: Message, keys: Keys) -> Record:
    is_summary = any(keys.get(key) is not None for key in _SUMMARY_KEYS)
    name, unit = _name_and_unit(keys, message)
    return Record(
        file,
        message,
        name,
        unit,
        keys.get("md5GridSection", str),
        _step(keys),
        keys.get("centre", str),
        keys.get("number"),
        keys.get("typeOfEnsembleForecast"),
        is_summary or keys.get("marsType", str) in _SUMMARY_TYPES,
        _label(keys, name),
    )


class _Catalogue(NamedTuple):
    """The wanted messages, the names of all that were looked at, and any that locate a mesh."""

    records: list[Record]
    seen: list[str]
    coordinates: list[Message]


def _catalogue(files: Sequence[GribFile], names: Sequence[str], reading: Reading) -> _Catalogue:
    """A parameter's number does not tell its name: a probability of rain has that of the rain."""
    records: list[Record] = []
    seen, coordinates = set(), []
    others: set[tuple[int, ...]] = set()  # numbers that no rain has, of which one message is enough
    only_rain = set(names) <= set(_TOTALS) and not reading.predictors
    for file in files:
        with naming(file.name):
            messages, before = messages_of(file.path), len(records)
            coordinates += [own for own in messages if own.coordinate]
            for message in (own for own in messages if own.may_be_precipitation or not only_rain):
                if only_rain and message.parameter in others:
                    continue
                with message.opened() as keys:
                    seen.add(name := _name_and_unit(keys, message)[0])
                    if name not in names and not message.has_a_number_of_rain:
                        others.add(message.parameter)
                    if name in names or is_asked_for(name, _label(keys, name), reading.predictors):
                        records.append(_record(file.name, message, keys))
        reading.count(
            "GRIB messages of other parameters, not read", len(messages) - len(records) + before
        )
    return _Catalogue(records, sorted(seen), coordinates)


def _named_by_their_files(records: list[Record], reading: Reading) -> list[Record]:
    """Files with the same steps and no numbers of their own are the members."""
    files = list(dict.fromkeys(own.file for own in records))
    if reading.from_name:
        labels = [(labels_in(file, reading.from_name) or {}).get("member", "") for file in files]
    else:
        firsts = [own for own in records if own.slot[1:] == records[0].slot[1:]]
        parts = varying_parts([own.file for own in firsts])
        if not (parts and is_a_series(parts)) or any(own.number for own in records):
            return records
        if _are_copies([replace(own, file="") for own in firsts]):
            return records
        by_step: dict[tuple, list[str]] = {}
        for own in records:
            by_step.setdefault(own.slot[1:], []).append(own.file)
        each = [(own, varying_parts(own) or [""] * len(own)) for own in by_step.values()]
        found = {file: part for own, parts in each for file, part in zip(own, parts, strict=True)}
        if set(labels := [found[file] for file in files]) != set(parts):
            return records
        reading.warn(
            "The files have the same steps and no numbers, so their names are taken to give the "
            "member. To say so, give --from-name, with {member} for that part of a name."
        )
    label_of = dict(zip(files, labels, strict=True))
    return [replace(own, file_label=label_of[own.file]) for own in records]


def _are_copies(records: list[Record]) -> bool:
    """Whether the messages of each step are the same. Members are so only while they are dry."""
    firsts: dict[tuple, Message] = {}
    is_wet = False
    for own in records:
        if (first := firsts.setdefault(own.slot, own.message)) is not own.message:
            if not np.array_equal(values := first.values(), own.message.values(), equal_nan=True):
                return False
            is_wet = is_wet or bool((values > 0).any())
    return is_wet


def _numbered_in_order(records: list[Record], reading: Reading) -> list[Record]:
    """Messages that share all their keys, as many for each step, are the members."""
    counts = Counter(own.slot for own in records)
    numbers = {(own.number, own.perturbation) for own in records}
    if len(numbers) > 1 or len(set(counts.values())) > 1 or (size := max(counts.values())) == 1:
        return records
    if _are_copies(records):
        return records
    reading.warn(
        f"Every {size} messages share all their keys, so they are taken as members, in the order "
        "in which they stand."
    )
    seen: Counter[tuple] = Counter()
    numbered = []
    for own in records:
        seen[own.slot] += 1
        numbered.append(replace(own, number=seen[own.slot]))
    return numbered


def _member_names(records: list[Record]) -> list[str]:
    """Their numbers; with the centre, or the sign of the perturbation, where numbers repeat."""
    several_centres = len({own.centre for own in records}) > 1
    kinds = {(own.centre, own.number, own.perturbation) for own in records}
    signs = {2: "n", 3: "p"} if any((c, n, 3) in kinds for c, n, p in kinds if p == 2) else {}

    def name_of(own: Record) -> str:
        sign = signs.get(own.perturbation or 0, "")
        return own.name if own.number is None else f"{sign}{own.number}"

    return [own.file_label or f"{own.centre}_" * several_centres + name_of(own) for own in records]


def _require_alike(first: Record, second: Record, reading: Reading) -> None:
    """Two messages for one member and period may differ by their packing."""
    unit = parse_unit(first.unit)
    slack = PACKING_ERROR / unit.factor if unit else 0
    if not np.allclose(first.message.values(), second.message.values(), 0, slack, equal_nan=True):
        raise InputError(
            f"Two records give other amounts for one member and period: {first} and {second}. "
            "Leave one out, or give the members their numbers. If the files' names tell the "
            'member, say how, as in --from-name "*-{member}.grib".'
        )
    reading.count("Repeated GRIB messages, merged", 1)


class _Fields(xr.backends.BackendArray):
    """An array of steps, members and the grid, whose messages are decoded as they are indexed."""

    def __init__(self, messages: np.ndarray, grid: tuple[int, ...]) -> None:
        self.messages, self.shape, self.dtype = messages, messages.shape + grid, np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = [np.arange(size)[own] for size, own in zip(self.shape, key, strict=True)]
        along = [np.atleast_1d(own) for own in chosen]
        values = np.full([own.size for own in along], np.nan)
        for where, message in np.ndenumerate(self.messages[np.ix_(*along[:2])]):
            if message is not None:
                values[where] = message.values()[np.ix_(*along[2:])]
        return values.reshape([own.size for own in chosen if np.ndim(own)])


def _grid(
    message: Message, located: list[Message]
) -> tuple[dict[str, int], dict[str, xr.Variable]]:
    """The dimensions and any coordinates of a message's grid."""
    with message.opened() as keys:
        shape, kind = keys.shape, keys.get("gridType", str)
        dims = ("y", "x") if len(shape) == 2 else ("values",)
        if kind == "unstructured_grid":  # its coordinates are in a file of their own
            given = ((str(own.coordinate), own.values()) for own in located)
            cells: dict[str, Any] = {n: xr.Variable(dims, v) for n, v in given if v.shape == shape}
            return dict(zip(dims, shape, strict=True)), cells
        for key in ("jPointsAreConsecutive", "alternativeRowScanning"):  # as Keys.in_rows leaves it
            if len(shape) == 2 and keys.get(key):
                keys.set(key, 0)
        north, east = (keys.array(key).reshape(shape) for key in ("latitudes", "longitudes"))
    coords = {"latitude": (dims, north), "longitude": (dims, east)}
    if kind in ("regular_ll", "regular_gg"):
        dims = ("latitude", "longitude")
        coords = {
            "latitude": (dims[:1], north[:, 0]),
            "longitude": (dims[1:], np.unwrap(east[0], period=360)),
        }
    units = {"latitude": "degrees_north", "longitude": "degrees_east"}
    return dict(zip(dims, shape, strict=True)), {
        name: xr.Variable(*own, {"standard_name": name, "units": units[name]})
        for name, own in coords.items()
    }


def _array(
    messages: np.ndarray, sizes: dict[str, int], attrs: dict[str, str], members: str = "member"
) -> xr.Variable:
    lazy = indexing.LazilyIndexedArray(_Fields(messages, tuple(sizes.values())))
    return xr.Variable(("record", members, *sizes), lazy, attrs)


@dataclass(frozen=True)
class _Mean:
    """Several messages that are read as one."""

    messages: list[Message]

    def values(self) -> Floats:
        return np.mean([own.values() for own in self.messages], axis=0)


def _over_steps(records: list[Record], steps: list[Step]) -> np.ndarray:
    """For each step of the rain and each member, a predictor's mean since the step before."""
    records = [own for own in records if not own.is_summary] or records
    series: dict[tuple, dict[float, Message]] = {}
    for own in records:
        series.setdefault((own.step.issue, own.number), {})[own.step.end] = own.message
    numbers = sorted({own.number for own in records}, key=str)
    found = np.full((len(steps), len(numbers)), None)
    for i, step in enumerate(steps):
        ends = [own.end for own in steps[:i] if own.issue == step.issue and own.end < step.end]
        start = max([*ends[-1:], -1.0 if step.start is None else step.start])
        for k, number in enumerate(numbers):
            by_end = series.get((step.issue, number), {})
            within = [own for end, own in by_end.items() if start < end <= step.end]
            found[i, k] = _Mean(within) if within else None
    return found


def _dataset(
    members: list[tuple[str, Record]],
    others: list[Record],
    located: list[Message],
    reading: Reading,
) -> xr.Dataset:
    """The messages of one grid and unit, and any predictors for the same times."""
    first = members[0][1]
    steps = sorted({own.step for _, own in members}, key=lambda s: (s.issue, s.end, s.start or 0))
    ranked = sorted(members, key=lambda entry: (entry[1].centre, entry[1].number or 0, entry[0]))
    names = list(dict.fromkeys(name for name, _ in ranked))
    reading.limits.check(cases=len(steps), members=len(names))
    row, column = ({key: i for i, key in enumerate(keys)} for keys in (steps, names))
    chosen: dict[tuple[int, int], Record] = {}
    messages = np.full((len(steps), len(names)), None)
    for name, own in members:
        if chosen.setdefault(where := (row[own.step], column[name]), own) is not own:
            _require_alike(chosen[where], own, reading)
        messages[where] = chosen[where].message
    sizes, coords = _grid(first.message, located)
    table = pd.DataFrame(steps).astype({"start": float})
    hours = {"units": "hours"}
    dataset = xr.Dataset(
        {first.name: _array(messages, sizes, {"units": first.unit, "GRIB_name": first.name})},
        coords
        | {
            "member": np.array(names, object),
            "issue_time": ("record", table.issue),
            "step": ("record", table.end, hours | {"bounds": "step_bounds"}),
            "step_bounds": (("record", "bound"), table[["start", "end"]].to_numpy(), hours),
        },
        {"format": "GRIB", "GRIB_centre": first.centre},
    )
    for label in dict.fromkeys(own.label for own in others if own.grid == first.grid):
        there = _over_steps([o for o in others if (o.label, o.grid) == (label, first.grid)], steps)
        dataset[label] = _array(there, sizes, {}, label + OWN_MEMBERS)
    return dataset


def grib_datasets(
    files: Sequence[GribFile], variable: str | None, reading: Reading, option: str
) -> list[xr.Dataset]:
    """A dataset for each grid and unit, with the ``variable`` or else the total precipitation."""
    names = [variable] if variable else _TOTALS
    records, seen, located = _catalogue(files, names, reading)
    name = next((name for name in names if any(own.name == name for own in records)), None)
    if name is None:
        raise InputError(
            f"{files[0].name}: No {variable or 'total precipitation'} was found"
            f"{f' among {listed(seen)}' * bool(seen)}. Name the parameter with {option}."
        )
    others = [
        own
        for own in records
        if own.name != name and is_asked_for(own.name, own.label, reading.predictors)
    ]
    reading.spare.update(dict.fromkeys(set(seen) - {own.name for own in records} - {"unknown"}))
    amounts = [own for own in records if own.name == name]
    reading.count(
        "GRIB messages of other parameters, not read", len(records) - len(amounts) - len(others)
    )
    members = [own for own in amounts if not own.is_summary] or amounts
    reading.count(
        "GRIB messages of the members' mean, spread or probabilities, left out",
        len(amounts) - len(members),
    )
    reading.count("GRIB messages read", len(members))
    members = _named_by_their_files(_numbered_in_order(members, reading), reading)
    alike: dict[tuple[str, str], list[tuple[str, Record]]] = {}
    for label, own in zip(_member_names(members), members, strict=True):
        alike.setdefault((own.grid, own.unit), []).append((label, own))
    return [_dataset(own, others, located, reading) for own in alike.values()]
