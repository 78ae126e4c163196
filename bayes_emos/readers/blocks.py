"""The cases of one source before they are checked, and how several are merged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_emos.arrays import Floats, Integers, codes_of, first_rows
from bayes_emos.data.dates import date_text, is_midnight
from bayes_emos.data.ensemble import DAY_START, DURATION, EnsembleData, predictors_of
from bayes_emos.data.intervals import HOUR, period_ends
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.options import Reading

ROW, SOURCE = "_row", "_source"  # extras that say where a case came from
UTC_OFFSET = "_utc_offset"  # in hours, of readings whose dates name local days


@dataclass(frozen=True)
class Block:
    """Cases in mm, or in mm per hour where a rate. Their durations are those that a file states.

    Attributes
    ----------
    said_accumulated
        The file marks its values as totals, without saying over what time.
    is_summary
        The file holds the mean or the spread of the members, and is none of them.
    is_stored
        It comes from an archive folder.
    system
        The forecast system of its members, if the user has named one.
    advisers
        For each source that is a table, what gives advice on two of its rows that clash.
    """

    data: EnsembleData
    is_rate: bool = False
    obs_is_rate: bool = False
    said_accumulated: bool = False
    is_summary: bool = False
    sources: tuple[str, ...] = ()
    obs_name: str = "obs"
    is_stored: bool = False
    system: str = ""
    advisers: tuple[Callable[[int, int], str] | None, ...] = (None,)

    def with_extra(self, name: str, values: Floats) -> "Block":
        """With one more column of numbers."""
        return replace(self, data=replace(self.data, extras=self.data.extras | {name: values}))

    def where(self, case: int, column: str | None = None) -> str:
        """The place of a case, for a message."""
        data = self.data
        row, source = (
            data.extras.get(key, np.full(len(data), np.nan))[case] for key in (ROW, SOURCE)
        )
        label = " at ".join(filter(None, [date_text(data.dates[[case]])[0], data.stations[case]]))
        place = f"The case {label or case + 1}" if np.isnan(row) else f"Row {row:.0f}"
        name = self.sources[int(np.nan_to_num(source))] if self.sources else ""
        return f"{name}: " * bool(name) + place + (f", column {column!r}" if column else "")


def block_of(data: EnsembleData) -> Block:
    """Cases that have been read already, without the columns that were derived from them."""
    extras = {name: own for name, own in data.extras.items() if "." not in name}
    return Block(replace(data, extras=extras | {DURATION: data.durations}), sources=("",))


def differ(left: Floats, right: Floats) -> NDArray[np.bool_]:
    """Where two amounts are not the same; missing equals missing."""
    left, right = np.broadcast_arrays(left, right)
    found = np.isnan(left) != np.isnan(right)
    unequal = (left < right) | (left > right)  # the costly test is needed only for these
    found[unequal] = ~np.isclose(left[unequal], right[unequal], 1e-9, 0)
    return found


def _case_codes(data: EnsembleData, reading: Reading) -> Integers:
    """Cases with no date are anonymous, and so are those with no place if dates have many."""
    codes = codes_of(data.dates, data.stations, data.leads)
    if DURATION in data.extras:  # a row that states none has that of its case's other rows
        stated = pd.Series(data.durations)
        codes = codes_of(codes, stated.fillna(stated.groupby(codes).transform("first")).to_numpy())
    anonymous, unplaced = np.isnat(data.dates), data.stations == ""
    if unplaced.any():
        sources = data.extras.get(SOURCE, np.zeros(len(data)))[unplaced]
        if codes_of(codes[unplaced], sources).max() + 1 < 0.9 * unplaced.sum():
            if (unplaced & ~anonymous).any():
                reading.note("Dates repeat and no column names the places, so cases are anonymous.")
            anonymous = anonymous | unplaced
    return (
        codes_of(codes, np.where(anonymous, np.arange(len(data)), -1)) if anonymous.any() else codes
    )


def is_lone_midnight(data: EnsembleData, others: pd.DataFrame) -> bool:
    """Whether cases of one plain date are a midnight among others, with a ``date`` and a ``lead``.

    The others must have further times of day, and runs of the hour that this would imply.
    """
    if not data.names_days or DAY_START in data.extras or pd.unique(data.dates).size > 1:
        return False
    times = others["date"].to_numpy()
    issue_hours = ((times - np.datetime64(0, "s")) / HOUR - others["lead"].fillna(0)) % 24
    implied = -np.nan_to_num(data.leads) % 24
    return not is_midnight(times) and bool(np.isin(implied, issue_hours).all())


def _dated_by_ends(days: EnsembleData) -> EnsembleData:
    ends = (3600 * period_ends(days)).round().astype("datetime64[s]")
    extras = {name: own for name, own in days.extras.items() if name != DAY_START}
    return replace(days, dates=ends, names_days=False, extras=extras)


def _dated_alike(blocks: Sequence[Block], reading: Reading) -> list[EnsembleData]:
    """Where some files name days and others give times, a named day gets the time of its end.

    At a station that has both, the midnights may just be some of its times.
    """
    parts = [block.data for block in blocks]
    timed = [part for part in parts if part.period and not part.names_days]
    if not timed or not any(part.names_days for part in parts):
        return parts
    stations = {name for part in timed for name in pd.unique(part.stations)}
    times = pd.concat(pd.DataFrame({"date": own.dates, "lead": own.leads}) for own in timed)
    times, doubtful = times.drop_duplicates(), []
    has_hours = not is_midnight(times["date"].to_numpy())
    for i, part in enumerate(parts):
        if not (part.names_days and part.period):
            continue
        if DAY_START in part.extras:
            parts[i] = _dated_by_ends(part)
            reading.note("Beside files with times, a named day is dated by the end of its period.")
        elif has_hours and not part.lead_times and stations.isdisjoint(part.stations):
            hours = {DURATION: np.nan_to_num(part.durations, nan=24.0)}
            parts[i] = _dated_by_ends(replace(part, extras=part.extras | hours))
            reading.note("Beside files with times, a plain date is the day from 00 to 24 UTC.")
        elif not is_lone_midnight(part, times):
            doubtful.append(Path(blocks[i].sources[0]).name or "a table")
    if doubtful:
        reading.warn(
            f"The dates in {listed(doubtful, 3)} are read like the other files' times, which end "
            "their periods. If they name the day of the rain, write the time at which it ends."
        )
    return parts


def all_rows(blocks: Sequence[Block], reading: Reading) -> Block:
    """All the rows, with every member that any block has."""
    if len({(block.is_rate, block.obs_is_rate) for block in blocks}) > 1:
        raise InputError("Some files hold rates and others amounts. Convert them to one kind.")
    parts = _dated_alike(blocks, reading)
    sizes = [len(block.data) for block in blocks]
    members = list(dict.fromkeys(name for part in parts for name in part.members))
    reading.limits.check(cases=sum(sizes), members=len(members))
    forecasts = np.full((sum(sizes), len(members)), np.nan)
    for part, end in zip(parts, np.cumsum(sizes), strict=True):
        forecasts[end - len(part) : end, list(map(members.index, part.members))] = part.forecasts
    extras = {
        name: np.concatenate([part.extras.get(name, np.full(len(part), np.nan)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.extras)
    }
    extras[SOURCE] = np.repeat(np.arange(len(parts), dtype=float), sizes)
    obs, dates, stations = (
        np.concatenate([getattr(p, key) for p in parts]) for key in ("obs", "dates", "stations")
    )
    data = EnsembleData(forecasts, obs, dates, stations, tuple(members), (), extras=extras)
    return replace(
        blocks[0],
        data=replace(data, names_days=all(part.names_days for part in parts)),
        sources=tuple(name for block in blocks for name in block.sources),
        advisers=tuple(block.advisers[0] for block in blocks),
    )


def _clash(block: Block, first: int, second: int) -> InputError:
    """The refusal of two rows that give other amounts for one case."""
    data = block.data
    one, other = data.extras.get(SOURCE, np.zeros(len(data)))[[first, second]].astype(int)
    advice = "Remove one, or add the column of stations or lead times that tells them apart."
    if one != other:
        advice += ' If the files\' names tell, say how, as in --from-name "{station}.csv".'
        advice += " If they are of two forecast systems, give each with --system." * bool(
            data.members
        )
    elif (adviser := block.advisers[one]) and ROW in data.extras:
        advice = adviser(*data.extras[ROW][[first, second]].astype(int)) or advice
    return InputError(
        f"{block.where(second)} has the date, station and lead time of {block.where(first)}, but "
        f"other amounts. {advice}"
    )


def merged(blocks: Sequence[Block], reading: Reading) -> Block:
    """One block, with each case once. Different files may each bring some members of a case."""
    if members := [block for block in blocks if not block.is_summary]:
        summaries = [Path(block.sources[0]).name for block in blocks if block.is_summary]
        reading.name("Left out, as the members' mean or spread", summaries)
        blocks = members
    block = blocks[0] if len(blocks) == 1 else all_rows(blocks, reading)
    data, codes = block.data, _case_codes(block.data, reading)
    if (firsts := first_rows(codes)).size == len(data):
        return block
    kept, repeats = data[firsts], np.delete(np.arange(len(data)), firsts)
    values = np.column_stack([kept.forecasts, kept.obs])
    again = np.column_stack([data.forecasts[repeats], data.obs[repeats]])
    source = data.extras.get(SOURCE, np.zeros(len(data)))
    target = codes[repeats]
    elsewhere = (source[repeats] != source[firsts[target]])[:, None]
    rows, columns = np.nonzero(elsewhere & np.isnan(values[target]) & ~np.isnan(again))
    values[target[rows], columns] = again[rows, columns]
    if (clash := differ(values[target], again) & ~(elsewhere & np.isnan(again))).any():
        repeat = int(clash.any(axis=1).argmax())
        raise _clash(block, firsts[target[repeat]], repeats[repeat])
    reading.count("Repeated rows, merged", repeats.size - np.unique(rows).size)
    kept = replace(kept, forecasts=values[:, :-1].copy(), obs=values[:, -1].copy())
    for name in predictors_of(data):  # one file may have a predictor that another lacks
        kept.extras[name] = pd.Series(data.extras[name]).groupby(codes).first().to_numpy(copy=True)
    if DURATION in data.extras:
        np.fmax.at(kept.extras[DURATION], codes, data.durations)
    return replace(block, data=kept)


def place_names(latitude: Floats, longitude: Floats) -> NDArray[np.object_]:
    """``"51.1,-3.6"``, whichever way round the longitude is counted; empty where not known."""
    parts = []
    for degrees in (latitude, (longitude + 180) % 360 - 180):
        codes, distinct = pd.factorize(np.round(degrees, 4) + 0.0, use_na_sentinel=False)
        parts.append(np.array([f"{value:.7g}" for value in distinct], dtype=object)[codes])
    codes = codes_of(*parts)
    firsts = first_rows(codes)
    return np.where(
        np.isnan(latitude + longitude), "", (parts[0][firsts] + "," + parts[1][firsts])[codes]
    )
