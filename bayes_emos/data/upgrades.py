"""The dates on which the forecast model changed, and the eras between them."""

from collections.abc import Iterable

import numpy as np

from bayes_emos.arrays import Integers
from bayes_emos.data.dates import Date, date_text, timestamp, timestamps
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.intervals import HOUR
from bayes_emos.data.spacing import issued_at


def upgrade_dates(dates: Date | Iterable[Date]) -> tuple[str, ...]:
    """One date or several, checked, as sorted text."""
    each = dates.split(",") if isinstance(dates, str) else np.array(dates, object, ndmin=1)
    stamps = sorted({timestamp(own.strip() if isinstance(own, str) else own) for own in each})
    return tuple(str(date_text(np.array([own]))[0]) for own in stamps)


def eras_of(data: EnsembleData, dates: Iterable[Date]) -> Integers:
    """How many upgrades had happened when each case's run was issued; all, if it has no date."""
    known = upgrade_dates(dates)
    if not (known and len(data)):
        return np.zeros(len(data), int)
    hours = (timestamps(known) - np.datetime64(0, "s")) / HOUR
    return np.searchsorted(hours, issued_at(data), "right")


def declared_upgrades(data: EnsembleData) -> tuple[str, ...]:
    """Those that the cases were read with, or that their archive remembers."""
    return upgrade_dates(data.reading.get("upgrades", ()))
