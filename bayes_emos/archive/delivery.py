"""The files of one add as rows of the archive's tables, and whether they fit those that it has."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayes_emos.archive.changes import Changes, changes
from bayes_emos.archive.continuing import continuing
from bayes_emos.arrays import first_rows
from bayes_emos.data.ensemble import MOST_MM
from bayes_emos.errors import InputError
from bayes_emos.readers import archived
from bayes_emos.readers.archived import Tables, key_codes
from bayes_emos.readers.blocks import Block, differ, merged
from bayes_emos.readers.formats.files import naming
from bayes_emos.readers.impossible import check_amounts
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import MOST_OF_A_RUNNING_TOTAL
from bayes_emos.readers.systems import by_system
from bayes_emos.storage.parts import Span


def _digest(block: Block) -> str:
    """Of the values and not of the file, so that a file read with other options counts as new."""
    data = block.data
    columns = pd.DataFrame(data.forecasts).assign(
        obs=data.obs, date=data.dates, station=data.stations, lead=data.leads
    )
    rows = np.sort(pd.util.hash_pandas_object(columns, index=False).to_numpy())
    return hashlib.sha256(repr(data.members).encode() + rows.tobytes()).hexdigest()[:16]


def stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all the tables, some of which may be empty."""
    filled = [own for own in parts if len(own)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()


def _rows_of(block: Block, table: str, make: Callable[[Block], pd.DataFrame]) -> pd.DataFrame:
    """A block's rows for a table, with each key once."""
    with naming(block.sources[0] if len(block.sources) == 1 else ""):
        rows = make(block)
        codes = key_codes(table, rows)
        values = rows[archived.value_columns(rows)].to_numpy(float)
        firsts = first_rows(codes)
        if (clash := differ(values, values[firsts[codes]]).any(axis=1)).any():
            row = rows.iloc[clash.argmax()]
            where = f" at {row.station}" if row.station else ""
            raise InputError(
                f"There are several different {table} for {row.date}{where}, and an archive keeps "
                "one. Correct them, or name the stations' column with --station-column."
            )
    return rows.iloc[firsts]


@dataclass(frozen=True)
class Rows:
    """What some files hold for each table."""

    forecasts: pd.DataFrame
    readings: pd.DataFrame
    places: pd.DataFrame
    gauge_places: pd.DataFrame

    @classmethod
    def of(cls, forecasts: list[Block], gauges: list[Block], reading: Reading) -> Self:
        """Of two readings for one time, that of the gauges goes before that beside a forecast."""
        return cls(
            stacked([_rows_of(own, "forecasts", archived.forecast_rows) for own in forecasts]),
            stacked(
                [
                    _rows_of(
                        own,
                        "readings",
                        lambda block: archived.reading_rows(block, reading.of_system(block.system)),
                    )
                    for own in forecasts + gauges
                ]
            ),
            *(stacked(list(map(archived.place_rows, own))) for own in (forecasts, gauges)),
        )


@dataclass(frozen=True)
class Delivery:
    """The rows of the files that are ``fresh``, and of ``old`` ones that were added before.

    An old file corrects nothing, or it would undo the corrections that were made since.
    """

    fresh: Rows
    old: Rows
    digests: list[str]  # of the fresh files

    @classmethod
    def of(
        cls,
        forecasts: list[Block],
        gauges: list[Block],
        is_old: Callable[[str], bool],
        reading: Reading,
    ) -> Self:
        """From :func:`checked` blocks. The fresh files must not contradict each other."""
        fresh, old, digests = [], [], []
        for blocks in (forecasts, gauges):
            new: list[Block] = []
            known: list[Block] = []
            for block in blocks:
                if is_old(digest := _digest(block)):
                    known.append(block)
                else:
                    new.append(block)
                    digests.append(digest)
            fresh.append([merged(own, reading) for own in by_system(new).values()])
            old.append([merged([own], reading) for own in known])
        return cls(Rows.of(fresh[0], fresh[1], reading), Rows.of(old[0], old[1], reading), digests)

    @property
    def forecasts(self) -> pd.DataFrame:
        """The fresh and the old ones."""
        return stacked([self.fresh.forecasts, self.old.forecasts])

    @property
    def span(self) -> Span | None:
        """The days of all its runs and readings; None if it has only places."""
        tables = [own for rows in (self.fresh, self.old) for own in (rows.forecasts, rows.readings)]
        times = [own[name] for own in tables for name in ("run", "date") if name in own]
        return Span.of(*times) if times else None

    def changes_to(self, stored: Tables, reading: Reading) -> dict[str, Changes]:
        """By table. The place that the forecasts give goes before that of the gauges."""
        fresh, old = self.fresh, self.old
        readings = (continuing(own.readings, stored.readings, reading) for own in (fresh, old))
        filling = stacked([old.gauge_places, old.places, fresh.gauge_places])
        return {
            "forecasts": changes("forecasts", stored.forecasts, fresh.forecasts, old.forecasts),
            "readings": changes("readings", stored.readings, *readings),
            "places": changes("places", stored.places, fresh.places, filling),
        }


def checked(
    forecasts: list[Block], gauges: list[Block], reading: Reading
) -> tuple[list[Block], list[Block]]:
    """The blocks to store. Amounts just below 0 are set to 0 in place, so call this only once."""
    if summaries := [own.sources[0] for own in forecasts if own.is_summary]:
        reading.name("Left out, as the members' mean or spread", summaries)
        forecasts = [own for own in forecasts if not own.is_summary]
    for blocks, most in ((forecasts, MOST_OF_A_RUNNING_TOTAL), (gauges, MOST_MM)):
        for block in blocks:
            check_amounts(block, reading, most)
    return forecasts, gauges
