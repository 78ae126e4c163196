"""Ways in which new cases may not be what a fit was made for."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_emos.data.dates import timestamps
from bayes_emos.data.ensemble import EnsembleData, presence
from bayes_emos.data.intervals import time_text
from bayes_emos.data.places import FAR_KM, km_between, station_places
from bayes_emos.data.runs import issue_hours
from bayes_emos.data.stations import listed_pairs, near_matches
from bayes_emos.data.statistics import members_agree_on_rain, wet_forecast_mean
from bayes_emos.data.systems import label_of, systems_of
from bayes_emos.data.upgrades import declared_upgrades, eras_of, upgrade_dates
from bayes_emos.errors import InputError, listed
from bayes_emos.estimators.record import Record
from bayes_emos.terms.term import Gap

_RATIO = 10
_RATIO_OF_MANY = 3.5  # hundredths of an inch give 3.9, and few storms cover so many cases
_MANY = 1000
_RATIO_OF_METRES = 60  # a storm in metres is still this far below the usual amount in mm
_CASES_OF_A_WET_SPELL = 30
_WILD_AGAINST_THE_NEXT = 8  # times the second wettest member
_WILD_AGAINST_THE_USUAL = 60  # times the mean wet member of training
_DAYS_A_YEAR = 365
_FEWEST_DAYS_TO_AGE = 90


class Caution(NamedTuple):
    """What was found, and what the operator can do about it.

    A finding ``is_for_readers`` if it changes how the forecast should be read. Only those are shown
    on the forecast's page.
    """

    finding: str
    remedy: str = ""
    is_for_readers: bool = False

    @property
    def text(self) -> str:
        """The warning for the operator."""
        return f"{self.finding} {self.remedy}".rstrip()


def require_duration(data: EnsembleData, record: Record) -> None:
    """Refuse totals over another time than the training set's, and steps of those."""
    if data.duration is None:
        if record.totals and (step := record.totals.shorter_step(data)):
            raise InputError(
                f"The fit is for totals over {record.duration:g} h, and these forecasts come in "
                f"steps of {step:g} h. Read them with --period {record.duration:g}h to sum them, "
                "or refit."
            )
        return
    own, trained = data.durations, record.durations_at(data.leads)
    if (differs := np.abs(own - trained) > 1e-3).any():
        first = differs.argmax()
        is_mixed = np.isnan(data.duration) and record.duration
        found = "differ in length" if is_mixed else f"cover {own[first]:g} h"
        raise InputError(
            f"The fit is for totals over {trained[first]:g} h, and these forecasts {found}. Give "
            f"--period {trained[first]:g}h, or refit."
        )


def lead_remedy(record: Record) -> str:
    """What to do about lead times that a fit lacks. Picking some is right only for like totals."""
    if record.duration or record.durations:
        return "Refit, or choose with --leads."
    return (
        "If the fit's totals are longer than these steps, sum them with --period. Otherwise refit, "
        "or choose with --leads."
    )


def gaps_in_input(gaps: Mapping[Gap, int]) -> list[Caution]:
    """Say what the model would have read, given how many cases lack each thing."""
    return [
        Caution(f"{gap.finding}: {count:,}.", gap.remedy, gap.is_for_readers)
        for gap, count in gaps.items()
        if count
    ]


def new_stations(data: EnsembleData, known: Collection[str]) -> list[Caution]:
    """Name the stations that a fit by station has not seen, and those that it nearly has."""
    new = [name for name in pd.unique(data.stations) if name and name not in known]
    if not (known and new):
        return []
    near = near_matches(new, known)
    hint = f"These differ only in their spelling: {listed_pairs(near)}." if near else ""
    finding = "The fit has not seen these stations, so they get no correction of their own"
    return [Caution(f"{finding}: {listed(new, 8)}.", hint, True)]


def unused_members(given: EnsembleData, used: EnsembleData, record: Record) -> list[Caution]:
    """One that is not used, where one of the fit's is absent, may be that under another name."""
    if not (unused := [name for name in given.members if name not in used.members]):
        return []
    remedy = "Refit to use them."
    if absent := [name for name in record.members if name not in given.members]:
        remedy = (
            f"It misses {listed(absent, 4)}. If the control run came under another name, give it "
            "the name that it had in training."
        )
    return [Caution(f"The fit does not use these members: {listed(unused, 8)}.", remedy)]


def _is_shrunken_rain(data: EnsembleData, usual: float, least: float) -> bool:
    """Whether small amounts are rain in a larger unit, and not drizzle.

    On a wet day the members agree on rain, as they seldom do on drizzle. And metres have digits
    beyond those of an archive in mm.
    """
    agree, largest = members_agree_on_rain(data.forecasts), np.nanmax(data.forecasts)
    if agree.sum() >= max(_CASES_OF_A_WET_SPELL, 0.1 * len(data)):
        return True
    is_finer = data.forecasts.min(where=data.forecasts > 0, initial=np.inf) < least / 2
    could_be_metres = usual / 2 < 1000 * largest and largest < usual / _RATIO_OF_METRES
    return bool(could_be_metres and (is_finer or (agree.any() and len(data.members) > 2)))


def other_scale(data: EnsembleData, record: Record, when: str = "in training") -> Iterator[Caution]:
    """Amounts far above or below the usual ones."""
    usual, (amount, cases) = record.forecast_scale or record.scale, wet_forecast_mean(data)
    ratio, most = amount / usual, _RATIO_OF_MANY if cases >= _MANY else _RATIO
    if ratio > most or (
        0 < ratio < 1 / _RATIO and _is_shrunken_rain(data, usual, record.least_forecast)
    ):
        since = f" from {data.period[0]} on" if data.period else ""
        weather = "a storm" if ratio > 1 else "drizzle"
        yield Caution(
            f"The wet forecasts{since} are {ratio:.3g} times those {when}.",
            f"Unless that is {weather}, their units differ: give --units.",
            True,
        )


def wild_members(data: EnsembleData, record: Record) -> Iterator[Caution]:
    """A member far above all the others of its case, and above any usual amount."""
    least = _WILD_AGAINST_THE_USUAL * (record.forecast_scale or record.scale)
    rows = np.flatnonzero((data.forecasts > least).any(axis=1))
    if len(data.members) < 3 or not rows.size:
        return
    second, wettest = np.sort(np.nan_to_num(data.forecasts[rows]), axis=1)[:, -2:].T
    if (is_wild := wettest > _WILD_AGAINST_THE_NEXT * second).any():
        worst = int(np.where(is_wild, wettest, 0).argmax())
        case = data[rows[[worst]]]
        where = "".join(
            f" {word} {own[0]}"
            for word, own in (("at", case.stations), ("on", case.period))
            if any(own)
        )
        others = f" Cases with such a member: {is_wild.sum():,}." * int(is_wild.sum() > 1)
        yield Caution(
            f"The member {data.members[int(np.nanargmax(case.forecasts))]} has "
            f"{wettest[worst]:.4g} mm{where}, where no other has over {second[worst]:.3g} mm. It "
            f"raises that forecast.{others}",
            "If it is a fault, leave it empty.",
            True,
        )


def _other_periods(data: EnsembleData, record: Record) -> Iterator[Caution]:
    if record.leads and (other := np.setdiff1d(data.lead_times, record.leads)).size:
        leads = listed([f"{lead:g} h" for lead in other], 4)
        finding = f"The fit was not trained on the lead time{'s' * (other.size > 1)} {leads}."
        yield Caution(finding, lead_remedy(record), True)
    overlap = record.totals and record.totals.overlap
    if data.duration is None and len(data.lead_times) > 1 and overlap:
        yield Caution(
            f"These forecasts are taken as overlapping totals over {record.duration:g} h, like "
            "those of training.",
            f"If they are single steps, give --period {record.duration:g}h.",
        )
    if (data.duration or 24) < 24 and not (record.duration or record.durations):
        yield Caution(
            f"These totals cover {data.duration:g} h, and the fit does not know what its own did.",
            "If they differ, give --period.",
        )


def _other_issue_hours(data: EnsembleData, record: Record) -> Iterator[Caution]:
    if record.issue_hours and (other := np.setdiff1d(issue_hours(data), record.issue_hours)).size:
        own, trained = ([time_text(h)[-5:] for h in hours] for hours in (other, record.issue_hours))
        yield Caution(
            f"These runs were issued at {listed(own, 4)} UTC, and those of training at "
            f"{listed(trained, 4)}, so each lead time is another time of day.",
            "Fit such runs on their own, or add them to the training set.",
        )


def _far_places(data: EnsembleData, record: Record) -> Iterator[Caution]:
    if not record.places:
        return
    places = station_places(data)
    distances = km_between(places, record.station_places.reindex(places.index))
    if (is_far := distances > FAR_KM).any():
        named = [
            f"{n} ({km:.0f} km)"
            for n, km in zip(places.index[is_far], distances[is_far], strict=True)
        ]
        yield Caution(
            f"These stations are far from where they were in training: {listed(named, 8)}.",
            "Check their coordinates, or give them other names.",
            True,
        )


def _out_of_date(data: EnsembleData, record: Record) -> Iterator[Caution]:
    """A fit ages in a year; one to a few weeks ages as its season ends."""
    if not (data.period and record.training_period):
        return
    start, end, today = timestamps([*record.training_period, data.period[0]])
    span, age = (
        (later - earlier) // np.timedelta64(1, "D")
        for earlier, later in ((start, end), (end, today))
    )
    if age - min(data.lead_times, default=0) / 24 > np.clip(
        span, _FEWEST_DAYS_TO_AGE, _DAYS_A_YEAR
    ):
        yield Caution(
            f"The fit is out of date: its training ended on {record.training_period[1]}, {age:,} "
            "days before these forecasts.",
            "Refit.",
        )


def _absent_systems(data: EnsembleData, record: Record) -> Iterator[Caution]:
    """A system is not missed at the lead times that it lacked in training too."""
    if len(systems := systems_of(record.members)) < 2:
        return
    there = presence(data)
    for system in systems:
        never = np.setdiff1d(record.leads, record.system_leads.get(system, record.leads))
        is_due = data.has_forecast & ~np.isin(data.leads, never)
        if not (lacks := ~there.get(system, np.zeros(len(data), bool)) & is_due).any():
            continue
        last = data.leads[~lacks & is_due].max(initial=-np.inf)
        which = f"{lacks.sum():,} of the {data.has_forecast.sum():,} cases"
        remedy = "If it is late, forecast again when it has come."
        if (lacks == is_due).all():
            which = "any of these cases"
        elif (data.leads[lacks] > last).all():
            which = f"the lead times beyond {last:g} h"
            if not record.system_leads:  # an older file does not tell where it usually ends
                remedy = "That is no fault if it always ends there."
        yield Caution(
            f"The system {label_of([system])} has no forecast for {which}, so those are "
            "forecast without it.",
            remedy,
            True,
        )


def new_upgrades(data: EnsembleData, model: Any, record: Record) -> list[Caution]:
    """Those that the cases were read with, and that the fit knows nothing of."""
    known = {*getattr(model, "upgrades", ()), *upgrade_dates(record.reading.get("upgrades", ()))}
    first = min(record.training_period, default="")
    return [
        Caution(
            f"The forecast model changed on {date}, and the fit takes no account of that.",
            "Refit csg-joint.",
            True,
        )
        for date in declared_upgrades(data)
        if date not in known and date > first and eras_of(data, date).any()
    ]


def mismatches(data: EnsembleData, record: Record) -> list[Caution]:
    """Hold the cases against the training set."""
    checks = (
        other_scale,
        wild_members,
        _other_periods,
        _other_issue_hours,
        _far_places,
        _out_of_date,
        _absent_systems,
    )
    return [caution for check in checks for caution in check(data, record)]
