"""From rates, running totals and short steps to amounts over one period."""

from dataclasses import replace

import numpy as np

from bayes_emos.arrays import Floats, Integers, Mask, Rows
from bayes_emos.data.ensemble import MOST_MM, EnsembleData
from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import PACKING_ERROR, Block, check_amounts, codes_of
from bayes_emos.readers.dates import HOUR
from bayes_emos.readers.options import Reading

_CASES_FOR_A_GLANCE = 50_000  # one fall among the first settles it


def clock(data: EnsembleData) -> Floats:
    """The valid times in hours."""
    return (data.dates - np.datetime64("1970-01-01", "s")) / HOUR


def least_step(positions: Floats) -> float | None:
    """The smallest gap between distinct values."""
    distinct = np.unique(positions[~np.isnan(positions)])
    return float(np.diff(distinct).min()) if distinct.size > 1 else None


def _runs(data: EnsembleData) -> tuple[Integers, Floats]:
    """Each case's run at its place, and its position in it: the lead, or else the valid time."""
    if len(data.lead_times) > 1:
        return codes_of(data.stations, np.round(clock(data) - data.leads, 3)), data.leads
    return codes_of(data.stations), clock(data)


def rows_at(runs: Integers, positions: Floats, wanted_runs: Integers, wanted: Floats) -> Integers:
    """The row with each wanted run and position, or -1."""
    keys = codes_of(np.r_[runs, wanted_runs], np.concatenate([positions, wanted]).round(3))
    row_of = np.full(keys.max() + 1, -1)
    row_of[keys[: runs.size]] = np.arange(runs.size)
    return np.where(np.isnan(wanted), -1, row_of[keys[runs.size :]])


def _spans_the_period(data: EnsembleData, period: float | None) -> bool:
    """Whether the cases have one lead that is long enough to hold a whole period."""
    return len(data.lead_times) == 1 and data.lead_times[0] >= (period or 0)


def _step_lengths(data: EnsembleData, period: float | None) -> Floats:
    """The hours that each value covers. Leads may thin out, but one longer gap is a hole."""
    if len(leads := np.array(data.lead_times)) > 1:
        gaps = np.diff(leads)
        own = np.r_[np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]), np.nan]
        lengths = own[np.searchsorted(leads, data.leads)]
    else:
        step = None if _spans_the_period(data, period) else least_step(clock(data))
        lengths = np.full(len(data), step or np.inf)
    if period is None and np.nanmax(lengths) > 24:
        raise InputError("A rate needs the time that it lasts. Give --period, such as 24h.")
    return np.minimum(lengths, period or np.inf)


def summed(
    values: Floats,
    lengths: Floats,
    runs: Integers,
    positions: Floats,
    ends: tuple[Integers, Floats],
    period: float,
) -> tuple[Floats, Mask]:
    """The sum of the steps that tile the period before each of the ``ends``, and where they do."""
    total = np.zeros((ends[0].size, *values.shape[1:]))
    covered = np.zeros(ends[0].size)
    going = np.arange(ends[0].size)
    while going.size:
        rows = rows_at(runs, positions, ends[0][going], ends[1][going] - covered[going])
        going, rows = going[rows >= 0], rows[rows >= 0]
        total[going] += values[rows]
        covered[going] += lengths[rows]
        going = going[covered[going] < period - 1e-3]
    whole = np.abs(covered - period) < 1e-3
    total[~whole] = np.nan
    return total, whole


def _never_falls(values: Floats, data: EnsembleData, least_dates: int) -> bool:
    """Whether the values only grow along each run, and do so too often for chance."""
    glance = slice(_CASES_FOR_A_GLANCE)
    if len(data) > _CASES_FOR_A_GLANCE and not _never_falls(values[glance], data[glance], 0):
        return False
    runs, positions = _runs(data)
    order = np.lexsort((positions, runs))
    pairs = np.flatnonzero((np.diff(runs[order]) == 0) & (np.diff(positions[order]) > 0))
    rose = []
    for some in np.array_split(pairs, 1 + pairs.size // 5000):
        change = values[order[some + 1]] - values[order[some]]
        if (change < -PACKING_ERROR).any():
            return False
        rose.append(order[some + 1][(change > PACKING_ERROR).any(axis=1)])
    times = data.dates if data.period else positions
    return np.unique(times[np.concatenate(rose)]).size >= least_dates


def refuse_running_totals(block: Block, reading: Reading) -> None:
    """Unless the user has said whether they are such."""
    data = block.data
    least_dates = 1 if block.said_accumulated else 4 if len(data.lead_times) > 1 else 8
    if reading.accumulated is None and _never_falls(data.forecasts, data, least_dates):
        raise InputError(
            "The forecasts never fall from one time to the next, like totals since the start of "
            "the run. Give --accumulated to difference them, or --no-accumulated if they are none."
        )


def with_first_step_as_lead(block: Block, reading: Reading) -> Block:
    """Running totals with no issue time are one run, issued a step before its first stamp."""
    data = block.data
    if not reading.accumulated or data.lead_times:
        return block
    times = np.unique(clock(data))
    if times.size < 2 or np.isnan(times).any():
        raise InputError(
            "--accumulated needs lead times, issue times, or several dates of one run. Add them."
        )
    reading.note("No issue time is stored, so it is taken as one step before a file's first time.")
    leads = clock(data) - (2 * times[0] - times[1])
    return replace(block, data=replace(data, extras=data.extras | {"lead": leads}))


def _ends(data: EnsembleData, reading: Reading) -> Mask:
    """The cases that end a wanted period."""
    if reading.leads is not None:
        if not (chosen := np.isin(np.round(data.leads, 3), reading.leads)).any():
            there = ", ".join(f"{lead:g}" for lead in data.lead_times[:12]) or "none"
            raise InputError(f"--leads matches no case. The lead times in hours are: {there}.")
        return chosen
    if reading.period is None or _spans_the_period(data, reading.period):
        return np.ones(len(data), bool)
    return np.round(_runs(data)[1], 3) % reading.period == 0


def _differenced(
    data: EnsembleData, ends: Integers, reading: Reading
) -> tuple[EnsembleData, Mask, float | None]:
    runs = codes_of(data.stations, np.round(clock(data) - data.leads, 3))
    leads = np.union1d(data.lead_times, 0)
    before = leads[np.maximum(np.searchsorted(leads, data.leads[ends]) - 1, 0)]
    starts = before if reading.period is None else data.leads[ends] - reading.period
    rows, fresh = rows_at(runs, data.leads, runs[ends], starts), starts == 0
    whole = ((rows >= 0) | fresh) & (data.leads[ends] > 0)
    if reading.period is None and leads.size > 2 and leads[1] > leads[2] - leads[1]:
        whole &= ~fresh  # the first total spans more than a step

    def difference(totals: Floats) -> Floats:
        earlier = totals[rows]
        earlier[fresh] = 0.0
        return totals[ends] - earlier

    obs = data.obs[ends]
    if _never_falls(data.obs[:, None], data, least_dates=6):
        obs = difference(data.obs)
        reading.note("The observations never fall either, and are differenced too.")
    elif reading.period is not None and not np.isnan(data.obs).all():
        steps, last = _step_lengths(data, reading.period), (runs[ends], data.leads[ends])
        obs, _ = summed(data.obs, steps, runs, data.leads, last, reading.period)
    reading.note("Totals since the start of each run are differenced.")
    lengths = np.unique((data.leads[ends] - starts)[whole])
    result = replace(data[ends], forecasts=difference(data.forecasts), obs=obs)
    if lengths.size > 1:
        reading.note(
            f"The steps are from {lengths[0]:g} to {lengths[-1]:g} h long; --period evens them."
        )
    return result, whole, float(lengths[0]) if lengths.size == 1 else np.nan


def _short_steps(block: Block, ends: Rows) -> float | None:
    """The length of those steps, if they are surely under a day; NaN if they differ."""
    leads = block.data.lead_times
    # Later leads a few hours apart might also be daily totals that overlap.
    if len(leads) < 2 or not (block.said_accumulated or any(0 < lead < 24 for lead in leads)):
        return None
    lengths = _step_lengths(block.data, 24)[ends]
    if not (shortest := np.nanmin(lengths)) < 24:
        return None
    return float(shortest) if shortest == np.nanmax(lengths) else np.nan


def over_periods(block: Block, reading: Reading) -> Block:
    """The amounts of the wanted periods and leads, with their ``duration`` if that is known."""
    data, period = block.data, reading.period
    if block.is_rate or block.obs_is_rate:
        lengths = _step_lengths(data, period)
        data.forecasts[:] *= lengths[:, None] if block.is_rate else 1.0
        data.obs[:] *= lengths if block.obs_is_rate else 1.0
        reading.note(f"A rate is taken to hold for the {np.nanmin(lengths):g} h up to its time.")
    check_amounts(block, reading, 1e9 if reading.accumulated else MOST_MM)
    if len(block.sources) > 1:
        refuse_running_totals(block, reading)
    if not reading.accumulated and period is None and reading.leads is None:
        return replace(block, data=replace(data, duration=_short_steps(block, slice(None))))

    ends = np.flatnonzero(_ends(data, reading))
    if reading.accumulated:
        result, whole, period = _differenced(data, ends, reading)
    elif period is None or (lengths := _step_lengths(data, period)).min() >= period:
        ends = ends if reading.leads is not None else np.arange(len(data))
        result, whole = data[ends], np.ones(ends.size, bool)
        period = period or _short_steps(block, ends)
    else:
        runs, positions = _runs(data)
        both = np.column_stack([data.forecasts, data.obs])
        sums, whole = summed(both, lengths, runs, positions, (runs[ends], positions[ends]), period)
        result = replace(data[ends], forecasts=sums[:, :-1], obs=sums[:, -1])
        block = replace(block, stamps_end=True)
        reading.note(f"Steps are summed to periods of {period:g} h.")
    reading.count("Periods with a step missing, left out", (~whole & (result.leads != 0)).sum())
    if not whole.any():
        raise InputError("No whole period can be made of these steps. Change --period or --leads.")
    result = replace(result[whole], duration=period)
    block = replace(block, data=result, stamps_end=block.stamps_end or bool(reading.accumulated))
    remedy = "Are these totals since the start of the run? If not, leave out --accumulated."
    check_amounts(block, reading, remedy=remedy if reading.accumulated else "")
    return block
