"""The numbers of the forecast page. A view holds those for one length of total."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import WEIGHT_SHARE, EnsembleData
from bayes_emos.data.normals import Normals, normals
from bayes_emos.diagnostics.bands import chances
from bayes_emos.forecasts.forecast import Forecast, cases_of
from bayes_emos.forecasts.table import FAN_LEVELS
from bayes_emos.forecasts.thresholds import (
    Threshold,
    Thresholds,
    percentiles_among,
    threshold_of,
)
from bayes_emos.report.timeline import Timeline

_NORMAL_LEVELS = (0.1, 0.5, 0.9)
_LEAST_UNUSUAL_MM = 1.0  # where it hardly ever rains, a drizzle is rare and yet no risk
_MOST_MEMBER_VALUES = 600_000
_LEAST_MEMBERS = 8


def place_keys(cases: EnsembleData) -> list[tuple[bool, str]]:
    """Whether each case is of an area, and its name. An area may be named like a station."""
    return [(WEIGHT_SHARE in cases.extras, name) for name in cases.stations]


def unusual_percentile(thresholds: Thresholds) -> float:
    """The one that places are ranked by: the user's highest if that is high, or else the 90th."""
    return max((p for p in percentiles_among(thresholds) if p >= 75), default=90.0)


@dataclass(frozen=True, eq=False)
class Panel:
    """The forecast of some stations or areas, beside what is normal there."""

    forecast: Forecast
    thresholds: Thresholds

    @property
    def cases(self) -> EnsembleData:
        """Those of the forecast."""
        return cases_of(self.forecast)

    def _normals(self, levels: Sequence[float]) -> Normals | None:
        return normals(self.cases, levels) if not np.isnat(self.cases.dates).any() else None

    @cached_property
    def normal(self) -> Normals | None:
        """The band behind the fan. Undated cases have none."""
        return self._normals(_NORMAL_LEVELS)

    @cached_property
    def percentiles(self) -> dict[float, Floats]:
        """The user's, as the table of the same forecast has them; and the 90th."""
        blank = np.full(len(self.cases), np.nan)
        found = {90.0: self.normal.amounts[-1] if self.normal else blank}
        if wanted := percentiles_among(self.thresholds):
            own = self._normals([p / 100 for p in wanted])
            found |= {p: own.amounts[i] if own else blank for i, p in enumerate(wanted)}
        return found

    @cached_property
    def unusual(self) -> Floats:
        """The amount beyond which each case is unusually wet for its place and season."""
        return np.maximum(self.percentiles[unusual_percentile(self.thresholds)], _LEAST_UNUSUAL_MM)

    @cached_property
    def risk(self) -> Floats:
        """The chance of that."""
        return self.forecast.exceedance(self.unusual)

    @cached_property
    def fan(self) -> Floats:
        """A row of quantiles for each case."""
        return self.forecast.quantiles(FAN_LEVELS).T

    def threshold(self, given: float | str) -> Threshold:
        """With its amounts for these cases."""
        return threshold_of(given, self.percentiles)

    def records(self, thresholds: Thresholds, credible: float, count: int) -> list[dict[str, Any]]:
        """What the page's script takes of each case. ``count`` is that of all the page's cases."""
        cases, chosen = self.cases, list(map(self.threshold, thresholds))
        table, size = 100 * chances(self.forecast, chosen, credible), len(cases.members)
        ranks = np.linspace(0, size - 1, max(_MOST_MEMBER_VALUES // count, _LEAST_MEMBERS))
        each = [table.filter([t.column, f"{t.column}_low", f"{t.column}_high"]) for t in chosen]
        columns = {
            "fan": self.fan,
            "members": np.sort(cases.forecasts)[:, np.unique(ranks.round().astype(int))],
            "obs": cases.obs,
            "chances": np.stack(each, axis=1).round(1),
            "amounts": np.column_stack([np.broadcast_to(t.amount, len(cases)) for t in chosen]),
        }
        columns |= {"normal": self.normal.amounts.T} if self.normal else {}
        columns |= {"share": cases.extras[WEIGHT_SHARE]} if WEIGHT_SHARE in cases.extras else {}
        rounded = (np.round(values, 2).tolist() for values in columns.values())
        return [dict(zip(columns, own, strict=True)) for own in zip(*rounded, strict=True)]


@dataclass(frozen=True, eq=False)
class View:
    """The panels of one length of total: that of the stations, and any of areas."""

    label: str
    timeline: Timeline
    panels: Sequence[Panel]

    def cells(self, cases: EnsembleData, places: pd.Index) -> Integers:
        """Each case's position in an array by place and then by time."""
        slots = self.timeline.slot_of(cases)
        return places.get_indexer(place_keys(cases)) * len(self.timeline.slots) + slots

    def by_cell(self, parts: Sequence[tuple[EnsembleData, list]], places: pd.Index) -> list:
        """A value for each of some cases, in such an array. It has None where there is no case."""
        found = [None] * (places.size * len(self.timeline.slots))
        for cases, values in parts:
            for cell, value in zip(self.cells(cases, places).tolist(), values, strict=True):
                found[cell] = value
        return found
