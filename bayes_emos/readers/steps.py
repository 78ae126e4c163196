"""Running totals, told by their values where a file does not say."""

import numpy as np

from bayes_emos.arrays import Floats, Integers, codes_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.intervals import PACKING_ERROR, clock
from bayes_emos.data.runs import run_codes
from bayes_emos.data.spacing import successive

_CASES_FOR_A_GLANCE = 50_000
_RISES_IN_BUCKETS = 20  # with no fall among them; chance would give that once in a million
_EXCEPTIONS = 0.01  # falls for each rise, as where a field was repaired or packed coarsely
RISES_TO_SUSPECT = 7


def _glance(series: Integers) -> Integers:
    """The rows of some whole series from all over the data, or the start of a very long one."""
    every = 1 + series.size // _CASES_FOR_A_GLANCE
    return np.flatnonzero(series % every == 0)[: 2 * _CASES_FOR_A_GLANCE]


def _plainly_falls(falls: int | np.integer, rises: int | np.integer) -> bool:
    """As in any ordinary file, which should not have to wait for the rest to be looked at."""
    return bool(falls > 100 + rises / 10)


def never_falls(values: Floats, series: Integers, positions: Floats, times: Floats) -> int:
    """At how many distinct times the values rise along their series; 0 unless they hardly fall."""
    rows = _glance(series)
    earlier, later = (rows[own] for own in successive(series[rows], positions[rows]))
    rose, rises, falls = [], 0, 0
    for some in np.array_split(np.arange(later.size), 1 + later.size // 2000):
        change = values[later[some]] - values[earlier[some]]
        rises += int((is_rise := change > PACKING_ERROR).sum())
        falls += int((change < -PACKING_ERROR).sum())
        if _plainly_falls(falls, rises):
            return 0
        rose.append(later[some][is_rise.any(axis=1)])
    return 0 if falls > _EXCEPTIONS * rises else np.unique(times[np.concatenate(rose)]).size


def rises_of_running_totals(values: Floats, data: EnsembleData) -> int:
    """The same along each run, or along time if there are no lead times to tell the runs by."""
    first = data[:_CASES_FOR_A_GLANCE]
    if len(first) < len(data):  # finding the runs of a large table takes long
        earlier, later = (own[:5000] for own in successive(*_along(first)))
        change = values[later] - values[earlier]
        if _plainly_falls((change < -PACKING_ERROR).sum(), (change > PACKING_ERROR).sum()):
            return 0
    series, positions = _along(data)
    return never_falls(values, series, positions, clock(data) if data.period else positions)


def _along(data: EnsembleData) -> tuple[Integers, Floats]:
    if len(data.lead_times) > 1:
        return run_codes(data), data.leads
    return codes_of(data.stations), clock(data)


def bucket_of(
    values: Floats,
    series: Integers,
    positions: Floats,
    times: Floats,
    offsets: range,
    rises: int = _RISES_IN_BUCKETS,
) -> tuple[int, int] | None:
    """The hours after which totals that grow step by step start anew, and the offset of that.

    Some models' totals grow through each day, and others' through six hours.
    """
    rows = _glance(series)
    values, series, positions, times = values[rows], series[rows], positions[rows], times[rows]
    if never_falls(values, series, positions, times):
        return None
    for hours in (24, 12, 6):
        for offset in (own for own in offsets if own < hours and (positions % hours == own).any()):
            buckets = codes_of(series, np.ceil((positions - offset) / hours))
            if never_falls(values, buckets, positions, times) >= rises:
                return hours, offset
    return None
