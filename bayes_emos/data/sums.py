"""Totals over several steps of a run, and means over areas, as weighted sums of cases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_emos.arrays import Floats, Integers, codes_of, first_rows
from bayes_emos.data.areas import Areas
from bayes_emos.data.climate import readings_of
from bayes_emos.data.dates import HOURS_A_MONTH
from bayes_emos.data.ensemble import (
    AREA_DIGEST,
    DAY_START,
    SUMMED,
    WEIGHT_SHARE,
    EnsembleData,
    is_by_month,
    with_durations,
    with_record,
)
from bayes_emos.data.intervals import DECIMALS, rows_at
from bayes_emos.data.places import COORDINATES, coordinate, on_sphere
from bayes_emos.data.runs import place_codes, run_times
from bayes_emos.data.spacing import with_known_periods
from bayes_emos.errors import DataWarning, InputError, listed, warn

_LEAST_OBSERVED_SHARE = 0.75  # of an area's gauged weight, for a day to enter the area's climate
_LABELS = ("lead", DAY_START, *COORDINATES, WEIGHT_SHARE)  # the extras that a sum keeps


@dataclass(frozen=True, eq=False)
class Sums:
    """Cases that are weighted sums of others.

    Attributes
    ----------
    steps
        The cases that are summed: single periods at stations.
    weights
        A row for each sum, and a column for each of the steps.
    cases
        The sums, with their summed members and observations.
    notes
        What was left out for want of a step or a station.
    """

    steps: EnsembleData
    weights: sparse.csr_array
    cases: EnsembleData
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, data: EnsembleData, lengths: Sequence[float] = (), areas: Areas | None = None
    ) -> Self:
        """The totals of these lengths in hours, or else the single steps; over any areas."""
        sums = cls.of_steps(data)
        sums = sums.over_time(lengths) if len(lengths) else sums
        return sums if areas is None else sums.over_areas(areas)

    @classmethod
    def of_steps(cls, data: EnsembleData) -> Self:
        """Each case on its own."""
        _refuse_possible_overlap(data)
        steps = with_known_periods(data)
        slots = codes_of(run_times(steps), steps.leads, place_codes(steps))
        if slots.max(initial=-1) + 1 < len(steps):
            raise InputError(
                "Several cases have the same date, place and lead time, so there is no telling "
                "which belong together. Add the stations, or name them with --station-column."
            )
        return cls(steps, sparse.eye_array(len(steps), format="csr"), steps)

    def _combined(
        self, weights: sparse.csr_array, like: Integers, hours: Floats, *notes: str
    ) -> Self:
        """Sums of the present cases, each with the labels of one of the rows ``like``."""
        own = self.cases
        cases = EnsembleData(
            np.round(weights @ own.forecasts, DECIMALS),
            np.round(weights @ own.obs, DECIMALS),
            own.dates[like],
            own.stations[like],
            own.members,
            own.groups,
            own.notes,
            {n: own.extras[n][like] for n in _LABELS if n in own.extras}
            | {SUMMED: np.ones(like.size)},
            names_days=own.names_days,
            name=own.name,
        )
        return replace(
            self,
            weights=weights @ self.weights,
            cases=with_durations(cases, hours),
            notes=(*self.notes, *notes),
        )

    def _varies(self, labels: np.ndarray) -> bool:
        rows, steps = self.weights.nonzero()
        return bool(codes_of(rows, labels[steps]).max(initial=-1) >= len(self.cases))

    @property
    def over_leads(self) -> bool:
        """Whether some sum has several lead times."""
        return self._varies(self.steps.leads)

    @property
    def over_places(self) -> bool:
        """Whether some sum has several stations."""
        return self._varies(self.steps.stations)

    def least_of(self, values: Floats) -> Floats:
        """For each sum, the least of its steps' values."""
        return np.minimum.reduceat(values[self.weights.indices], self.weights.indptr[:-1])

    def without_idle_steps(self) -> Self:
        """With only the steps that enter some sum."""
        used = np.unique(self.weights.indices)
        return replace(self, steps=self.steps[used], weights=self.weights[:, used])

    def over_time(self, lengths: Sequence[float]) -> Self:
        """The total over each stretch of a run that has one of these lengths."""
        own = self.cases
        if not own.lead_times:
            raise InputError(
                "A total is over the steps of one run, and these cases have no lead times to tell "
                "the runs apart. Add a column 'lead', or the time of issue."
            )
        parts, notes = [], []
        for length in lengths:
            last, weights, left_out = _stretches(own, np.full(len(own), length))
            if not last.size:
                raise _cannot_make(own, length, left_out)
            parts.append((last, weights, np.full(last.size, length)))
            if left_out:
                text = f"Totals over {length:g} h with a step missing, left out"
                notes.append(f"{text}: {left_out:,}.")
        rows, blocks, hours = zip(*parts, strict=True)
        stacked = sparse.vstack(blocks, format="csr")
        sums = self._combined(stacked, np.concatenate(rows), np.concatenate(hours), *notes)
        return replace(sums, cases=with_record(sums.cases, cache(lambda: readings_of(own))))

    def running(self, start: float) -> Self:
        """The total from this lead time up to each step that follows it with no gap."""
        own = self.cases
        hours = own.leads - start
        last, weights, _ = _stretches(own, hours)
        return self._combined(weights, last, hours[last])

    def over_areas(self, areas: Areas) -> Self:
        """Each area's weighted mean over those of its stations that have a forecast."""
        own = self.cases
        times = codes_of(own.durations, run_times(own), own.leads)
        weights, like, names, share = _area_weights(own, times, own.has_forecast, areas)
        if not like.size:
            raise InputError("No station of --areas has a forecast. Check the input.")
        notes = []
        if absent := sorted(set(areas.table["area"]) - set(names)):
            notes.append(f"Areas with no forecast at any of their stations: {listed(absent)}.")
        if (is_partial := share < 1).any():
            notes.append(
                f"Forecasts of areas that lack some stations, and are means over the others: "
                f"{is_partial.sum():,}. The least share of the weight is {share.min():.0%}, in "
                f"{names[share.argmin()]}; a forecast's table has each share as {WEIGHT_SHARE}. "
                "Any percentile is still that of the whole area."
            )
        sums = self._combined(weights, like, own.durations[like], *notes)
        extras = {n: v for n, v in sums.cases.extras.items() if n not in COORDINATES}
        extras |= _centres(own, weights) | {WEIGHT_SHARE: share, AREA_DIGEST: areas.digests(names)}
        cases = replace(sums.cases, stations=names, extras=extras)
        readings = cache(lambda: _area_readings(readings_of(own), areas))
        return replace(sums, cases=with_record(cases, readings))


def _refuse_possible_overlap(data: EnsembleData) -> None:
    leads = data.lead_times
    step = min(np.diff(leads), default=24.0)
    if np.isnan(data.durations).any() and step < 24 <= leads[0]:
        raise InputError(
            f"The lead times are {step:g} h apart, and nothing says whether each amount covers "
            f"that long or a whole day. Give --period {step:g}h, or add columns 'start' and 'end'."
        )


def _stretches(data: EnsembleData, lengths: Floats) -> tuple[Integers, sparse.csr_array, int]:
    """Walk back from each case through the steps of its run, until they cover its length.

    Returns the last step of each whole total, which steps each has, and the number of totals that
    lie within the lead times and lack a step.
    """
    series = codes_of(run_times(data), place_codes(data))
    starts, goals = data.leads - data.durations, np.round(data.leads - lengths, 3)
    before = rows_at((series, np.where(data.has_forecast, data.leads, -1)), (series, starts))
    totals = steps = np.flatnonzero(data.has_forecast)
    pairs, is_whole = [], np.zeros(len(data), bool)
    while totals.size:
        pairs.append([totals, steps])
        reached = np.round(starts[steps], 3)
        is_whole[totals[reached == goals[totals]]] = True
        goes_on = (reached > goals[totals]) & (before[steps] >= 0)
        totals, steps = totals[goes_on], before[steps[goes_on]]
    rows, columns = np.hstack([np.empty((2, 0), int), *pairs])
    every = sparse.csr_array((np.ones(rows.size), (rows, columns)), (len(data), len(data)))
    last = np.flatnonzero(is_whole)
    # Each run could have had a total at every lead time that some run has one at.
    possible = np.unique(data.leads[np.isin(goals, np.round(starts, 3))]).size
    return last, every[last], possible * int(series.max(initial=-1) + 1) - last.size


def _cannot_make(data: EnsembleData, length: float, left_out: int) -> InputError:
    if left_out:
        return InputError(
            f"Every total over {length:g} h lacks a step. Add the missing lead times, or "
            "choose a shorter total."
        )
    steps = listed([f"{hours:g}" for hours in np.unique(data.durations)], 4)
    months = f" (a calendar month counts as {HOURS_A_MONTH} h)" * is_by_month(data)
    remedy = (
        "Choose a length that successive steps add up to, or give their true length with --period."
    )
    if length > data.lead_times[-1]:
        remedy = (
            "Choose a shorter total. If the archive is cut at a date, its last runs stop short; "
            "then choose earlier ones, with --from in place of --latest."
        )
    return InputError(
        f"No total over {length:g} h can be made: the steps are {steps} h long{months}, "
        f"and end at the lead times {listed([f'{h:g}' for h in data.lead_times], 8)} h. {remedy}"
    )


def _area_weights(
    data: EnsembleData, times: Integers, is_there: np.ndarray, areas: Areas
) -> tuple[sparse.csr_array, Integers, np.ndarray, Floats]:
    """For each area and time: the weights, one of its rows, its name, and the share present."""
    rows = pd.DataFrame({"station": data.stations, "time": times, "row": np.arange(len(data))})
    rows = rows[is_there].merge(areas.table, on="station").sort_values(["time", "area", "station"])
    codes = codes_of(rows["time"].to_numpy(), rows["area"].to_numpy())
    firsts, share = first_rows(codes), np.bincount(codes, rows["weight"])
    entries = rows["weight"].to_numpy() / share[codes], (codes, rows["row"].to_numpy())
    weights = sparse.csr_array(entries, (firsts.size, len(data)))
    names = rows["area"].to_numpy(object)[firsts]
    return weights, rows["row"].to_numpy()[firsts], names, np.round(share, 6)


def _centres(data: EnsembleData, weights: sparse.csr_array) -> dict[str, Floats]:
    if np.isnan(coordinate(data, "latitude")).all():
        return {}
    x, y, z = (weights @ on_sphere(data)).T
    angles = {"latitude": np.arctan2(z, np.hypot(x, y)), "longitude": np.arctan2(y, x)}
    return {name: np.degrees(own).round(4) for name, own in angles.items()}


def _area_readings(readings: EnsembleData, areas: Areas) -> EnsembleData:
    """The areas' means, for the periods in which most of their gauges were read."""
    times = codes_of(readings.dates, readings.durations)
    weights, like, names, share = _area_weights(readings, times, np.ones(len(times), bool), areas)
    most = pd.Series(share).groupby(names).transform("max").to_numpy()
    if (is_partial := most < 1).any():
        parts = dict.fromkeys(
            f"{n} ({own:.0%})" for n, own in zip(names[is_partial], most[is_partial], strict=True)
        )
        warn(
            f"The past readings never cover the whole weight of {listed(list(parts), 5)}, so what "
            "is normal there is that of the other stations. Add the missing ones to --history.",
            DataWarning,
            stacklevel=2,
        )
    means = replace(readings[like], stations=names, obs=np.round(weights @ readings.obs, DECIMALS))
    means = replace(means, extras=means.extras | _centres(readings, weights))
    return means[share >= _LEAST_OBSERVED_SHARE * most]
