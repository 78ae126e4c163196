"""Dates as users write them, and as output shows them."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_emos.arrays import Mask, Rows
from bayes_emos.errors import InputError

type Date = str | date | np.datetime64
type Dates = NDArray[np.datetime64]

HOURS_A_MONTH = 720  # a calendar month, as a lead time or as the length of a total


def timestamps(dates: Any) -> Dates:
    values = np.atleast_1d(dates)
    text = values.astype(str) if values.dtype.kind in "iuf" else values  # 20030101 is no epoch
    try:
        stamps = pd.to_datetime(text, format="ISO8601", utc=True)
    except (TypeError, ValueError):
        unread = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").isna()
        first = values[unread & ~pd.isna(values)][0]
        raise InputError(f"{str(first)!r} is not a date. Write it as YYYY-MM-DD.") from None
    return np.asarray(stamps.tz_localize(None), dtype="datetime64[s]")


def timestamp(date: Date) -> np.datetime64:
    """A date that the user gave."""
    if np.isnat(stamp := timestamps(date)[0]):
        raise InputError(f"{date!r} is not a date. Write it as YYYY-MM-DD.")
    return stamp


def is_midnight(dates: Dates) -> bool:
    """Whether no date has a time of day."""
    return bool(((dates == dates.astype("datetime64[D]")) | np.isnat(dates)).all())


def is_month_start(dates: Dates) -> bool:
    """Whether every date is the first of its month."""
    return bool((dates == dates.astype("datetime64[M]")).all())


def months_later(dates: Dates, hours: Any) -> Dates:
    """The start of the month that lies so many hours later, at ``HOURS_A_MONTH``."""
    months = np.round(np.divide(hours, HOURS_A_MONTH)).astype(int).astype("timedelta64[M]")
    return (dates.astype("datetime64[M]") + months).astype("datetime64[s]")


def date_text(dates: Dates) -> list[str]:
    """ISO dates, with the time of day only if some date has one."""
    distinct, codes = np.unique(dates, return_inverse=True)
    text = np.datetime_as_string(distinct, unit="D" if is_midnight(distinct) else "s")
    return list(np.where(np.isnat(distinct), "", text).astype(object)[codes])


def period_of(dates: Dates) -> tuple[str, ...]:
    """The first and the last; empty if all are missing."""
    known = dates[~np.isnat(dates)]
    return tuple(date_text(np.array([known.min(), known.max()]))) if known.size else ()


def _between(dates: Dates, first: Date | None, last: Date | None) -> Mask:
    """As in pandas, text such as ``"2020-03"`` stands for all of that month."""
    chosen = ~np.isnat(dates)
    if first is not None:
        chosen &= dates >= timestamp(first)
    if last is not None:
        unit = {4: "Y", 7: "M", 8: "D", 10: "D"}.get(len(str(last)), "s")
        chosen &= dates.astype(f"datetime64[{unit}]") <= timestamp(last)
    return chosen


def rows_of(dates: Dates, key: Any) -> Rows:
    """The rows that an index stands for: positions, a mask, a date or a slice of dates."""
    kinds = (str, date, np.datetime64)
    if isinstance(key, slice):
        is_by_date = isinstance(key.start, kinds) or isinstance(key.stop, kinds)
        return _between(dates, key.start, key.stop) if is_by_date else key
    if isinstance(key, str) and not re.match(r"\d{4}($|-|\d{4})", key):
        raise InputError(
            f"{key!r} is no date. For a station use sel(station=…), and for columns to_dataframe()."
        )
    if isinstance(key, kinds):
        if not (rows := _between(dates, key, key)).any():
            period = " to ".join(period_of(dates))
            span = f"They run from {period}" if period else "None has a date"
            raise InputError(f"No case is of {key}. {span}.")
        return rows
    return np.atleast_1d(np.asarray(key, None if np.size(key) else int))


def dated(date: Date, *, ends_period: bool) -> str:
    """For a message. The end of a period gets its time, lest it pass for the day of the rain."""
    time = pd.Timestamp(date)
    return f"up to {time:%Y-%m-%d %H:%M}" if ends_period else f"on {time:%Y-%m-%d}"
