"""From rates, running totals, buckets and short steps to amounts over the wanted periods."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, Mask, codes_of, first_rows
from bayes_emos.data.dates import is_month_start
from bayes_emos.data.ensemble import (
    DURATION,
    MOST_MM,
    EnsembleData,
    is_by_month,
    predictors_of,
    with_durations,
)
from bayes_emos.data.intervals import (
    DECIMALS,
    PACKING_ERROR,
    SLACK,
    Intervals,
    clock,
    least_step,
    period_ends,
    totals,
)
from bayes_emos.data.runs import run_codes
from bayes_emos.data.spacing import (
    TrainedTotals,
    lead_steps,
    source_steps,
    successive,
    tells_hours,
    time_steps,
)
from bayes_emos.errors import InputError, listed
from bayes_emos.readers import months, steps
from bayes_emos.readers.amounts import extremes
from bayes_emos.readers.blocks import Block
from bayes_emos.readers.impossible import check_amounts
from bayes_emos.readers.options import Reading

MOST_OF_A_RUNNING_TOTAL = 1e9  # mm; the amounts are checked again once they are differenced

_RISES_OF_A_SERIES = 8  # with no fall, to take amounts for running totals
_RISES_OF_RUNS = 4
_RISES_OF_OBSERVATIONS = 6  # beside forecasts that are running totals
_FEW_FALLS = 0.05  # of the totals that are not 0
_VALUES_OF_A_LARGE_FIELD = 10_000


def _states_running_totals(data: EnsembleData) -> bool:
    return DURATION in data.extras and bool((data.durations >= data.leads).all())


def refuse_running_totals(block: Block, reading: Reading) -> None:
    """Unless the user or the file has said whether they are such."""
    data = block.data
    if reading.accumulated is not None or _states_running_totals(data):
        return
    stated = np.unique(data.durations[data.durations > 0])
    if stated.size > 1:
        return
    if stated.size:  # a file can be wrong about that, but it takes more to show it
        least = 2 * _RISES_OF_A_SERIES
    else:
        usual = _RISES_OF_RUNS if len(data.lead_times) > 1 else _RISES_OF_A_SERIES
        least = 1 if block.said_accumulated else usual
    rises = partial(steps.rises_of_running_totals, data.forecasts, data)
    if reading.guess(("rises", block.sources), rises) >= least:
        raise InputError(
            "The forecasts never fall from one time to the next, like totals since the start of "
            "the run. Give --accumulated to difference them, or --no-accumulated if they are none."
        )


def issue_of_running_totals(times: Floats, first_values: Floats, reading: Reading) -> float:
    """When one run was issued, from its ``times`` in hours and its values at the first of them."""
    step = least_step(times)
    if step is None or np.isnan(times).any():
        raise InputError(
            "--accumulated needs lead times, issue times, or several dates of one run. Add them."
        )
    first, before = times.min(), 2 * times.min() - times[times > times.min()].min()
    if not (first_values > 0).any():
        # A first step may be dry too. But runs start at 00 or 12 UTC, and it rains somewhere.
        if (first % 12 == 0 and before % 12) or first_values.size >= _VALUES_OF_A_LARGE_FIELD:
            reading.note(
                "No issue time is stored. A file's first totals are 0, so theirs is taken."
            )
            return float(first)
        if first % 12 == 0:
            reading.warn(
                "No issue time is stored, and a file's first totals are all 0. That is taken as a "
                "dry first step. If it is the start of the run, add the issue time to the file."
            )
    reading.note("No issue time is stored, so it is taken as one step before a file's first time.")
    return float(before)


def _along_runs(data: EnsembleData, reading: Reading) -> bool:
    """Whether totals are made within each run, and not from the short steps of successive ones."""
    leads = data.lead_times
    spans_the_period = bool(leads) and leads[0] >= (reading.period or 0)
    return len(leads) > 1 or spans_the_period or bool(leads and reading.accumulated)


def _spacing(data: EnsembleData, reading: Reading) -> Floats:
    """The hours since the step before, and at most the period; infinite if nothing tells."""
    if len(data.lead_times) > 1:
        hours = lead_steps(data)
    elif _along_runs(data, reading):
        hours = np.full(len(data), np.inf)
    else:
        hours = time_steps(codes_of(data.stations), clock(data))
    return np.minimum(hours, reading.period or np.inf)


def _inferred(block: Block, reading: Reading) -> Floats:
    """The hours of amounts that are no running totals; NaN where the spacing does not tell."""
    data, leads = block.data, block.data.lead_times
    is_needed = reading.period is not None or block.is_rate or block.obs_is_rate
    # Later leads a few hours apart might also be daily totals that overlap.
    has_short_steps = len(leads) > 1 and (block.said_accumulated or any(0 < h < 24 for h in leads))
    if not (is_needed or has_short_steps):
        return np.full(len(data), np.nan)
    hours = _spacing(data, reading)
    if reading.period is None and is_needed and hours.max() > 24:
        raise InputError("A rate needs the time that it lasts. Give --period, such as 24h.")
    if not is_needed and hours.min() >= 24:
        return np.full(len(data), np.nan)
    if len(leads) > 1 and reading.accumulated is None and not block.is_rate and hours.min() < 24:
        along = (
            run_codes(data),
            data.leads,
            np.where(np.isnat(data.dates), data.leads, clock(data)),
        )
        find = partial(steps.bucket_of, data.forecasts, *along, range(1))
        suspect = reading.guess("suspected bucket", partial(find, steps.RISES_TO_SUSPECT))
        if suspect and (bucket := reading.guess("bucket", find)):
            reading.warn(
                f"The forecasts grow within every {bucket[0]} h, so they are taken as running "
                "totals that start anew then. If they are none, give --no-accumulated."
            )
            return bucket[0] - -data.leads % bucket[0]
        if suspect:
            reading.warn(
                f"The forecasts never fall within {suspect[0]} h, but are too few to tell why. If "
                "they are running totals that start anew then, add columns 'start' and 'end'."
            )
    if len(leads) > 1 and reading.period and hours.min() < hours.max():
        reading.warn(
            f"The steps are taken to grow from {hours.min():g} to {hours.max():g} h, by their "
            "spacing. If some are missing instead, add them, or columns 'start' and 'end'."
        )
    return hours


def _durations(block: Block, reading: Reading) -> Floats:
    """The hours that each forecast covers: by its file, or else by the user or the spacing."""
    data, stated = block.data, block.data.durations
    if reading.accumulated and (stated < data.leads).any():
        rises = partial(steps.rises_of_running_totals, data.forecasts, data)
        if reading.guess("rises", rises) >= _RISES_OF_A_SERIES and np.unique(stated).size == 1:
            reading.warn("The file's periods are overridden by --accumulated: no total ever falls.")
            return data.leads
        reading.note("The file gives the period of each amount, so --accumulated is not needed.")
    if not (unstated := np.isnan(stated)).any():
        return stated
    if reading.accumulated:
        return np.where(unstated, data.leads, stated)
    hours = stated.copy()
    others = block if unstated.all() else replace(block, data=data[unstated])
    hours[unstated] = _inferred(others, reading)
    return hours


def _chosen_leads(data: EnsembleData, reading: Reading) -> Mask:
    if reading.leads is None:
        return np.ones(len(data), bool)
    leads, there = np.round(data.leads, 3), [f"{lead:g}" for lead in data.lead_times]
    if not (chosen := np.isin(leads, reading.leads)).any():
        raise InputError(
            f"--leads matches no case. The lead times in hours are: {listed(there) or 'none'}."
        )
    if absent := [f"{lead:g}" for lead in np.setdiff1d(reading.leads, leads)]:
        reading.warn(f"No case has these lead times in hours: {listed(absent)}.")
    return chosen


def _overlap(given: Intervals) -> bool:
    """Whether some amounts begin or end together, as running totals do."""
    known = given.take(given.is_known)
    return np.unique(known.end - known.start).size > 1 and any(
        codes_of(known.series, np.round(times, 3)).max() + 1 < times.size for times in known[1:]
    )


def _ends_of_totals(data: EnsembleData, given: Intervals, period: float, reading: Reading) -> Mask:
    """The rows at which totals end, if the user has chosen no lead times."""
    if reading.day_ends and period == 24 and data.period:
        early = (reading.day_ends(data) - clock(data) + 12) % 24 - 12
        # Half-way between two steps, as at UTC+5:30, only the later one counts.
        is_nearest = np.abs(early + 1e-3) < _spacing(data, reading) / 2
        if is_nearest.any():
            reading.note("The totals end when the gauges' days do, or as near to that as can be.")
            return is_nearest
    remainders = np.round(given.end, 3) % period
    is_late_enough = given.end >= period
    if (remainders[is_late_enough] == 0).any() or not is_late_enough.any():
        return remainders == 0
    usual = pd.Series(remainders[is_late_enough]).mode()[0]
    reading.note(
        f"No step ends at a multiple of {period:g} h, so the totals end {usual:g} h after those."
    )
    return remainders == usual


def _wanted(
    data: EnsembleData, given: Intervals, reading: Reading
) -> tuple[Integers, Intervals] | None:
    """The periods to make, and the row that labels each. None if the rows serve as they are."""
    period, hours = reading.period, np.round(given.end - given.start, 3)
    chosen = _chosen_leads(data, reading) & (hours > 0)
    if period is not None and reading.in_months and not is_by_month(data):
        ends = (3600 * period_ends(data)).round().astype("datetime64[s]")
        chosen &= ends == ends.astype("datetime64[M]")
        start = given.end - months.hours_before(ends, period)
    elif period is not None:
        if (hours[hours > 0] == period).all():
            return None
        if reading.leads is None and not (len(data.lead_times) == 1 and _along_runs(data, reading)):
            chosen &= _ends_of_totals(data, given, period, reading)
        start = given.end - period
    elif _overlap(given) and reading.accumulated is not False:
        ends = np.unique(given.end[given.is_known])
        start = np.fmax(given.start, np.r_[-np.inf, ends][np.searchsorted(ends, given.end)])
        if ends.size > 1 and not given.start.any() and ends[0] > ends[1] - ends[0]:
            chosen &= given.end > ends[0]  # the first total spans more than a step
    else:
        return None
    rows = np.flatnonzero(chosen)
    rows = rows[first_rows(codes_of(given.series[rows], start[rows], given.end[rows]))]
    return rows, Intervals(given.series, start, given.end).take(rows)


def _spans(given: Intervals, along_runs: bool) -> str:
    """What the amounts cover, for a message."""
    start, end = np.unique(np.column_stack(given.take(given.is_known)[1:]), axis=0).T
    lengths = f"{listed([f'{hours:g}' for hours in np.unique(np.round(end - start, 2))], 4)} h"
    ranges = listed([f"{a:g}-{b:g}" for a, b in zip(start, end, strict=True)], 6)
    return f"{lengths} (the hours {ranges} of a run)" if along_runs else lengths


def _blank_falls(block: Block, reading: Reading) -> None:
    """A few running totals that fall give missing amounts. Many are left to be refused."""
    for values in (block.data.forecasts, block.data.obs):
        falls = values < -PACKING_ERROR
        are_few = falls.sum() <= max(_FEW_FALLS * (np.abs(values) > 0).sum(), values.size > 10)
        if reading.guess(("few falls", values.ndim), partial(bool, are_few)):
            values[falls] = np.nan
            reading.count("Running totals that fall, taken as missing", falls.sum())


def _observed(
    data: EnsembleData, given: Intervals, rows: Integers, wanted: Intervals, reading: Reading
) -> Floats:
    """The observations in the forecasts' rows. Beside running totals, they may be of one step."""
    if np.isnan(data.obs).all():
        return data.obs[rows]
    if _overlap(given):
        buckets, times = (
            codes_of(given.series, given.start),
            clock(data) if data.period else given.end,
        )
        if (
            steps.never_falls(data.obs[:, None], buckets, given.end, times)
            >= _RISES_OF_OBSERVATIONS
        ):
            reading.note("The observations never fall either, and are differenced too.")
        elif reading.period is None:
            return data.obs[rows]
        else:
            given = given._replace(start=given.end - _spacing(data, reading))
    return totals(given, data.obs[:, None], wanted).values[:, 0]


def _mean_predictors(
    data: EnsembleData, given: Intervals, rows: Integers, wanted: Intervals
) -> dict[str, Floats]:
    """Each predictor's mean over the steps of the wanted periods; failing that, the last step's."""
    if not (names := predictors_of(data)):
        return {}
    once = first_rows(codes_of(given.series, given.end))
    steps, values = given.take(once), np.column_stack([data.extras[n][once] for n in names])
    earlier, later = successive(steps.series, steps.end)
    steps.start[later] = np.fmax(steps.start[later], steps.end[earlier])
    units = np.fmax(np.fmax.reduce(np.abs(values)), 1e-300)  # since totals are rounded
    sums = totals(steps, values / units * (steps.end - steps.start)[:, None], wanted).values
    means = sums * units / (wanted.end - wanted.start)[:, None]
    return {
        n: np.where(np.isnan(own), data.extras[n][rows], own)
        for n, own in zip(names, means.T, strict=True)
    }


def _rebuilt(
    block: Block, given: Intervals, rows: Integers, wanted: Intervals, reading: Reading
) -> Block:
    """The block with the ``wanted`` totals, each labelled like its one of the ``rows``."""
    data = block.data
    made = totals(given, data.forecasts, wanted)
    if made.disagrees.any():
        raise InputError(
            f"{block.where(int(made.disagrees.argmax()))}: the amount disagrees with those that "
            "cover the same hours. Read the sources apart, and keep the right one."
        )
    if not (whole := made.is_covered).any():
        goal = f"total over {reading.period:g} h" if reading.period else "whole period"
        raise InputError(
            f"No {goal} can be made, as the amounts cover "
            f"{_spans(given, _along_runs(data, reading))}. Add the missing steps, or change "
            "--period or --leads."
        )
    if codes_of(wanted.series, wanted.end).max() + 1 < rows.size:
        raise InputError(
            f"Several amounts end at one time: they cover {_spans(given, True)}. Choose with "
            "--period."
        )
    reading.count("Periods with a step missing, left out", (~whole & (wanted.start >= 0)).sum())
    if is_differenced := _overlap(given):
        reading.note("Totals that overlap, such as those since the run began, are differenced.")
    else:
        reading.note(
            f"Steps of {_spans(given, False)} are summed to periods of {reading.period:g} h."
        )
    obs = _observed(data, given, rows, wanted, reading)
    result = replace(data[rows], forecasts=made.values, obs=obs)
    result = replace(result, extras=result.extras | _mean_predictors(data, given, rows, wanted))
    block = replace(block, data=result).with_extra(DURATION, wanted.end - wanted.start)
    block = replace(block, data=block.data if whole.all() else block.data[whole])
    remedy = ""
    if is_differenced:
        _blank_falls(block, reading)
        remedy = "Many running totals fall. " + (
            "If these are none, leave out --accumulated."
            if reading.accumulated
            else "Check the periods that the files state, or give --no-accumulated."
        )
    check_amounts(block, reading, remedy=remedy)
    return block


def as_amounts(block: Block, hours: Floats, reading: Reading) -> None:
    """Multiply any rates by the hours that they last, in place."""
    data = block.data
    for values, is_rate in (
        (data.forecasts, block.is_rate),
        (data.obs[:, None], block.obs_is_rate),
    ):
        if is_rate:
            np.round(values * hours[:, None], DECIMALS + 2, out=values)
            lengths = " to ".join(dict.fromkeys(f"{own:g}" for own in extremes(hours)))
            reading.note(f"A rate is taken to hold for the {lengths} h of its period.")


def _has_shorter_steps(data: EnsembleData, reading: Reading, trained: TrainedTotals) -> bool:
    if reading.accumulated or _states_running_totals(data):
        hours = lead_steps(data) if len(data.lead_times) > 1 else data.leads
    elif np.isnan(hours := data.durations).all():
        return trained.shorter_step(data) is not None
    return bool(((hours > 0) & (hours < trained.hours * (1 - SLACK))).any())


def _with_trained_totals(data: EnsembleData, reading: Reading) -> Reading:
    """Ask for the totals that the fit was trained on, if the amounts are steps of those."""
    if (trained := reading.trained) is None or reading.period is not None:
        return reading
    if not _has_shorter_steps(data, reading, trained):
        return reading
    leads = reading.leads or np.intersect1d(trained.leads, data.leads.round(3)).tolist()
    ends = f", which end at the lead times {listed([f'{h:g}' for h in leads])} h" * bool(leads)
    reading.note(f"The fit is for totals over {trained.hours:g} h, so those are made{ends}.")
    return replace(reading, period=trained.hours, leads=leads or None)


def _with_months_stated(block: Block, reading: Reading) -> Block:
    """Under ``--period month``, dates that are all the first of a month are of those months."""
    data = block.data
    if not (reading.in_months and np.isnan(data.durations).all() and is_month_start(data.dates)):
        return block
    if data.names_days or not data.lead_times:
        reading.note("Each date is taken to name its month.")
        return replace(block, data=months.from_named_months(data))
    hours = data.leads if reading.accumulated else months.hours_before(data.dates)
    return block.with_extra(DURATION, hours)


def in_calendar_months(block: Block, reading: Reading) -> Block:
    """The block dated and measured by calendar months, if its amounts are totals over those."""
    data = block.data
    if not months.counts_in_months(data):
        return block
    as_amounts(block, data.durations, reading)
    reading.note("The periods are calendar months, each dated by its first day.")
    return replace(block, data=months.by_month(data), is_rate=False, obs_is_rate=False)


def over_periods(block: Block, reading: Reading) -> Block:
    """The forecasts of the wanted periods and leads, with their ``duration`` if that is known."""
    block = in_calendar_months(_with_months_stated(block, reading), reading)
    if reading.in_months and not is_by_month(block.data):  # true lead times are not yet months
        block = in_calendar_months(_over_hours(block, replace(reading, leads=None)), reading)
        data = block.data[_chosen_leads(block.data, reading)]
        return replace(block, data=with_durations(data, data.durations))
    return _over_hours(block, reading)


def _over_hours(block: Block, reading: Reading) -> Block:
    if (is_past := block.data.leads < 0).any() and not is_past.all():
        reading.count("Times before the run's issue, left out", is_past.sum())
        block = replace(block, data=block.data[~is_past])
    if len(block.sources) > 1:
        refuse_running_totals(block, reading)
    reading = _with_trained_totals(block.data, reading)
    data, hours = block.data, _durations(block, reading)
    as_amounts(block, hours, reading)
    is_running = bool(reading.accumulated) or _states_running_totals(data)
    check_amounts(block, reading, MOST_OF_A_RUNNING_TOTAL if is_running else MOST_MM)
    block = block.with_extra(DURATION, hours)
    # A running total is that up to a moment. Unless the run tells which, that is its date.
    if reading.accumulated and not (is_by_month(block.data) or tells_hours(data).any()):
        block = replace(block, data=replace(block.data, names_days=False))

    plan = None
    if not np.isnan(hours).all():
        along_runs = _along_runs(data, reading)
        series = run_codes(data) if along_runs else codes_of(data.stations)
        ends = data.leads if along_runs else clock(data)
        plan = _wanted(block.data, given := Intervals(series, ends - hours, ends), reading)
    if plan is not None:
        block = _rebuilt(block, given, *plan, reading)
    elif not (kept := _chosen_leads(data, reading) & (hours != 0)).all():
        if not kept.any():
            raise InputError("The totals are those at the start of the run. Add later steps.")
        # With the other lead times gone, nothing else would show how long a step is.
        whole = block.data.with_derived(source_steps) if np.isnan(hours).all() else block.data
        block = replace(block, data=whole[kept])
    if plan is None and is_running:
        check_amounts(block, reading)
    data = with_durations(block.data, block.data.durations)
    if DURATION in data.extras and not reading.in_months:
        low, high = extremes(data.durations)
        reading.note(f"The steps are from {low:g} to {high:g} h long; --period evens them.")
    return replace(block, data=data)
