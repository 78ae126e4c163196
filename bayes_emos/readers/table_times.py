"""The valid times and lead times of a table's rows."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.windows import Dates
from bayes_emos.errors import InputError
from bayes_emos.readers import dates
from bayes_emos.readers.cells import Cells, dispensable
from bayes_emos.readers.dates import HOUR
from bayes_emos.readers.options import Reading

_LIKE_A_DATE = r"(19|20)\d{6}(\d\d)?|\w+\W+\w+\W+\d+.*"
_NO_DATE = np.datetime64("NaT", "s")


def _valid_dates(cells: Cells, reading: Reading) -> tuple[Dates, str | None]:
    """The dates, and the name of what gave them."""
    parse = partial(dates.parse_dates, reading=reading)
    labels = cells.labels
    if "date" in labels:
        days = cells.parsed("date", parse, _NO_DATE)
        if "hour" in labels and (days.astype("datetime64[D]") == days)[~np.isnat(days)].all():
            hours = cells.parsed("hour", dates.parse_hours_of_day, np.nan)
            days = days + (3600 * hours).round().astype("timedelta64[s]")
        return days, cells.roles["date"]
    if "day" in labels and labels["day"].categories[:50].str.fullmatch(_LIKE_A_DATE).all():
        return cells.parsed("day", parse, _NO_DATE), cells.roles["day"]
    if {"year", "month", "day"} <= labels.keys():
        year, month, day = (
            np.asarray(labels[role], dtype=object) for role in ("year", "month", "day")
        )
        text = (
            year
            + "-"
            + month
            + "-"
            + day
            + (" " + np.asarray(labels["hour"], object) if "hour" in labels else "")
        )
        joined = replace(cells, labels={"day": pd.Categorical.from_codes(*pd.factorize(text))})
        return joined.parsed(
            "day", partial(dates.parse_dates, reading=replace(reading, date_order="ymd")), _NO_DATE
        ), "year, month, day"
    # Row names are dates if they look like them; five digits would be a row's number.
    unnamed = cells.roles.get("index", "").startswith("Unnamed") and "issue" not in labels
    if unnamed and labels["index"].categories[:50].str.fullmatch(_LIKE_A_DATE).all():
        return cells.parsed("index", parse, _NO_DATE), "the row names"
    return np.full(cells.rows.size, _NO_DATE), None


def _stated_leads(cells: Cells, valid: Dates, reading: Reading) -> Floats:
    """The lead column in hours. Small bare numbers beside daily dates might be days."""
    name, dated = cells.roles["lead"], not np.isnat(valid).all()
    unit = dates.lead_unit(name)
    leads = cells.parsed("lead", partial(dates.parse_leads, unit=unit or 1.0), np.nan)
    bare = unit is None and cells.labels["lead"].categories.str.fullmatch(r"[\d.,]*").all()
    small = np.nanmax(leads, initial=0) < 24 and np.nanmin(leads, initial=24) < 3
    daily = not dated or (valid == valid.astype("datetime64[D]")).all()
    if bare and small and daily and not (dated and "issue" in cells.roles):
        text = f"The column {name!r} could be in hours or days. Rename it lead_hours or lead_days."
        if np.unique(leads).size > 1 or "issue" in cells.roles:
            raise InputError(text)
        reading.warn(f"{text} It is taken as hours.")
    return leads


def times_of(cells: Cells, reading: Reading) -> tuple[Dates, Floats | None, str | None]:
    """Valid times and leads, from any two of valid time, issue time and lead."""
    (valid, name), roles = _valid_dates(cells, reading), cells.roles
    leads = issued = None
    if "lead" in roles:
        with dispensable(name is not None and len(cells.labels["lead"].categories) == 1, reading):
            leads = _stated_leads(cells, valid, reading)
    if "issue" in roles:
        with dispensable(name is not None, reading):
            issued = cells.parsed("issue", partial(dates.parse_dates, reading=reading), _NO_DATE)
    if issued is None:
        return valid, leads, name
    if name is None and leads is None:
        reading.warn(
            f"{roles['issue']!r} holds issue times. For dates, add a column 'lead' in hours."
        )
    elif name is None and leads is not None:
        reading.note("The valid time is the issue time plus the lead time.")
        valid = issued + (3600 * leads).round().astype("timedelta64[s]")
    elif (early := (elapsed := (valid - issued) / HOUR) <= -24).any():
        raise InputError(
            f"Row {cells.rows[early.argmax()]} is valid before it was issued. Correct "
            f"{roles['issue']!r} or {name!r}."
        )
    elif (elapsed < 0).any():
        reading.note("Some dates name the very day of issue, so they give no lead time.")
    # Dates may lack the hour of day, so a lead that is within a day of theirs is the finer.
    elif leads is None or (np.abs(elapsed - leads) >= 24).any() or np.allclose(elapsed, 24 * leads):
        reading.note("The lead time is the valid time less the issue time.")
        leads = elapsed
    return valid, leads, name
