"""The sources of several forecast systems, and their cases as one set."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of, first_rows
from bayes_emos.data.ensemble import (
    DAY_START,
    DURATION,
    EnsembleData,
    day_starts,
    predictors_of,
    with_durations,
)
from bayes_emos.data.intervals import period_ends
from bayes_emos.data.spacing import with_known_periods
from bayes_emos.data.systems import MOST_SYSTEMS, NAME, in_system, label_of
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.readers.blocks import Block, differ, merged
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import over_periods
from bayes_emos.readers.remembered import OF_SYSTEMS

type Options = dict[str, dict[str, Any]]


def _is_of_systems(part: Any) -> bool:
    return isinstance(part, Mapping) and not hasattr(part, "data_vars")  # as a Dataset has


def split_systems(parts: Sequence[Any]) -> tuple[dict[str, list[Any]], Options]:
    """The files of each system, with ``""`` for those that name none; and the systems' options."""
    sources: dict[str, list[Any]] = {}
    options: Options = {}
    for part in parts:
        if not _is_of_systems(part):
            sources.setdefault("", []).append(part)
            continue
        for name, own in part.items():
            if not re.fullmatch(NAME, str(name)):
                raise InputError(
                    f"{name!r} is no name for a system. Give a word such as ecmwf, and then "
                    "its files."
                )
            if _is_of_systems(own):
                for key in own:
                    require_one_of(f"option of the system {name}:", key, ["source", *OF_SYSTEMS])
                options[name] = {key: value for key, value in own.items() if key != "source"}
                own = own.get("source")
            if own is None or (isinstance(own, list | tuple) and not own):
                raise InputError(f"The system {name} has no files. Give them after its name.")
            sources[name] = list(own) if isinstance(own, list | tuple) else [own]
    if len(sources) > MOST_SYSTEMS:
        raise InputError(f"A blend can have up to {MOST_SYSTEMS} systems. Leave some out.")
    return sources, options


def in_its_system(block: Block, system: str) -> Block:
    """With the system's name before those of its members and predictors."""
    if not system:
        return block
    data, predictors = block.data, predictors_of(block.data)
    extras = {in_system(system, n) if n in predictors else n: v for n, v in data.extras.items()}
    members = tuple(in_system(system, name) for name in data.members)
    return replace(
        block, data=replace(data, members=members, groups=(), extras=extras), system=system
    )


def by_system(blocks: Sequence[Block]) -> dict[str, list[Block]]:
    """In order of appearance."""
    names = dict.fromkeys(block.system for block in blocks)
    return {name: [block for block in blocks if block.system == name] for name in names}


def _over_longest_period(blocks: list[Block], reading: Reading) -> list[Block]:
    """A system with shorter steps than another is summed to that one's."""
    timed = [with_known_periods(block.data) for block in blocks]
    coarse = max(timed, key=lambda own: own.durations.max())
    period, found = float(coarse.durations.max()), []
    for block, own in zip(blocks, timed, strict=True):
        if own.durations.max() < period:
            offset = min(coarse.lead_times, default=0) % period
            leads = [lead for lead in own.lead_times if lead % period == offset and lead >= period]
            plain = Block(own, sources=block.sources).with_extra(DURATION, own.durations)
            how = replace(
                reading, period=period, leads=leads or None, accumulated=None, trained=None
            )
            block = replace(over_periods(plain, how), system=block.system)
        found.append(block)
    return found


def _as_days(data: EnsembleData, day_start: float, reading: Reading) -> EnsembleData:
    """Beside a system whose dates name days, a time stands for the day that holds most of it.

    That system's days begin at the hour ``day_start``. The periods keep their own hours.
    """
    if data.names_days:
        return data
    reading.note("One system's dates name their days, so the others' times are taken to days too.")
    ends = period_ends(data)
    days = (ends - day_start - 12) // 24
    dates = days.astype("datetime64[D]").astype("datetime64[s]")
    extras = data.extras | {DAY_START: ends - 24 * (days + 1)}
    return replace(
        data,
        dates=np.where(np.isnat(data.dates), data.dates, dates),
        extras=extras,
        names_days=True,
    )


def _the_only(values: Floats) -> Floats:
    """Where all the known values are equal, the unknown ones are taken to be so too."""
    known = np.unique(values[~np.isnan(values)])
    return np.full(values.size, known[0]) if known.size == 1 else values


def _side_by_side(parts: list[EnsembleData], reading: Reading) -> EnsembleData:
    """Every case of any system, with the members of all."""
    dates, stations, leads = (
        np.concatenate([getattr(own, name) for own in parts])
        for name in ("dates", "stations", "leads")
    )
    codes = codes_of(dates, stations, leads)
    firsts, rows = first_rows(codes), np.split(codes, np.cumsum([len(own) for own in parts[:-1]]))
    if any(np.unique(own).size < own.size for own in rows):
        raise InputError(
            "Systems are matched by date, station and lead time, and one has several cases with "
            "the same. Add the columns that tell them apart."
        )
    if firsts.size == codes.size:
        reading.warn(
            "No case has more than one system, so they cannot be blended. Check that their "
            "stations, dates and lead times agree."
        )

    def first_known(columns: list[Floats]) -> Floats:
        return pd.Series(np.concatenate(columns)).groupby(codes).first().to_numpy(copy=True)

    members = tuple(name for own in parts for name in own.members)
    reading.limits.check(cases=firsts.size, members=len(members))
    forecasts = np.full((firsts.size, len(members)), np.nan)
    for own, at in zip(parts, rows, strict=True):
        start = members.index(own.members[0])
        forecasts[at, start : start + len(own.members)] = own.forecasts
    obs = first_known([own.obs for own in parts])
    other = sum(
        (differ(obs[at], own.obs) & (own.obs >= 0)).sum()
        for own, at in zip(parts, rows, strict=True)
    )
    if other:
        reading.warn(
            f"Observations that differ between the systems, of which the first holds: {other:,}."
        )
    extras = {
        name: first_known([own.extras.get(name, np.full(len(own), np.nan)) for own in parts])
        for name in dict.fromkeys(name for own in parts for name in own.extras)
    }
    if DAY_START in extras:
        extras[DAY_START] = _the_only(extras[DAY_START])
    data = EnsembleData(forecasts, obs, dates[firsts], stations[firsts], members, (), extras=extras)
    hours = _the_only(first_known([own.durations for own in parts]))
    return with_durations(replace(data, names_days=parts[0].names_days), hours)


def blended(blocks: Sequence[Block], reading: Reading) -> Block:
    """The totals of each system, made on its own terms, as one block."""
    each = [
        over_periods(merged(own, how := reading.of_system(name)), how)
        for name, own in by_system(blocks).items()
    ]
    if len(each) == 1:
        return each[0]
    parts = [block.data for block in _over_longest_period(each, reading)]
    if any(own.names_days for own in parts):
        starts = pd.Series(np.concatenate(list(map(day_starts, parts))))
        usual = float(np.nan_to_num(starts.dropna().median()))
        parts = [_as_days(own, usual, reading) for own in parts]
    for block, own in zip(each, parts, strict=True):
        leads = f", to {own.lead_times[-1]:g} h ahead" if own.lead_times else ""
        dates = f" from {' to '.join(own.period)}" if own.period else ""
        reading.note(f"The system {label_of([block.system])} has {len(own):,} cases{dates}{leads}.")
    sources = tuple(name for block in each for name in block.sources)
    return Block(_side_by_side(parts, reading), sources=sources)
