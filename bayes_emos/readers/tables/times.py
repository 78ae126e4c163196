"""The valid times, lead times and periods of a table's rows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of
from bayes_emos.data.dates import HOURS_A_MONTH, Dates, is_midnight, months_later
from bayes_emos.data.intervals import HOUR, least_step
from bayes_emos.errors import InputError
from bayes_emos.readers import months
from bayes_emos.readers.names import hours_per_unit, role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables import dates
from bayes_emos.readers.tables.cells import Cells, dispensable

_RANGE = r"^(\d+)\s*-\s*(\d+)(?: ?h)?$"
_LIKE_A_DATE = r"(19|20)\d{6}(\d\d)?|\w+\W+\w+\W+\d+.*"
_NO_DATE = np.datetime64("NaT", "s")


class Times(NamedTuple):
    """Those of each row. ``column`` says what gave the valid times."""

    valid: Dates
    leads: Floats | None
    durations: Floats | None
    names_days: bool
    column: str | None
    utc_offsets: Floats | None = None  # in hours, where the dates name local days
    day_starts: Floats | None = None  # the hour in UTC at which each named day begins


def _plus(times: Dates, hours: Floats) -> Dates:
    return times + (3600 * hours).round().astype("timedelta64[s]")


def _hours_of_day(cells: Cells) -> Floats:
    hours = cells.parsed("hour", dates.parse_hours_of_day, np.nan)
    if "minute" in cells.labels:
        hours += cells.parsed("minute", partial(dates.parse_leads, unit=1 / 60), np.nan)
    return hours


def _dates_in(role: str, cells: Cells, reading: Reading, *, add_hour: bool = False) -> Dates:
    """A column of dates in UTC, with any hours of the day that stand apart."""
    days = cells.parsed(role, partial(dates.parse_dates, reading=reading), _NO_DATE)
    if add_hour and "hour" in cells.labels and is_midnight(days):
        days = _plus(days, _hours_of_day(cells))
    offsets = cells.numbers.get("utc_offset", np.zeros(1))
    if offsets.any():
        text = pd.Series(cells.labels[role].categories)
        if dates.is_unix_time(text):  # the start of a local day stands for that day
            local = _plus(days, offsets / 3600)
            return local if is_midnight(local) else days
        if not (is_midnight(days) or text.str.contains(r"(?i)z$|:\d\d ?[+-]\d\d").any()):
            reading.note("Local times are converted to UTC, by the offset that the file gives.")
            return _plus(days, -offsets / 3600)
    return days


def _valid_dates(cells: Cells, reading: Reading) -> tuple[Dates, str | None]:
    """The dates, and the name of what gave them."""
    parse = partial(dates.parse_dates, reading=reading)
    labels = cells.labels
    if "date" in labels:
        return _dates_in("date", cells, reading, add_hour=True), cells.roles["date"]
    if "day" in labels and labels["day"].categories[:50].str.fullmatch(_LIKE_A_DATE).all():
        return _dates_in("day", cells, reading, add_hour=True), cells.roles["day"]
    if {"year", "month", "day"} <= labels.keys():
        year, month, day = (
            np.asarray(labels[role], dtype=object) for role in ("year", "month", "day")
        )
        text = pd.Categorical.from_codes(*pd.factorize(year + "-" + month + "-" + day))
        joined = replace(cells, labels=labels | {"day": text})
        days = _dates_in("day", joined, replace(reading, date_order="ymd"), add_hour=True)
        return days, "year, month, day"
    # Row names are dates if they look like them; five digits would be a row's number.
    unnamed = cells.roles.get("index", "").startswith("Unnamed") and "issue" not in labels
    if unnamed and labels["index"].categories[:50].str.fullmatch(_LIKE_A_DATE).all():
        return cells.parsed("index", parse, _NO_DATE), "the row names"
    return np.full(cells.rows.size, _NO_DATE), None


def _named_months(cells: Cells) -> tuple[Dates, str] | None:
    """The start of each row's month, and what gave it, if the table names months and no days."""
    labels = cells.labels

    def parse(values: np.ndarray) -> Dates:
        text = pd.Series(values, dtype=object).str.replace(r"^(\d{4})\D?", r"\1-", regex=True)
        return dates.parse_dates((text + "-1").to_numpy(object), Reading())

    for role in ("date", "month"):
        if role in labels and labels[role].categories.str.fullmatch(f"{dates.MONTH}|").all():
            return cells.parsed(role, parse, _NO_DATE), cells.roles[role]
    if not {"year", "month"} <= labels.keys() or labels.keys() & {"day", "date", "issue", "end"}:
        return None
    keys = [own.codes for role, own in labels.items() if role != "index"]
    keys += [cells.numbers[role] for role in ("latitude", "longitude") if role in cells.numbers]
    if codes_of(*keys).max() + 1 < cells.rows.size:  # as with daily rows that lack their day
        return None
    year, month = (np.asarray(labels[role], dtype=object) for role in ("year", "month"))
    text = pd.Categorical.from_codes(*pd.factorize(year + "-" + month))
    joined = replace(cells, labels=labels | {"month": text})
    return joined.parsed("month", parse, _NO_DATE), "year, month"


def _local_days(cells: Cells, valid: Dates) -> tuple[Dates, Floats | None]:
    """Midnights in a zone name the local day. So do plain dates, where the file gives an offset."""
    offsets = cells.numbers.get("utc_offset", np.zeros(1)) / 3600
    if offsets.any() and is_midnight(valid):
        return valid, offsets
    if "date" in cells.labels and not is_midnight(valid):
        zones = cells.parsed("date", dates.parse_zones, 0.0)
        if zones.any() and is_midnight(local := _plus(valid, zones)):
            return local, zones
    return valid, None


def _step_range(cells: Cells) -> Floats:
    """The two ends of lead times such as ``6-12``."""
    labels = cells.labels["lead"]
    return labels.categories.str.extract(_RANGE).to_numpy(float)[labels.codes].T


def _stated_leads(cells: Cells, valid: Dates, unit: float | None, reading: Reading) -> Floats:
    """The lead column in hours. Small bare numbers beside daily dates might be days."""
    name, dated = cells.roles["lead"], not np.isnat(valid).all()
    if cells.labels["lead"].categories.str.fullmatch(_RANGE).all():
        return _step_range(cells)[1] * (unit or 1.0)
    leads = cells.parsed("lead", partial(dates.parse_leads, unit=unit or 1.0), np.nan)
    bare = unit is None and cells.labels["lead"].categories.str.fullmatch(r"[\d.,]*").all()
    small = np.nanmax(leads, initial=0) < 24 and np.nanmin(leads, initial=24) < 3
    daily = not dated or (valid == valid.astype("datetime64[D]")).all()
    if bare and small and daily and not (dated and "issue" in cells.roles):
        text = f"The column {name!r} could be in hours or days. Rename it lead_hours or lead_days, "
        text += f'or give --role "lead_hours={name}" or --role "lead_days={name}".'
        if np.unique(leads).size > 1 or "issue" in cells.roles:
            raise InputError(text)
        reading.warn(f"{text} It is taken as hours.")
    return leads


def _issue_and_lead(
    cells: Cells, valid: Dates, name: str | None, lead_unit: float | None, reading: Reading
) -> tuple[Dates | None, Floats | None]:
    """As the columns state them. ``name`` is that of the valid times, if there are any."""
    leads, issued = None, None
    if "lead" in cells.roles:
        with dispensable(name is not None and len(cells.labels["lead"].categories) == 1, reading):
            leads = _stated_leads(cells, valid, lead_unit, reading)
    if "issue" in cells.roles:
        with dispensable(name is not None, reading):
            issued = _dates_in("issue", cells, reading, add_hour=name is None)
    return issued, leads


def _leads_to_named_days(days: Dates, issued: Dates | None, leads: Floats | None) -> Floats | None:
    """The lead times in hours, if they show that plain dates name the day of the rain.

    Each period then ends 24 to 36 h after its date begins. A lead time may be in days.
    """
    if issued is None or leads is None or not is_midnight(days):
        return None
    for hours in (leads, 24 * leads):
        ends = hours - (days - issued) / HOUR
        if (known := ends[~np.isnan(ends)]).size and ((known >= 24) & (known <= 36)).all():
            return hours
    return None


def _with_hours_of_the_run(
    days: Dates, issued: Dates | None, leads: Floats | None, reading: Reading
) -> Dates:
    """Plain dates with the times that issue and lead time give, if those fall on these dates."""
    if issued is None or leads is None or not is_midnight(days):
        return days
    hours = leads - (days - issued) / HOUR
    known = hours[~np.isnan(hours)]
    if not ((known % 24).any() and ((known >= 0) & (known <= 24)).all()):
        return days
    reading.note("Each period ends at the issue time plus the lead time, which is on its date.")
    return _plus(days, np.nan_to_num(hours))


def _valid_and_lead(
    cells: Cells,
    valid: Dates,
    name: str | None,
    issued: Dates | None,
    leads: Floats | None,
    reading: Reading,
) -> tuple[Dates, Floats | None]:
    """From any two of valid time, issue time and lead."""
    roles = cells.roles
    if issued is None:
        return valid, leads
    if name is None and leads is None:
        reading.warn(
            f"{roles['issue']!r} holds issue times. For dates, add a column 'lead' in hours."
        )
    elif name is None and leads is not None:
        reading.note("The valid time is the issue time plus the lead time.")
        valid = _plus(issued, leads)
    elif (early := (elapsed := (valid - issued) / HOUR) <= -24).any():
        raise InputError(
            f"Row {cells.rows[early.argmax()]} is valid before it was issued. Correct "
            f"{roles['issue']!r} or {name!r}."
        )
    elif (elapsed < 0).any():
        reading.note("Some dates name the very day of issue, so they give no lead time.")
    elif leads is None or np.allclose(elapsed, 24 * leads, equal_nan=True):
        reading.note("The lead time is the valid time less the issue time.")
        leads = elapsed
        if is_midnight(valid) and (elapsed == 0).any() and role_of(name or "") != "valid":
            reading.warn(
                f"Each date in {name!r} is taken as the end of its period, so some lead times are "
                "0. If the dates name the day of the rain, give the lead times in hours to the end "
                "of that day, in a column 'lead'."
            )
    # Dates may lack the hour of day, so a lead that is within a day of theirs is the finer.
    elif (np.abs(elapsed - leads) >= 24).any():
        reading.warn(
            f"The column {roles['lead']!r} does not agree with {name!r} and {roles['issue']!r}, so "
            "it is not used. The lead time is the valid time less the issue time."
        )
        leads = elapsed
    return valid, leads


def _periods(cells: Cells, reading: Reading) -> tuple[Dates, Floats]:
    """The end and the hours of each period, from columns of its start and end."""
    start, end = (_dates_in(role, cells, reading) for role in ("start", "end"))
    if is_midnight(np.r_[start, end]):
        day_after = end + np.timedelta64(1, "D")
        if (start == end).any() or np.isin(start, day_after).sum() > np.isin(start, end).sum():
            reading.note(f"The day in {cells.roles['end']!r} is counted as part of its period.")
            end = day_after
    # Some services begin a period a second after the last, or end it a second before the next.
    start, end = (
        (own + 30).astype("datetime64[m]").astype("datetime64[s]") for own in (start, end)
    )
    if (backwards := end < start).any():
        raise InputError(
            f"The period in row {cells.rows[backwards.argmax()]} ends before it starts. Correct "
            f"{cells.roles['start']!r} or {cells.roles['end']!r}."
        )
    return end, (end - start) / HOUR


def _stated_durations(cells: Cells, valid: Dates, reading: Reading) -> Floats | None:
    """The hours in a column of durations, or between the two ends of a step."""
    roles = cells.roles

    def hours_in(role: str, unit: float | None = None) -> Floats:
        unit = reading.time_units.get(role) or hours_per_unit(roles[role]) or unit or 1.0
        parse = partial(dates.parse_leads, unit=unit)
        return cells.parsed(role, parse, np.nan)

    if "duration" in roles:
        is_daily = (least_step((valid - valid[0]) / HOUR) or 0) > 20
        counts_days = "days" in roles["duration"].lower() or (
            is_daily and "1" in cells.labels["duration"].categories
        )
        return hours_in("duration", 24.0 if counts_days else None)
    if {"lead", "first_lead"} <= roles.keys():
        return hours_in("lead") - hours_in("first_lead")
    if "lead" in roles and cells.labels["lead"].categories.str.fullmatch(_RANGE).all():
        return np.diff(_step_range(cells), axis=0)[0] * (hours_per_unit(roles["lead"]) or 1.0)
    return None


def _times_by_month(cells: Cells, lead_unit: float | None, reading: Reading) -> Times | None:
    """Those of a table that names its months, or counts its lead times in them."""
    named, leads = _named_months(cells), None
    if lead_unit == HOURS_A_MONTH:
        stated = cells.parsed("lead", partial(dates.parse_leads, unit=lead_unit), np.nan)
        leads = months.leads_to_month_ends(stated, cells.roles["lead"], reading)
    if named is None and leads is None:
        return None
    starts, name = named or _valid_dates(cells, reading)
    if name is None and leads is not None and "issue" in cells.roles:
        ends = months_later(_dates_in("issue", cells, reading), leads)
    else:
        ends = months_later(starts, HOURS_A_MONTH)
    if leads is None:
        stated_times = _issue_and_lead(cells, ends, name, lead_unit, reading)
        ends, leads = _valid_and_lead(cells, ends, name, *stated_times, reading)
    return Times(ends, leads, months.hours_before(ends), False, name)


def times_of(cells: Cells, reading: Reading) -> Times:
    """What the columns say of each row's time."""
    roles = cells.roles
    lead_unit = reading.time_units.get("lead") or hours_per_unit(roles.get("lead", ""))
    if "end" not in roles and (by_month := _times_by_month(cells, lead_unit, reading)):
        return by_month
    durations: Floats | None
    valid, name = _valid_dates(cells, reading)
    if is_by_period := "end" in roles and roles.get("date", "") != reading.columns.get("date"):
        (valid, durations), name = _periods(cells, reading), roles["end"]
    elif "end" in roles:
        durations = _periods(cells, reading)[1]
    else:
        durations = _stated_durations(cells, valid, reading)
    if role_of(name or "") == "start" and not reading.times_are_starts:
        if durations is not None:
            valid, is_by_period = _plus(valid, durations), True
        elif not is_midnight(valid):
            reading.warn(
                f"The times in {name!r} are taken to end their periods. If they begin them, add a "
                f"column 'end' or 'duration_hours', or give --role \"start={name}\"."
            )
    issued, leads = _issue_and_lead(cells, valid, name, lead_unit, reading)
    are_ends = is_by_period or (name is not None and name == reading.columns.get("valid"))
    is_short = durations is not None and (durations < 24).any()
    to_days = None if are_ends or is_short else _leads_to_named_days(valid, issued, leads)
    if issued is not None and to_days is not None:
        reading.note("The lead times show that the dates name the day of the rain.")
        day_starts = (issued - valid) / HOUR + to_days - 24
        return Times(valid, to_days, durations, True, name, day_starts=day_starts)
    valid = valid if is_by_period else _with_hours_of_the_run(valid, issued, leads, reading)
    valid, leads = _valid_and_lead(cells, valid, name, issued, leads, reading)
    if (
        leads is not None
        and name == roles.get("date")
        and name
        and not role_of(name)
        and name not in reading.columns.values()
    ):
        reading.warn(
            f"{name!r} is taken as the valid time. If it is the run's, rename it issue_time or "
            f'give --role "issue={name}".'
        )
    if are_ends or is_short or "issue" in roles or role_of(name or "") == "valid":
        return Times(valid, leads, durations, False, name)
    valid, offsets = _local_days(cells, valid)
    return Times(valid, leads, durations, is_midnight(valid), name, offsets)
