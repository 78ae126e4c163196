"""The dates that a command works on."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayes_emos.data.dates import Date, timestamp
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.runs import is_of_newest_run
from bayes_emos.errors import InputError
from bayes_emos.readers.options import hours
from bayes_emos.readers.reader import archive_among
from bayes_emos.readers.recalling import read_like
from bayes_emos.readers.sources import Source
from bayes_emos.storage.parts import ALL_TIME, DAY, EARLIEST, LATEST, Snapshot, Span


def _day(date: Date) -> np.datetime64:
    return timestamp(date).astype("datetime64[D]")


def _require_cases(chosen: EnsembleData, data: EnsembleData, option: str) -> EnsembleData:
    if not len(chosen):
        first, last = data.period
        raise InputError(
            f"{option} leaves an empty set of cases: the data run from {first} to {last}. "
            "Choose a date within that period."
        )
    return chosen


@dataclass(frozen=True)
class Selection:
    """The dates from ``start`` and before ``end``; of those the ``last`` days or ``latest`` run."""

    start: Date | None = None
    end: Date | None = None
    last: str | None = None
    latest: bool = False

    @property
    def _hours(self) -> float:
        """A plain number would be hours, as it is elsewhere, and is surely meant as days."""
        assert self.last is not None
        if not str(self.last)[-1:].isalpha() or (length := hours(self.last, "--last")) <= 0:
            raise InputError(f"--last is {self.last!r}. Give a duration such as 90d.")
        return length

    def span_in(self, folder: Path) -> Span:
        """The days to read, as far as the names of the archive's parts tell."""
        span = Span(
            EARLIEST if self.start is None else _day(self.start),
            LATEST if self.end is None else _day(self.end),
        )
        snapshot = Snapshot(folder, lambda _: None)  # reading it will warn
        runs, readings = (snapshot.spans(table, span) for table in ("forecasts", "readings"))
        if not runs:  # then the message can say which dates there are
            return ALL_TIME
        if self.latest:
            return span._replace(first=max(span.first, *(own.first for own in runs)))
        if self.last is not None and readings:
            end = min(span.last, *(max(own.last for own in parts) for parts in (runs, readings)))
            return span._replace(first=max(span.first, end - math.ceil(self._hours / 24 + 1) * DAY))
        return span

    def _first_of_the_last(self, data: EnsembleData) -> np.datetime64:
        """The time after which the ``last`` days begin."""
        dates = data.dates[data.is_verifiable & ~np.isnat(data.dates)]
        dates = dates if self.end is None else dates[dates < timestamp(self.end)]
        if not dates.size:
            return np.datetime64(EARLIEST, "s")
        return dates.max() - np.timedelta64(round(3600 * self._hours), "s")

    def begins_before(self, span: Span, data: EnsembleData) -> bool:
        """Whether the ``last`` days do, as they can if the last readings have no forecasts."""
        return self.last is not None and bool(self._first_of_the_last(data) < span.first)

    def of(self, data: EnsembleData) -> EnsembleData:
        """Pick the cases."""
        chosen = data
        if self.start is not None:
            chosen = _require_cases(data.split(self.start)[1], data, f"--from {self.start}")
        if self.end is not None:
            chosen = _require_cases(chosen.split(self.end)[0], chosen, f"--before {self.end}")
        if self.last is not None:
            chosen = chosen.split(self._first_of_the_last(chosen) + np.timedelta64(1, "s"))[1]
        return chosen[is_of_newest_run(chosen)] if self.latest else chosen

    def read_around(self, source: Source, **options: Any) -> EnsembleData:
        """All the cases of files; of an archive folder, little more than those to be picked."""
        if (folder := archive_among(source)[0]) is None:
            return read_like(source, **options)
        data = read_like(source, span=(span := self.span_in(folder)), **options)
        if self.begins_before(span, data):
            earlier = Selection(self.start, self.end).span_in(folder)
            first = max(earlier.first, self._first_of_the_last(data).astype("datetime64[D]"))
            return read_like(source, span=span._replace(first=first), **options)
        return data

    def read(self, source: Source, **options: Any) -> EnsembleData:
        """Read a source, and pick the cases."""
        return self.of(self.read_around(source, **options))
