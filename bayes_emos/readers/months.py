"""Calendar months, as the periods of amounts and as lead times.

A total over months is dated by the first day of its last month. Its length and its lead time count
``HOURS_A_MONTH`` for each month, so that February is the same kind of case as March.
"""

from dataclasses import replace

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.dates import HOURS_A_MONTH, Dates, is_month_start, months_later
from bayes_emos.data.ensemble import DURATION, EnsembleData, is_by_month
from bayes_emos.data.intervals import HOUR
from bayes_emos.errors import InputError
from bayes_emos.readers.options import Reading


def hours_before(ends: Dates, length: float | Floats = HOURS_A_MONTH) -> Floats:
    """The true hours of the months that end at these times."""
    return (ends - months_later(ends, np.negative(length))) / HOUR


def _months_between(starts: Dates, ends: Dates) -> Floats:
    months = ends.astype("datetime64[M]") - starts.astype("datetime64[M]")
    return months / np.timedelta64(1, "M")


def leads_to_month_ends(hours: Floats, name: str, reading: Reading) -> Floats:
    """Lead times in months, which may mark the middle of their month, counted to its end.

    Where they count from is never guessed from a file, since tomorrow's might lack its first lead.
    """
    if reading.first_lead_month and (hours == 0).any():
        raise InputError(
            f"The lead months in {name!r} include 0, and the month of issue is taken to be 1. If "
            f'it is 0 here, give --role "lead_months_after={name}".'
        )
    reading.note(f"The month of issue is taken to be the lead month {reading.first_lead_month}.")
    return (np.ceil(hours / HOURS_A_MONTH) + 1 - reading.first_lead_month) * HOURS_A_MONTH


def has_whole_months(data: EnsembleData) -> bool:
    """Whether every period runs from the start of a calendar month to that of another."""
    if not len(data) or not (data.durations >= 28 * 24).all() or is_by_month(data):
        return False
    return is_month_start(data.time_bounds.ravel())


def counts_in_months(data: EnsembleData) -> bool:
    """Whether the totals are over whole months, and any runs are of the first day of a month.

    Other runs keep their true lead times, since one month may have several.
    """
    if not has_whole_months(data):
        return False
    if not any(lead % HOURS_A_MONTH for lead in data.lead_times):
        return True
    return is_month_start(_issued(data).astype("datetime64[D]"))


def _issued(data: EnsembleData) -> Dates:
    return data.time_bounds[:, 1] - (3600 * data.leads).round().astype("timedelta64[s]")


def by_month(data: EnsembleData) -> EnsembleData:
    """Totals that can be counted in months, dated and measured so. Others stay as they are."""
    if not counts_in_months(data):
        return data
    start, end = data.time_bounds.T
    extras = data.extras | {DURATION: HOURS_A_MONTH * _months_between(start, end)}
    if any(lead % HOURS_A_MONTH for lead in data.lead_times):
        extras["lead"] = HOURS_A_MONTH * _months_between(_issued(data), end)
    dates = months_later(end, -HOURS_A_MONTH)
    return replace(data, dates=dates, names_days=True, extras=extras, duration=None)


def from_named_months(data: EnsembleData) -> EnsembleData:
    """Amounts whose dates name their months, with the end and the true hours of each."""
    ends = months_later(data.dates, HOURS_A_MONTH)
    extras = data.extras | {DURATION: hours_before(ends)}
    return replace(data, dates=ends, names_days=False, extras=extras)
