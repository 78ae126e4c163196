"""Running totals, told by their values where a file does not say."""

import numpy as np

from bayes_emos.arrays import Floats, Integers, codes_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.intervals import PACKING_ERROR, clock
from bayes_emos.data.runs import run_codes
from bayes_emos.data.spacing import successive

_CASES_FOR_A_GLANCE = 50_000  # one fall among the first settles it
_RISES_IN_BUCKETS = 20  # with no fall among them; chance would give that once in a million
RISES_TO_SUSPECT = 7


def never_falls(values: Floats, series: Integers, positions: Floats, times: Floats) -> int:
    """At how many distinct times the values rise along their series; 0 if any ever falls."""
    earlier, later = successive(series, positions)
    rose = []
    for some in np.array_split(np.arange(later.size), 1 + later.size // 5000):
        change = values[later[some]] - values[earlier[some]]
        if (change < -PACKING_ERROR).any():
            return 0
        rose.append(later[some][(change > PACKING_ERROR).any(axis=1)])
    return np.unique(times[np.concatenate(rose)]).size


def rises_of_running_totals(values: Floats, data: EnsembleData) -> int:
    """The same along each run, or along time if there are no lead times to tell the runs by."""
    glance = slice(_CASES_FOR_A_GLANCE)
    for rows in [glance, slice(None)] if len(data) > _CASES_FOR_A_GLANCE else [slice(None)]:
        part, by_lead = data[rows], len(data.lead_times) > 1
        series = run_codes(part) if by_lead else codes_of(part.stations)
        positions = part.leads if by_lead else clock(part)
        earlier, later = (own[:5000] for own in successive(series, positions))
        if (values[later] - values[earlier] < -PACKING_ERROR).any():
            return 0
    return never_falls(values, series, positions, clock(data) if data.period else positions)


def bucket_of(
    values: Floats,
    series: Integers,
    positions: Floats,
    times: Floats,
    offsets: range,
    rises: int = _RISES_IN_BUCKETS,
) -> tuple[int, int] | None:
    """The hours after which totals that grow step by step start anew, and the offset of that.

    ERA5-Land's grow through each day, and those of GEFS through six hours.
    """
    rows = slice(_CASES_FOR_A_GLANCE)
    values, series, positions, times = values[rows], series[rows], positions[rows], times[rows]
    if never_falls(values, series, positions, times):
        return None
    for hours in (24, 12, 6):
        for offset in (own for own in offsets if own < hours and (positions % hours == own).any()):
            buckets = codes_of(series, np.ceil((positions - offset) / hours))
            if never_falls(values, buckets, positions, times) >= rises:
                return hours, offset
    return None
