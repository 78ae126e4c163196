"""The cases of one source before they are checked, and how several are merged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import MOST_MM, EnsembleData, date_text
from bayes_emos.errors import InputError
from bayes_emos.readers.options import Reading
from bayes_emos.readers.units import require_unit

ROW, SOURCE = "_row", "_source"  # extras that say where a case came from
PACKING_ERROR = 0.25  # mm; differencing packed fields leaves negative amounts up to this size

_CODES = (-999.0, -9999.0, -99.9, -999.9, -99999.0)
_LEAST_FILL_VALUE = 1e19
_VALUES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Block:
    """Cases in mm, or in mm per hour where a rate.

    Attributes
    ----------
    stamps_end
        The dates are times that end a period, and not the names of days.
    said_accumulated
        The file marks its values as totals over some time.
    """

    data: EnsembleData
    is_rate: bool = False
    obs_is_rate: bool = False
    stamps_end: bool = False
    said_accumulated: bool = False
    sources: tuple[str, ...] = ()
    obs_name: str = "obs"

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


def _within(values: Floats, low: float, high: float) -> bool:
    """Whether no value lies beyond the bounds. Small parts stay in the CPU's cache."""
    parts = np.nditer(
        values, ["external_loop", "buffered", "zerosize_ok"], buffersize=_VALUES_AT_ONCE
    )
    return not any(np.fmin.reduce(part) < low or np.fmax.reduce(part) > high for part in parts)


def to_mm(values: Floats, unit: str | None, what: str, option: str, reading: Reading) -> bool:
    """Blank the codes for missing, and convert in place. Returns whether the values are rates."""
    if not _within(values, -99, _LEAST_FILL_VALUE):
        odd = values[where := (values < -99) | (values > _LEAST_FILL_VALUE)]
        coded = np.isclose(odd[:, None], _CODES, 1e-6).any(axis=1)
        coded |= np.isfinite(odd) & (np.abs(odd) > _LEAST_FILL_VALUE)
        values[where] = np.where(coded, np.nan, odd)
        reading.count("Codes such as -999, taken as missing", coded.sum())
    factor, is_rate = require_unit(unit or "mm", option)
    if factor != 1 or is_rate:
        values *= factor
        reading.note(f"{what} are converted to mm from {unit}.")
    else:
        reading.note(f"{what} are in {unit}." if unit else f"{what} are taken as mm.")
    return is_rate


def check_amounts(block: Block, reading: Reading, most: float = MOST_MM, remedy: str = "") -> None:
    """Refuse what cannot have fallen, and set what packing left below 0 to 0."""
    data = block.data
    for values, names in ((data.obs[:, None], [block.obs_name]), (data.forecasts, data.members)):
        if _within(values, 0, most):
            continue
        if (bad := (values < -PACKING_ERROR) | (values > most)).any():
            case, column = np.unravel_index(bad.argmax(), bad.shape)
            cause = "is negative" if values[case, column] < 0 else f"is over {MOST_MM:g} mm"
            raise InputError(
                f"{block.where(int(case), names[column])}: the amount {values[case, column]:g} mm "
                f"{cause}. "
                + (remedy or "Correct it or the --units, or leave it empty if it is missing.")
            )
        reading.count("Amounts just below 0, set to 0", (below := values < 0).sum())
        values[below] = 0.0


def codes_of(*keys: NDArray) -> Integers:
    """Number the distinct combinations of the keys, in order of appearance."""
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key)  # -1 for a missing one
        if codes.max(initial=0) * (len(distinct) + 1.0) > 2**62:
            codes = pd.factorize(codes)[0]
        codes = codes * (len(distinct) + 1) + own + 1
    if (np.diff(codes) > 0).all():  # as in a file that is sorted, with each case once
        return np.arange(codes.size)
    return pd.factorize(codes)[0]


def first_rows(codes: Integers) -> Integers:
    """Where each of the numbers from :func:`codes_of` first stands."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def differ(left: Floats, right: Floats) -> NDArray[np.bool_]:
    """Where two amounts are not the same; missing equals missing."""
    return ~np.isclose(left, right, 1e-9, 0, equal_nan=True)


def _case_codes(data: EnsembleData, reading: Reading) -> Integers:
    """Cases with no date are anonymous, and so are those with no place if dates have many."""
    codes = codes_of(data.dates, data.stations, data.leads)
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


def _stacked(blocks: Sequence[Block], reading: Reading) -> Block:
    """All the rows, with every member that any block has."""
    if len({(block.is_rate, block.obs_is_rate) for block in blocks}) > 1:
        raise InputError("Some files hold rates and others amounts. Convert them to one kind.")
    parts = [block.data for block in blocks]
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
    return replace(blocks[0], data=data, sources=tuple(name for b in blocks for name in b.sources))


def merged(blocks: Sequence[Block], reading: Reading) -> Block:
    """One block, with each case once. Different files may each bring some members of a case."""
    block = blocks[0] if len(blocks) == 1 else _stacked(blocks, reading)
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
        raise InputError(
            f"{block.where(repeats[repeat])} has the date, station and lead time of "
            f"{block.where(firsts[target[repeat]])}, but other amounts. Remove one, or add the "
            "column of stations or lead times that tells them apart."
        )
    reading.count("Repeated rows, merged", repeats.size - np.unique(rows).size)
    return replace(
        block, data=replace(kept, forecasts=values[:, :-1].copy(), obs=values[:, -1].copy())
    )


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
