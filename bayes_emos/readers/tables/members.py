"""Which columns of numbers do not behave like forecasts of rain."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayes_emos.arrays import Floats, Integers, first_rows
from bayes_emos.data.groups import stem
from bayes_emos.data.intervals import PACKING_ERROR

CASES_TO_LOOK_AT = 3000
_CASES_TO_TELL = 10


def _why_no_rain(values: Floats, stations: Integers, is_dry: np.ndarray) -> str | None:
    is_known = values > -99  # neither missing nor a code for that
    known, when_dry = values[is_known], values[is_known & is_dry]
    if known.size < _CASES_TO_TELL:
        return None
    if (known < -PACKING_ERROR).mean() > 0.1:
        return "is often negative"
    if np.ptp(np.diff(known)) == 0 and known[1] - known[0] >= 1:
        return "counts the rows"
    firsts = first_rows(stations)
    if (
        known.size >= _CASES_TO_TELL * firsts.size
        and known.any()
        and (values == values[firsts][stations]).all()
    ):
        return "never changes at a station"
    if (
        when_dry.size >= _CASES_TO_TELL
        and when_dry.min() > 0
        and np.quantile(when_dry, 0.1) > 0.3 * known.mean()
    ):
        return "stays high when the members are dry"
    return None


def strays(names: Sequence[str], values: Floats, stations: Integers) -> dict[str, str]:
    """The columns that are no rain, with the reason. The largest numbered group is not doubted."""
    sizes = Counter(own for own in map(stem, names) if own is not None)
    largest = max([2, *sizes.values()])
    is_sure = np.array(
        [sizes[stem(name) or ""] == largest and stem(name) is not None for name in names]
    )
    if is_sure.all() or len(names) < 3:
        return {}
    reference = np.nanmedian(values[:, is_sure] if is_sure.any() else values, axis=1)
    is_dry = np.abs(reference) <= 0.05 * np.nanmean(reference[reference >= 0])
    found = {
        names[i]: reason
        for i in np.flatnonzero(~is_sure).tolist()
        if (reason := _why_no_rain(values[:, i], stations, is_dry))
    }
    return found if is_sure.any() or 2 * len(found) < len(names) else {}
