"""An archive that is read in parts of whole runs, so that its members are never all in memory."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self
from warnings import catch_warnings

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData, with_durations
from bayes_emos.data.summarised import summarised
from bayes_emos.errors import DataWarning, InputError
from bayes_emos.readers.archived import (
    Tables,
    case_labels,
    days_of_a_total,
    days_to_readings,
    with_whole_runs,
)
from bayes_emos.readers.blocks import Block, all_rows
from bayes_emos.readers.options import Reading
from bayes_emos.readers.plausibility import inspect_members
from bayes_emos.readers.reader import (
    archive_among,
    finished,
    observed_cases,
    totals_for,
    with_options,
)
from bayes_emos.readers.remembered import chosen, load_options, with_remembered
from bayes_emos.readers.selection import Selection
from bayes_emos.readers.sources import Source
from bayes_emos.storage.parts import Index, Snapshot, Span, span_of

POSITION = "_position"  # the extra that numbers the cases through all the parts

_LEAST_BYTES = 50e6  # of forecasts on disk; fewer are quicker to read whole
_MOST_VALUES_A_PART = 15e6  # cases times columns
_FEWEST_PARTS = 8
_FOR_FILES = ("obs", "point", "stations", "units", "variable")
_KIND = ["system", "names_day", "is_rate"]
_IS_EARLIER = "_is_earlier"


class Summary(NamedTuple):
    """A part's summarised cases, and the members that they had.

    ``reading`` has its notes, ``odd_members`` the warnings of any, and ``guesses`` what the reader
    made of its periods.
    """

    cases: EnsembleData
    members: tuple[str, ...]
    reading: Reading
    odd_members: list[str]
    guesses: tuple[Any, ...]


@dataclass(frozen=True)
class Part:
    """Some stored files, and how to read them. It can be sent to a worker that sees those files.

    Attributes
    ----------
    span
        The days on which its runs were issued; of the gauges' part, the dates of the readings.
    columns
        Those of all the archive's forecasts, since these files may lack some.
    earlier_days
        For how many days the runs before are read too, as they hold steps of its totals.
    """

    folder: Path
    names: list[str]
    span: Span
    options: dict[str, Any]
    members: str | None = None
    columns: tuple[str, ...] = ()
    earlier_days: int = 0

    @property
    def files(self) -> tuple[Path, ...]:
        """All that it reads."""
        return tuple(map(self.folder.joinpath, self.names))

    def _opened(self) -> tuple[Snapshot, Reading]:
        reading = replace(Reading.of(**self.options), guesses={})
        return Snapshot(self.folder, reading.warn, Index(parts=self.names)), reading

    def gauges(self) -> tuple[list[Block], Reading]:
        """The readings that came on their own."""
        snapshot, reading = self._opened()
        stored = snapshot.read("readings", self.span), snapshot.read("places")
        return Tables(str(self.folder), pd.DataFrame(), *stored).gauge_blocks(), reading

    def _read(self) -> tuple[EnsembleData, Reading, bool]:
        """The cases, their notes, and whether totals were made from several lead times."""
        snapshot, reading = self._opened()
        rows = snapshot.read("forecasts", self.span.widened(self.earlier_days, 0), by="run")
        if not len(rows):
            raise InputError(f"{self.folder} has changed since the fit began. Run it again.")
        days = days_to_readings(rows["hours"].unique(), reading)
        readings = snapshot.read("readings", Span.of(rows["date"]).widened(days, days), by="date")
        rows = rows.reindex(columns=self.columns)
        tables = Tables(str(self.folder), rows, readings, snapshot.read("places"))
        (block,) = tables.forecast_blocks(reading, self.members)
        if self.earlier_days:
            is_earlier = case_labels(block.data)["run"] < self.span.first
            block = block.with_extra(_IS_EARLIER, is_earlier.to_numpy(float))
        data = totals_for([block], [tables.gauge_blocks()] if reading.period else [], reading).data
        if self.earlier_days:
            data = data[data.extras[_IS_EARLIER] == 0]
        along_runs = bool(reading.period and block.data.lead_times[1:])
        return finished(data, reading.groups), reading, along_runs

    def cases(self) -> EnsembleData:
        """With their members, and without the readings that came on their own."""
        return self._read()[0]

    def summary(self) -> Summary | None:
        """None if these runs cannot be read on their own."""
        try:
            data, reading, along_runs = self._read()
        except InputError:
            return None
        inspect_members(data, apart := replace(reading, notes=[]))  # with the same tallies
        bucket = (reading.guesses or {}).get("bucket")
        guesses = bucket, along_runs, data.names_days, data.duration is None
        return Summary(summarised(data), data.members, reading, apart.notes, guesses)


def _cuts(cases_by_day: pd.Series, columns: int) -> list[Span]:
    """Stretches of days with about equally many cases."""
    total = cases_by_day.sum()
    count = max(2 * int(np.ceil(total * columns / _MOST_VALUES_A_PART / 2)), _FEWEST_PARTS)
    numbers = (cases_by_day.cumsum() - cases_by_day / 2) * count // total
    days = cases_by_day.index.to_numpy().astype("datetime64[D]")
    return [Span(days[own[0]], days[own[-1]]) for own in numbers.groupby(numbers).indices.values()]


class Division(NamedTuple):
    """The parts with the runs, the one with the gauges, and the notes so far."""

    runs: list[Part]
    gauges: Part
    reading: Reading


@dataclass(frozen=True)
class LargeArchive:
    """An archive folder, the dates that are wanted of it, and the options that were given."""

    folder: Path
    selection: Selection
    given: dict[str, Any]

    @classmethod
    def of(cls, source: Source, selection: Selection, **options: Any) -> Self | None:
        """None unless the source is an archive alone, with many forecasts on those dates."""
        folder, files = archive_among(source)
        if folder is None or files or any(options.get(name) is not None for name in _FOR_FILES):
            return None
        names = Snapshot(folder, lambda _: None).parts("forecasts", selection.span_in(folder))
        paths = filter(Path.is_file, map(folder.joinpath, names))
        if sum(path.stat().st_size for path in paths) < _LEAST_BYTES:
            return None
        others = {name: own for name, own in options.items() if name not in _FOR_FILES}
        return cls(folder.absolute(), selection, others)

    @cached_property
    def _span(self) -> Span:
        return self.selection.span_in(self.folder)

    @cached_property
    def _stored(self) -> dict[str, Any]:
        return load_options(self.folder)

    @property
    def _options(self) -> dict[str, Any]:
        return self.given | with_remembered(chosen(self.given), self._stored)

    def read_whole(self) -> EnsembleData:
        """The wanted cases. Any warnings are only among their notes."""
        with catch_warnings(action="ignore", category=DataWarning):
            return self.selection.read(self.folder, **self.given)

    def divided(self) -> Division | None:
        """None if its forecasts are of several systems or kinds, which must be read together."""
        reading = Reading.of(**self._options)
        snapshot = Snapshot(self.folder, reading.warn)
        span, earlier = with_whole_runs(snapshot, self._span), days_of_a_total(reading)
        days: dict[str, pd.Series] = {}
        columns: dict[str, None] = {}
        kinds = []
        for name in snapshot.parts("forecasts", span.widened(earlier, 0)):
            if stored := snapshot.opened(name):
                rows = stored.read(["run", "lead", "hours", *_KIND]).to_pandas()
                days[name] = rows.pop("run").dt.floor("D").value_counts()
                kinds.append(rows.drop_duplicates())
                columns |= dict.fromkeys(stored.schema_arrow.names)
        if not kinds or len((labels := pd.concat(kinds))[_KIND].drop_duplicates()) > 1:
            return None
        earlier *= labels["lead"].nunique() < 2  # otherwise totals are made within each run
        slack, places = days_to_readings(labels["hours"], reading), snapshot.parts("places")
        issued = {name: Span.of(own.index.to_series()) for name, own in days.items()}

        def part(runs: Span) -> Part:
            first, last = runs.widened(earlier, 0)
            names = [n for n, own in issued.items() if own.first <= last and first <= own.last]
            dates = Span(first, max(span_of(name).last for name in names)).widened(slack, slack)
            names += [*snapshot.parts("readings", dates), *places]
            members = self.given.get("members")
            return Part(self.folder, names, runs, self._options, members, (*columns,), earlier)

        dates = span.widened(slack, slack)
        names = [*snapshot.parts("readings", dates), *places]
        cuts = _cuts(pd.concat(days.values()).groupby(level=0).sum(), len(columns))
        gauges = Part(self.folder, names, dates, self._options)
        return Division(list(map(part, cuts)), gauges, reading)

    def summarised(self, parts: list[Any], reading: Reading) -> EnsembleData | None:
        """The wanted cases, from each part's summary and last the gauges. It empties the list.

        None if the parts were not all read in the same way, or do not hold all the wanted dates.
        """
        gauges, notes = parts.pop()
        if any(own is None for own in parts) or len({own.guesses for own in parts}) > 1:
            return None
        reading = replace(reading, notes=[*reading.notes], counts={}, lists={})
        for own in (notes, *(own.reading for own in parts)):
            reading.take_notes_of(own)
        # In a dry spell a sound member can look odd, so most of the parts must agree.
        votes = Counter(text for own in parts for text in own.odd_members)
        reading.notes.extend(text for text, count in votes.items() if 2 * count > len(parts))
        hours, groups = (
            np.concatenate([own.cases.durations for own in parts]),
            parts[0].cases.groups,
        )
        data = all_rows([Block(own.cases) for own in parts], reading).data
        parts.clear()
        data.extras[POSITION] = np.arange(len(data), dtype=float)
        data = finished(replace(with_durations(data, hours), groups=groups))
        data = observed_cases(Block(data, sources=(str(self.folder),)), [gauges], reading)
        if self.selection.begins_before(self._span, data):
            return None
        return self.selection.of(with_options(data, self._options, self._stored, at_stations=True))
