"""Runs that were stored as zeros, and a change in the forecasts' scale."""

import numpy as np

from bayes_emos.arrays import Integers, Mask, rows_by_label
from bayes_emos.data.dates import date_text, period_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.faults import SCALE_CHANGE, ZERO_RUNS, Suspect
from bayes_emos.data.runs import run_times
from bayes_emos.data.statistics import ensemble_mean, wettest_member
from bayes_emos.data.summarised import statistic_of

_EVIDENCE = 15.0
_INDEPENDENT_CASES = 3  # at most, of one date, since its stations share their weather
_DATES_A_BLOCK = 7
_FEWEST_BLOCKS = 4  # on each side of a change
_LEAST_FACTOR = 1.5
_STANDARD_ERRORS = 5.0


def _runs(data: EnsembleData) -> Integers:
    """Numbers in the order of issue. Without lead times, each date is a run."""
    return np.unique(run_times(data), return_inverse=True)[1]


def _is_zero(data: EnsembleData) -> Mask:
    return statistic_of(data, wettest_member) == 0


def is_of_zero_run(data: EnsembleData) -> Mask:
    """The cases of the runs in which every member is 0 at every place and lead time."""
    runs, is_zero = _runs(data), _is_zero(data)
    return is_zero & (np.bincount(runs, data.has_forecast & ~is_zero) == 0)[runs]


def zero_runs(data: EnsembleData) -> list[Suspect]:
    """Weigh each stretch of such runs by how seldom all members are 0 when it rains, elsewhere."""
    if not (is_zeroed := is_of_zero_run(data)).any():
        return []
    runs, is_wet = _runs(data), data.is_verifiable & (data.obs > 0)
    missed, wet, found = (is_wet & _is_zero(data)).sum(), is_wet.sum(), []
    zeroed = np.flatnonzero(is_zeroed)
    stretches = np.cumsum(np.bincount(runs, is_zeroed) == 0)[runs[zeroed]]
    for own in rows_by_label(stretches).values():
        rows = zeroed[own]
        by_date = np.unique(data.dates[rows[is_wet[rows]]], return_counts=True)[1]
        chance = (missed - by_date.sum() + 1) / (wet - by_date.sum() + 2)
        if -np.log(chance) * np.minimum(by_date, _INDEPENDENT_CASES).sum() > _EVIDENCE:
            evidence = (
                f"every member of {np.unique(runs[rows]).size:,} of the runs is 0 everywhere, "
                f"though it rained in {by_date.sum():,} of their {rows.size:,} cases"
            )
            first, last = period_of(data.dates[rows])
            found.append(Suspect(ZERO_RUNS, None, first, last, evidence))
    return found


def scale_change(data: EnsembleData) -> list[Suspect]:
    """Compare the ratio of forecast to observed rain before and after each date.

    The standard error of each ratio comes from its scatter between blocks of dates. The seasons
    also move the ratio, so the forecasts themselves must have changed by as much.
    """
    rows = np.flatnonzero(data.is_verifiable)
    dates, day = np.unique(data.dates[rows], return_inverse=True)
    if (count := dates.size // _DATES_A_BLOCK) < 2 * _FEWEST_BLOCKS:
        return []
    amounts = (ensemble_mean(data.forecasts)[rows], data.obs[rows])
    daily = np.array([np.bincount(day, own) / np.bincount(day) for own in amounts])
    blocks = np.arange(dates.size) * count // dates.size
    f, y = (np.bincount(blocks, own) for own in daily)
    before = np.cumsum([np.ones(count), f, y, f * f, f * y, y * y], axis=1)
    cuts = slice(_FEWEST_BLOCKS - 1, count - _FEWEST_BLOCKS)
    sides = np.array([before, before[:, -1:] - before])[..., cuts]
    n, forecast, observed, ff, fy, yy = np.moveaxis(sides, 1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = forecast / observed
        variance = (ff - 2 * ratio * fy + ratio**2 * yy) / forecast**2 * n / (n - 1)
        # A short side can have little scatter by chance, so it gets at least the long side's.
        variance = np.maximum(variance, np.where(n < n[::-1], variance[::-1] * n[::-1] / n, 0))
        change = np.log(ratio[1] / ratio[0])
        z = np.nan_to_num(np.abs(change) / np.sqrt(variance.sum(axis=0)), posinf=0)
        own_change = np.log(forecast[1] / n[1] * n[0] / forecast[0])
    cut = int(z.argmax())
    if (
        z[cut] < _STANDARD_ERRORS
        or abs(change[cut]) < np.log(_LEAST_FACTOR)
        or not own_change[cut] / change[cut] > 0.5
    ):
        return []
    # The day of the change is where the earlier ratio stops fitting better than the later.
    misfits = [(np.sqrt(daily[0] / own) - np.sqrt(daily[1])) ** 2 for own in ratio[:, cut]]
    near = np.flatnonzero(np.abs(blocks - cut - _FEWEST_BLOCKS + 0.5) < _FEWEST_BLOCKS - 1)
    first = near[np.cumsum((misfits[0] - misfits[1])[near]).argmin()] + 1
    evidence = (
        f"they are {ratio[1, cut]:.2g} times the readings, and were {ratio[0, cut]:.2g} times "
        "before, so the earlier cases mislead a fit"
    )
    start, end = np.array(date_text(dates))[[first, -1]].tolist()
    return [Suspect(SCALE_CHANGE, None, start, end, evidence)]
