"""Dates and lead times, however they are written. The whole column decides how it is read."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_emos.arrays import Floats
from bayes_emos.data.dates import Dates
from bayes_emos.data.intervals import HOUR
from bayes_emos.readers.options import Reading

ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
MONTH = r"(1[89]|20)\d\d[-/.]?(0[1-9]|1[0-2])"

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:size]: str(n) for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)
}
_FIELD = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_GAP = r"(?:[\s,./_-]{1,3}|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_WRITTEN = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[\s,.]+)?{_FIELD}{_GAP}{_FIELD}{_GAP}{_FIELD}\.?"
    r"(?:[t\s,:_]+(\d\d?)(?:[:.]?(\d\d)(?::?(\d\d)(?:[.,]\d+)?)?)?\s*(am|pm)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?)?$"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)t?(\d\d|\d{4}|\d{6}|)(z?)$"
_SERIAL = r"[1-7]\d{4}(?:[.,]\d+)?"
_YEARS = (1700, 2260)


class BadValue(Exception):
    """The value at ``index`` cannot be read. The caller knows its row and column."""

    def __init__(self, index: int, problem: str) -> None:
        self.index, self.problem = index, problem


def _days(fields: pd.DataFrame, order: str) -> Dates:
    """The dates under one order of the three fields; NaT where it gives none."""
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    digits = year.str.len()
    y, m, d = (
        pd.to_numeric(part, errors="coerce").to_numpy(float, na_value=np.nan)
        for part in (year, month.map(_MONTH_NUMBERS).fillna(month), day)
    )
    y = np.where(digits == 2, y + np.where(y < 69, 2000, 1900), y)
    valid = (y >= _YEARS[0]) & (y <= _YEARS[1]) & (m >= 1) & (m <= 12) & (d >= 1) & (d <= 31)
    months = np.where(valid, (y - 1970) * 12 + m - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, d - 1, 0).astype("timedelta64[D]")
    return np.where(
        valid & (days.astype("datetime64[M]") == months), days, np.datetime64("NaT", "D")
    )


def _time_of_day(fields: pd.DataFrame) -> Floats:
    """Seconds after midnight in UTC; NaN for no time that a clock shows."""
    hour, minute, second, zone_hour, zone_minute = (
        pd.to_numeric(fields[i]).fillna(0).to_numpy(float) for i in (3, 4, 5, 8, 9)
    )
    hour = np.where(fields[6].notna(), hour % 12 + 12 * (fields[6] == "pm"), hour)
    zone = np.where(fields[7] == "-", -1, 1) * (3600 * zone_hour + 60 * zone_minute)
    seconds = 3600 * hour + 60 * minute + second
    return np.where(
        (seconds <= 86400) & (minute < 60) & (second < 61) & (zone_hour < 15),
        seconds - zone,
        np.nan,
    )


def _order(readings: dict[str, Dates], text: pd.Series) -> str:
    """The one order that reads every value."""
    whole = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not whole:
        best = min(readings.values(), key=lambda days: np.isnat(days).sum())
        raise BadValue(
            int(np.isnat(best).argmax()), "is not a date like the others. Write it as YYYY-MM-DD"
        )
    if "ymd" in whole and len(whole) > 1 and len(text) > 12:
        # Two-digit years and days can swap, but that scatters an archive over decades.
        spans = {order: np.ptp(days).astype(float) for order, days in whole.items()}
        others = min(span for order, span in spans.items() if order != "ymd")
        if spans["ymd"] > 2 * others:
            del whole["ymd"]
        elif others > 2 * spans["ymd"]:
            return "ymd"
    (first, days), *rest = whole.items()
    for order, other in rest:
        if (differ := days != other).any():
            choices = f"{ORDERS[first]} or {ORDERS[order]}"
            raise BadValue(
                int(differ.argmax()),
                f"could be {choices}. Give --date-order {first} or --date-order {order}",
            )
    return first


def is_unix_time(text: pd.Series) -> bool:
    """Whether the texts are whole minutes in seconds since 1970, and not of the form YYYYMMDDHH."""
    is_compact = text.str.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d").all()
    is_seconds = text.str.fullmatch(r"\d{8,9}0").all() and not is_compact
    return bool(is_seconds and not (text.to_numpy(np.int64) % 60).any())


def parse_dates(values: NDArray[np.object_], reading: Reading) -> Dates:
    """Distinct texts as times in UTC."""
    text = pd.Series(values, dtype=object).str.lower().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    if text.str.fullmatch(_SERIAL).all():
        reading.note("Dates are taken as Excel's day numbers.")
        seconds = 60 * np.round(1440 * text.str.replace(",", ".").to_numpy(float))
        return np.datetime64("1899-12-30", "s") + seconds.astype("timedelta64[s]")
    if is_unix_time(text):
        reading.note("Dates are taken as seconds since 1970.")
        return text.to_numpy(np.int64).astype("datetime64[s]")
    spaced = text.str.replace(
        _COMPACT, lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4]}".strip(), regex=True
    )
    fields = spaced.str.slice(0, 80).str.extract(_WRITTEN)
    fields[[0, 1, 2]] = fields[[0, 1, 2]].fillna("")
    seconds = _time_of_day(fields)
    full_year = fields[0].str.len().eq(4).all() and fields[0].str.isdigit().all()
    orders = ["ymd"] if full_year else [reading.date_order] if reading.date_order else ORDERS
    readings = {
        o: np.where(np.isnan(seconds), np.datetime64("NaT", "D"), _days(fields, o)) for o in orders
    }
    if (order := _order(readings, text)) != "ymd" or not full_year:
        reading.note(f"Dates are read {ORDERS[order]}.")
    if fields[8].fillna("0").astype(int).any():
        reading.note("Times with a zone are converted to UTC.")
    return readings[order].astype("datetime64[s]") + seconds.astype("timedelta64[s]")


def parse_zones(values: NDArray[np.object_]) -> Floats:
    """The hours by which the zone that each text ends in is ahead of UTC; 0 without one."""
    zone = pd.Series(values, dtype=object).str.extract(r"(?i):\d\d.*?([+-])(\d\d?):?(\d\d)?$")
    hours = zone[1].astype(float).fillna(0) + zone[2].astype(float).fillna(0) / 60
    return np.where(zone[0] == "-", -hours, hours)


def parse_leads(values: NDArray[np.object_], unit: float) -> Floats:
    """Distinct texts such as ``48``, ``48h`` or ``2 days 00:00:00``, in hours."""
    found = np.full(values.size, np.nan)
    for i, text in enumerate(re.sub(r"(?i)^d(?:ay)? ?\+?(\d+)$", r"\1d", text) for text in values):
        try:
            plain = re.fullmatch(r"\+?\d{1,6}([.,]\d+)?", text)
            found[i] = (
                float(text.replace(",", ".")) * unit
                if plain
                else pd.Timedelta(
                    re.sub(r"(?<=\d)\s*d$", "D", text.lower()) if text[0] != "P" else text
                )
                / HOUR
            )
        except (ValueError, OverflowError):
            pass
        if not 0 <= found[i] < 1e6 or (not plain and not re.search(r"[a-zA-Z:]", text)):
            raise BadValue(i, "is not a lead time. Give it in hours, such as 48")
    return found


def parse_hours_of_day(values: NDArray[np.object_]) -> Floats:
    """Distinct texts such as ``6``, ``06:30`` or ``0630``."""
    parts = pd.Series(values, dtype=object).str.extract(r"(?i)^(\d\d?)(?::?(\d\d)(?::\d\d)?)?z?$")
    found = (parts[0].astype(float) + parts[1].astype(float).fillna(0) / 60).to_numpy()
    if (bad := ~(found <= 24)).any():
        raise BadValue(int(bad.argmax()), "is not an hour of the day. Give one from 0 to 24")
    return found
