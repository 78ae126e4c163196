"""Which cases train the forecast of which others. The cases must be in order of date."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_emos.data.dates import Dates

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Window:
    """Two ranges of rows, each as its first row and the one after its last."""

    train: tuple[int, int]
    test: tuple[int, int]

    def shifted(self, rows: int) -> "Window":
        """The same cases, once the first ``rows`` are cut off."""
        (a, b), (c, d) = self.train, self.test
        return Window((a - rows, b - rows), (c - rows, d - rows))


def lag_of(lead: float) -> int:
    """The days by which training must end early, so that it uses only what was known at issue."""
    return max(1, math.ceil(lead / 24))


def fixed_split(dates: Dates, test_from: np.datetime64, lag: int | None) -> list[Window]:
    """Train once, on the dates before ``test_from`` that lie ``lag`` days before the first test."""
    cut = int(np.searchsorted(dates, test_from))
    if cut == dates.size:
        return []
    end = cut if lag is None else int(np.searchsorted(dates, dates[cut] - lag * _DAY, "right"))
    return [Window((0, end), (cut, dates.size))] if end else []


def rolling_windows(dates: Dates, length: int, lag: int, calendar: bool) -> list[Window]:
    """A window for each date that has a full one: the last ``length`` days, ``lag`` days back.

    Days without data count towards the length only if ``calendar``.
    """
    valid, first_rows = np.unique(dates, return_index=True)
    day_of_row = dates.astype("datetime64[D]")
    ends = np.searchsorted(dates, valid - lag * _DAY, "right")
    if calendar:
        first_days = valid.astype("datetime64[D]") - (lag + length - 1) * _DAY
        full = first_days >= day_of_row[0]
    else:
        days = np.unique(day_of_row)
        known = np.searchsorted(days, day_of_row[np.maximum(ends - 1, 0)], "right")
        first_days = days[np.maximum(known - length, 0)]
        full = (known >= length) & (ends > 0)
    starts = np.searchsorted(day_of_row, first_days)
    after = np.r_[first_rows[1:], dates.size]
    bounds = np.column_stack([starts, ends, first_rows, after])[full].tolist()
    return [Window((a, b), (c, d)) for a, b, c, d in bounds]
