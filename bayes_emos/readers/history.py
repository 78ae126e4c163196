"""What the user gives as ``history``: past readings, with or without their forecasts."""

from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData, with_record
from bayes_emos.data.places import has_place
from bayes_emos.data.spacing import with_known_periods
from bayes_emos.errors import WARNING, DataWarning, InputError, listed, warn
from bayes_emos.readers.arguments import Data
from bayes_emos.readers.joining import as_record
from bayes_emos.readers.options import Reading
from bayes_emos.readers.reader import read_history

_WET_READINGS_TO_TELL = 30
_ODD_RATIO = 5


@dataclass(frozen=True, eq=False)
class History:
    """Its source, the options to read the observations with, and the notes from doing that.

    With ``is_input`` it is the archive folder that the cases were read from, so its readings are
    in their record already.
    """

    source: Data
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_input: bool = False

    @classmethod
    def of(cls, history: "Data | History | None") -> "History | None":
        """From the argument of a public function."""
        return history if history is None or isinstance(history, History) else cls(history)

    def readings(self, cases: EnsembleData) -> EnsembleData:
        """The observations with their periods, under the names of the cases' stations."""
        if isinstance(self.source, EnsembleData):
            readings = as_record(self.source, cases, reading := Reading())
            told = reading.told()
        else:
            readings = read_history(self.source, cases, **self.options)
            told = readings.notes
        for note in (own for own in told if own not in self.notes):
            self.notes.append(note)
            if note.startswith(WARNING):
                warn(note.removeprefix(WARNING), DataWarning, stacklevel=2)
        return readings


def _checked_readings(history: History, cases: EnsembleData, usual: float) -> EnsembleData:
    readings = history.readings(cases)
    own, theirs = (pd.unique(data.stations).tolist() for data in (cases, readings))
    if set(own).isdisjoint(theirs) and not (has_place(cases).any() and has_place(readings).any()):
        raise InputError(
            f"The forecasts are for {listed(own, 3) or 'no named place'}, and --history for "
            f"{listed(theirs, 3) or 'no named place'}. Give both the same station names."
        )
    hours = [np.median(with_known_periods(data).durations) for data in (cases, readings)]
    wet = readings.obs[readings.obs > 0]
    if (
        np.isclose(hours[0], hours[1])
        and wet.size >= _WET_READINGS_TO_TELL
        and max(ratio := wet.mean() / usual, 1 / ratio) >= _ODD_RATIO
    ):
        warn(
            f"The wet readings in --history are {ratio:.3g} times those of training. If their "
            "units differ, give --obs-units.",
            DataWarning,
            stacklevel=2,
        )
    return readings


def with_history(cases: EnsembleData, history: History | None, usual: float) -> EnsembleData:
    """The cases with the history in their record. Its wet readings should be near ``usual``."""
    if history is None or history.is_input:
        return cases
    return with_record(cases, cache(partial(_checked_readings, history, cases, usual)))
