"""The tables of an archive folder, and the blocks of cases that they stand for.

Amounts are stored in mm, but over the periods that their files had. Totals are made and gauges are
joined in reading, so a step that comes late completes its total, and an archive reads exactly as
its files would.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, codes_of
from bayes_emos.data.ensemble import DAY_START, DURATION, EnsembleData, is_by_month
from bayes_emos.data.groups import matches
from bayes_emos.data.intervals import period_ends
from bayes_emos.data.places import COORDINATES, coordinates_by_station
from bayes_emos.data.spacing import issued_at
from bayes_emos.data.systems import system_of, without_system
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.blocks import ROW, SOURCE, UTC_OFFSET, Block
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import in_calendar_months
from bayes_emos.storage.parts import Snapshot, Span

# What tells the rows of each table apart. Of those that agree in it, the last one holds.
KEYS = {
    "forecasts": ["system", "station", "date", "lead", "hours"],
    "readings": ["station", "date", "hours"],
    "places": ["station"],
    "issued": ["station", "date", "lead", "hours"],
}
FLAGS = ["names_day", "is_rate", "is_total", "is_paired"]
_LABELS = {*KEYS["forecasts"], *FLAGS, "run", "day_start", "add", "added"}
_PREDICTOR = "predictor."


def value_columns(rows: pd.DataFrame) -> list[str]:
    """The names of the columns that are no labels."""
    return [name for name in rows if name not in _LABELS]


def members_of(forecasts: pd.DataFrame) -> list[str]:
    """The names of the members."""
    return [name for name in value_columns(forecasts) if not name.startswith(_PREDICTOR)]


def key_codes(table: str, rows: pd.DataFrame) -> Integers:
    """A number for each distinct key, in order of appearance."""
    return codes_of(*(rows[name].to_numpy() for name in KEYS[table]))


def current(table: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the rows that later ones have replaced."""
    return rows.drop_duplicates(KEYS[table], keep="last") if len(rows) else rows


def case_labels(data: EnsembleData) -> pd.DataFrame:
    """The columns that name a case. ``run`` is its issue time, or its date without a lead time."""
    if np.isnat(data.dates).any():
        raise InputError(
            "An archive needs a date for every row. Add the dates, or name them with --date-column."
        )
    is_monthly = is_by_month(data) and data.lead_times
    seconds = np.round(3600 * (issued_at(data) if is_monthly else period_ends(data) - data.leads))
    runs = np.where(np.isnan(seconds), data.dates, np.nan_to_num(seconds).astype("datetime64[s]"))
    return pd.DataFrame(
        {
            "run": runs,
            "date": data.dates,
            "station": pd.array(data.stations, "str"),
            "lead": data.leads,
            "hours": np.round(data.durations, 3),
            "names_day": data.names_days,
        }
    )


def forecast_rows(block: Block) -> pd.DataFrame:
    """The rows of the table ``forecasts``, with a column for each member."""
    data = block.data
    if taken := sorted(_LABELS.intersection(data.members)):
        raise InputError(
            f"An archive cannot have a member named {listed(taken)}. Rename it, or leave it out "
            "with --members."
        )
    predictors = {
        _PREDICTOR + name: values
        for name, values in data.extras.items()
        if name not in ("lead", DURATION, DAY_START, ROW, SOURCE, *COORDINATES)
    }
    flags = {"system": block.system, "is_rate": block.is_rate, "is_total": block.said_accumulated}
    members = pd.DataFrame(data.forecasts, columns=list(data.members))
    day_start = {"day_start": data.extras[DAY_START]} if DAY_START in data.extras else {}
    return case_labels(data).assign(**flags, **day_start).join(members).assign(**predictors)


def _paired_hours(data: EnsembleData, reading: Reading) -> Floats:
    """Observations beside running totals may be such too, so each lead time has its own."""
    unstated = data.leads if reading.accumulated else np.nan
    return np.round(np.where(np.isnan(data.durations), unstated, data.durations), 3)


def reading_rows(block: Block, reading: Reading) -> pd.DataFrame:
    """The rows of ``readings``. A paired one stood beside a forecast, and shares its period."""
    data = block.data[~np.isnan(block.data.obs)]
    is_paired = bool(data.members)
    if np.any(np.abs(data.extras.get(UTC_OFFSET, 0)) > 3):
        reading.note(
            "An archive keeps local days by their dates. To sum forecasts over those days, choose "
            "--leads that end at local midnight."
        )
    rows = case_labels(data).drop(columns=["run", "lead"])
    rows["hours"] = _paired_hours(data, reading) if is_paired else rows["hours"]
    return rows.assign(is_rate=block.obs_is_rate, is_paired=is_paired, obs=data.obs)


def place_rows(block: Block) -> pd.DataFrame:
    """The rows of ``places``."""
    places = coordinates_by_station(block.data).sort_index()
    return places.set_axis(pd.Index(places.index, "str", name="station")).reset_index()


def with_whole_runs(snapshot: Snapshot, span: Span) -> Span:
    """The span, begun so early that it holds the issue of each run that reaches into it."""
    firsts = (own.first for own in snapshot.spans("forecasts", span))
    return Span(min([span.first, *firsts]), span.last)


def _period(reading: Reading) -> float:
    return reading.period or (reading.trained.hours if reading.trained else 0.0)


def days_of_a_total(reading: Reading) -> int:
    """How far back the steps of a total may lie. A month counts as 30 days, and may have 31."""
    return math.ceil(_period(reading) / 23)


def days_to_readings(hours: Iterable[float], reading: Reading) -> int:
    """How far from a forecast's date its readings may lie, if the amounts cover these ``hours``."""
    return math.ceil((np.nanmax([_period(reading), *hours]) + abs(reading.obs_shift)) / 23) + 1


@dataclass(frozen=True)
class Tables:
    """Some rows of an archive's tables, the oldest first."""

    name: str
    forecasts: pd.DataFrame
    readings: pd.DataFrame
    places: pd.DataFrame

    @classmethod
    def of(cls, snapshot: Snapshot, span: Span, reading: Reading) -> Self:
        """What the cases of some dates need: their whole runs, and the steps of their totals."""
        span = with_whole_runs(snapshot, span)
        forecasts = snapshot.read("forecasts", span.widened(days_of_a_total(reading), 0))
        days = days_to_readings(forecasts.get("hours", pd.Series()).unique(), reading)
        readings = snapshot.read("readings", span.widened(days, days))
        return cls(str(snapshot.folder), forecasts, readings, snapshot.read("places"))

    @classmethod
    def of_gauges(cls, snapshot: Snapshot) -> Self:
        """All the readings, and no forecasts."""
        return cls(
            str(snapshot.folder), pd.DataFrame(), *map(snapshot.read, ("readings", "places"))
        )

    def known_places(self) -> pd.DataFrame | None:
        """The stations that have a latitude and a longitude, with any heights."""
        if not len(self.places):
            return None
        places = current("places", self.places).set_index("station")[COORDINATES]
        places = places.dropna(subset=["latitude", "longitude"])
        return places if len(places) else None

    def _cases(self, rows: pd.DataFrame, members: list[str]) -> EnsembleData:
        extras = {
            name.removeprefix(_PREDICTOR): rows[name].to_numpy(float)
            for name in rows
            if name.startswith(_PREDICTOR)
        }
        columns = {
            "lead": rows.get("lead"),
            DURATION: rows["hours"],
            DAY_START: rows.get("day_start"),
        }
        codes, stations = pd.factorize(rows["station"])  # so that each name is held only once
        if len(self.places):
            places = current("places", self.places).set_index("station").reindex(stations)
            columns |= {name: places[name].iloc[codes] for name in COORDINATES}
        extras |= {
            name: own.to_numpy(float, copy=True)
            for name, own in columns.items()
            if own is not None and own.notna().any()
        }
        return EnsembleData(
            np.array(rows[members].to_numpy(float), order="C"),
            rows["obs"].to_numpy(float, copy=True) if "obs" in rows else np.full(len(rows), np.nan),
            rows["date"].to_numpy().astype("datetime64[s]"),
            stations.to_numpy(object)[codes],
            tuple(members),
            (),
            extras=extras,
            names_days=bool(rows["names_day"].iloc[0]),
        )

    def _with_paired_readings(self, block: Block, reading: Reading) -> Block:
        readings = current("readings", self.readings)
        if not len(readings) or not len(paired := readings[readings["is_paired"]]):
            return block
        keys = case_labels(block.data).assign(hours=_paired_hours(block.data, reading))
        obs = keys.merge(paired, "left", KEYS["readings"])["obs"].to_numpy(float, copy=True)
        is_rate = bool(paired["is_rate"].any())
        return replace(block, data=replace(block.data, obs=obs), obs_is_rate=is_rate)

    def forecast_blocks(self, reading: Reading, members: str | None = None) -> list[Block]:
        """A block for each way in which the rows are dated, with the members that match."""
        if not len(rows := current("forecasts", self.forecasts)):
            return []
        patterns = members or "*"
        names = [
            n
            for n in members_of(rows)
            if matches(n, patterns) or matches(without_system(n), patterns)
        ]
        if not names:
            raise InputError(f"--members matches none of {self.name}: {listed(members_of(rows))}.")
        reading.limits.check(cases=len(rows), members=len(names))
        named = set(rows["system"].unique()) - {""}

        def members_of_system(system: str) -> list[str]:
            return [n for n in names if (system_of(n) if system_of(n) in named else "") == system]

        blocks = [
            Block(
                self._cases(
                    own.sort_values(["run", "lead"], kind="stable"), members_of_system(system)
                ),
                is_rate=bool(own["is_rate"].any()),
                said_accumulated=bool(own["is_total"].any()),
                sources=(self.name,),
                is_stored=True,
                system=system,
            )
            for (system, *_), own in rows.groupby(["system", "names_day", "is_rate"])
            if members_of_system(system)
        ]
        paired = (self._with_paired_readings(own, reading.of_system(own.system)) for own in blocks)
        return [in_calendar_months(own, reading) for own in paired]

    def gauge_blocks(self, *, paired: bool = False) -> list[Block]:
        """The same for the readings that came on their own; with ``paired``, for all."""
        if not len(rows := current("readings", self.readings)):
            return []
        rows = rows if paired else rows[~rows["is_paired"]]
        return [
            Block(
                self._cases(own.sort_values("date", kind="stable"), []),
                obs_is_rate=bool(own["is_rate"].any()),
                sources=(self.name,),
                is_stored=True,
            )
            for _, own in rows.groupby(["names_day", "is_rate"])
        ]
