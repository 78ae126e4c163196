"""Which cases the forecast page shows, and the time axis that they stand on."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, codes_of, repeats_before
from bayes_emos.data.dates import HOURS_A_MONTH, Dates, is_midnight, months_later, period_of
from bayes_emos.data.ensemble import EnsembleData, is_by_month, with_durations
from bayes_emos.data.intervals import clock, least_step
from bayes_emos.data.runs import run_times
from bayes_emos.data.spacing import issued_at, tells_hours, with_known_periods
from bayes_emos.errors import InputError

_MOST_DATES = 31


def _day(time: pd.Timestamp) -> str:
    return f"{time.day_name()[:3]} {time.day} {time.month_name()[:3]}"


def _month(time: pd.Timestamp) -> str:
    return f"{time.month_name()[:3]} {time.year}"


def shown_cases(data: EnsembleData, remarks: list[str]) -> EnsembleData:
    """The newest run, or of one lead time the last dates."""
    able = np.flatnonzero(data.has_forecast)
    if not able.size:
        raise InputError("No case has a forecast, so there is nothing to show. Check the input.")
    runs, leads = run_times(data)[able], data.leads[able]
    if data.lead_times[1:]:
        chosen, remark = runs == runs.max(), "Shown is the newest run."
        # In an archive that is cut at a date, the last runs stop short.
        if np.unique(leads[chosen]).size == 1 and data.period:
            reaching = runs[data.dates[able] >= data.dates[able[chosen]].max()]
            if reaching.min() < runs.max():
                chosen, remark = runs == reaching.min(), "Shown is the latest whole run."
    else:
        chosen, remark = runs >= np.unique(runs)[-_MOST_DATES:][0], "Shown are the last dates."
    rows = able[chosen]
    slots = pd.Series(codes_of(data.stations[rows], data.dates[rows], data.leads[rows]))
    most = 1 if data.period or data.lead_times[1:] else _MOST_DATES
    rows = rows[slots.groupby(slots).cumcount(ascending=False) < most]
    remarks += [remark] * (rows.size < able.size)
    if data.lead_times[1:] and (absent := len(set(data.stations)) - len(set(data.stations[rows]))):
        remarks.append(f"Stations that are not in this run: {absent:,}.")
    return data[rows]


def issue_text(cases: EnsembleData) -> str:
    """When the run was issued; empty unless the cases are known to be of one run."""
    if not (cases.period and cases.lead_times) or np.unique(run_times(cases)).size > 1:
        return ""
    time = pd.Timestamp(round(3600 * np.nanmin(issued_at(cases))), unit="s")
    day = f"{time.day_name()} {time.day} {time.month_name()} {time.year}"
    return f"{day}, {time:%H:%M} UTC" if tells_hours(cases).all() else day


def _positions(cases: EnsembleData, by_lead: bool) -> Floats:
    if by_lead:
        return np.round(cases.leads, 3)
    if not cases.period:
        return repeats_before(cases.stations).astype(float)
    if is_by_month(cases):
        return cases.dates.astype("datetime64[M]").astype(float) * HOURS_A_MONTH
    return np.round(clock(cases), 3)


@dataclass(frozen=True, eq=False)
class Timeline:
    """``slots`` has a blank case for each point of the axis, also for one that has no forecast."""

    slots: EnsembleData
    by_lead: bool

    @classmethod
    def of(cls, cases: EnsembleData, usual_leads: Floats) -> Self:
        """The axis of these cases. A run also gets those of the usual lead times that it lacks."""
        cases, by_lead = with_known_periods(cases), usual_leads.size > 1
        own, first = np.unique(_positions(cases, by_lead), return_index=True)
        hours, wanted = cases.durations[first], own
        step = hours.max() if by_lead else least_step(own)
        if step and (own[-1] - own[0]) / step <= 3 * max(own.size, _MOST_DATES):
            gaps = pairwise(own)
            wanted = np.concatenate([own, *(np.arange(a, b - step / 2, step) for a, b in gaps)])
        wanted = np.unique(np.round(np.r_[wanted, usual_leads] if by_lead else wanted, 3))
        near = np.searchsorted(own, wanted).clip(max=own.size - 1)
        shift, dates = wanted - own[near], cases.dates[first[near]]
        moved: Dates = dates + np.round(3600 * shift).astype("timedelta64[s]")
        if is_by_month(cases):
            moved = months_later(dates, shift)
        slots = EnsembleData(
            np.empty((wanted.size, 0)),
            np.full(wanted.size, np.nan),
            moved,
            np.full(wanted.size, "", object),
            (),
            (),
            extras={"lead": wanted if by_lead else cases.leads[first[near]]},
            names_days=cases.names_days,
        )
        return cls(with_durations(slots, hours[near]), by_lead)

    def for_totals(self, hours: float) -> Self:
        """The points at which a total of this length can end."""
        slots = self.slots
        slots = slots[slots.leads - hours > (slots.leads - slots.durations).min() - 1e-3]
        return type(self)(with_durations(slots, np.full(len(slots), hours)), self.by_lead)

    def slot_of(self, cases: EnsembleData) -> Integers:
        """Where each case stands."""
        axis = _positions(self.slots, self.by_lead)
        return np.searchsorted(axis, _positions(with_known_periods(cases), self.by_lead))

    def labels(self) -> list[dict[str, Any]]:
        """For each point its ``text``, the two lines of its ``tick``, and its ``lead`` time."""
        slots, found = self.slots, []
        by_month = is_by_month(slots)
        are_whole_days = slots.names_days or is_midnight(slots.time_bounds)
        for i, (lead, bounds) in enumerate(zip(slots.leads, slots.time_bounds, strict=True)):
            ahead = "" if np.isnan(lead) or by_month else f"+{lead:g} h"
            start, end = map(pd.Timestamp, bounds)
            if pd.isna(end):
                text, tick, ahead = ahead or f"Case {i + 1}", [ahead or f"{i + 1}", ""], ""
            elif are_whole_days:
                name, last = _month if by_month else _day, end - pd.Timedelta(days=1)
                text = " to ".join(dict.fromkeys([name(start), name(last)]))
                tick = name(last).split(" ", 1)
            else:
                text = f"up to {_day(end)}, {end:%H:%M}"
                tick = [f"{end:%H:%M}", _day(end)[:-4]]
            found.append({"text": text, "tick": tick, "lead": ahead})
        return found


def days_text(cases: EnsembleData) -> str:
    """The first and the last day of the rain; empty without dates."""
    if not cases.period:
        return ""
    days = cases.dates
    if not cases.names_days:  # a period that ends at midnight lies before that day
        days = np.r_[with_known_periods(cases).time_bounds[:, 0], days - np.timedelta64(1, "s")]
    return " to ".join(dict.fromkeys(period_of(days.astype("datetime64[D]"))))
