"""How an archive is divided into training and test cases."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayes_emos.arrays import Integers, rows_by_label
from bayes_emos.data.dates import date_text
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.windows import Window, fixed_split, lag_of, rolling_windows
from bayes_emos.errors import InputError, require_whole
from bayes_emos.estimators.model import Model


@dataclass(frozen=True)
class Series:
    """Cases that are fitted together, in order of date: as a rule those of one lead time."""

    data: EnsembleData
    lag: int | None
    key: dict[str, float]  # what sets its rows apart in a table
    rows: Integers  # where its cases stand in the archive


def series_of(
    data: EnsembleData, models: Iterable[Model], lag: int | None, pool_leads: bool
) -> list[Series]:
    """The verifiable cases by lead time. Each takes the longer of ``lag`` and its lead's."""
    if lag is not None:
        require_whole("lag", lag, 1)
    for model in models:
        data = model.with_context(data)
    usable = data[data.is_verifiable]
    if not len(usable):
        raise InputError("No case has both an observation and a forecast. Add the observations.")
    if np.isnat(usable.dates).any():
        raise InputError("Some cases have no date. Add the dates, or name them with --date-column.")
    if not pool_leads and len(usable.lead_times) > 1 and np.isnan(usable.leads).any():
        raise InputError("Some cases have no lead time. Fill it in, or choose some with --leads.")
    order = np.flatnonzero(data.is_verifiable)[np.argsort(usable.dates, kind="stable")]
    usable = data[order]
    parts = (
        {None: slice(None)}
        if pool_leads or len(usable.lead_times) < 2
        else rows_by_label(usable.leads)
    )
    series = []
    for lead, rows in parts.items():
        part = usable[rows]
        lags = [*map(lag_of, part.lead_times), *([lag] if lag else [])]
        key = {} if lead is None else {"lead": lead}
        series.append(Series(part, max(lags, default=None), key, order[rows]))
    return series


@dataclass(frozen=True)
class Protocol:
    """A fixed split at ``test_from``, or rolling windows of ``window`` days from there on."""

    test_from: np.datetime64 | None
    window: int | None
    calendar: bool = False

    def __post_init__(self) -> None:
        if self.window is not None:
            require_whole("window", self.window, 1)
        elif self.calendar:
            raise InputError("--calendar counts the days of a rolling window. Add --window.")

    def windows(self, series: Series) -> list[Window]:
        """Those that the series allows, which may be none."""
        dates = series.data.dates
        if self.window is None:
            assert self.test_from is not None
            return fixed_split(dates, self.test_from, series.lag)
        full = rolling_windows(dates, self.window, series.lag or 1, self.calendar)
        return [w for w in full if self.test_from is None or dates[w.test[0]] >= self.test_from]

    def impossible(self, series: Series) -> InputError:
        """The error for a series that allows no window."""
        first, last = series.data.period
        remedy = "a --test-from within that period"
        if self.window is not None:
            remedy = "a shorter --window" + ("" if self.test_from is None else f", or {remedy}")
        return InputError(
            f"That leaves nothing to train on or nothing to test: the data have "
            f"{np.unique(series.data.dates).size:,} dates, from {first} to {last}. Choose {remedy}."
        )

    def settings(self) -> dict[str, object]:
        """The arguments of ``compare`` that give this protocol."""
        start = None if self.test_from is None else date_text(np.array([self.test_from]))[0]
        return {"test_from": start, "window": self.window, "calendar": self.calendar}
