"""How far cases are from independent, since those of one date share their weather."""

from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers, codes_of, rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import ensemble_mean

DATE_BLOCK = "_date_block"  # the extra with the number of each case's block of dates

_MOST_BLOCKS = 150
_LEAST_BLOCKS = 12


def likelihood_power(data: EnsembleData) -> float:
    """``1/√L``, where each observation recurs at ``L`` lead times.

    Those ``L`` errors are neither independent nor the same.
    """
    if len(data.lead_times) < 2:
        return 1.0
    is_dated = ~np.isnat(data.dates)
    observations = codes_of(data.dates[is_dated], data.stations[is_dated])
    cases = codes_of(observations, data.leads[is_dated])
    return float((observations.max() + 1) / (cases.max() + 1)) ** 0.5


def block_numbers(data: EnsembleData) -> Integers:
    """For each case, the number of its block of dates.

    A block is a stretch of dates that is as long as the longest lead time, within reason.
    Cases without a date count as independent, and are dealt out over the blocks.
    """
    is_dated = ~np.isnat(data.dates)
    dates = data.dates[is_dated].astype("datetime64[D]").astype(int)
    days, codes = np.unique(dates, return_inverse=True)
    horizon = max(data.lead_times, default=0.0) // 24
    least, most = -(-days.size // _MOST_BLOCKS), max(days.size // _LEAST_BLOCKS, 1)
    block, first = np.zeros(days.size, int), 0
    for i in range(1, days.size):
        is_full = i - first >= most or (i - first >= least and days[i] - days[first] >= horizon)
        first = i if is_full else first
        block[i] = block[i - 1] + is_full
    of_case = np.arange(len(data)) % (block[-1] + 1)
    of_case[is_dated] = block[codes]
    return of_case


def date_blocks(data: EnsembleData) -> list[Integers]:
    """The cases of each block of dates."""
    return list(rows_by_label(block_numbers(data)).values())


def _errors(data: EnsembleData) -> Floats:
    """Those of a line in the ensemble mean, on the scale of roots and about each station's mean."""
    stations = codes_of(data.stations)
    x, y = (
        own - (np.bincount(stations, own) / np.bincount(stations))[stations]
        for own in np.sqrt([ensemble_mean(data.forecasts), data.obs])
    )
    return y - x * (x @ y) / max(x @ x, 1e-300)


class SlopeTests(NamedTuple):
    """For each of some columns, how far its slope can be trusted.

    Attributes
    ----------
    design_effects
        How much noisier the slope is than the likelihood says; never below 1. A column that is
        the same for all stations of a date is tested once a date, and not once a case. Then this
        is about the number of cases that share one error.
    z
        The slope over its true standard error.
    """

    design_effects: Floats
    z: Floats


def slope_tests(data: EnsembleData, columns: Floats, *, of_spread: bool) -> SlopeTests:
    """Those of the rows of ``columns``, on the errors of the ensemble or on their size."""
    errors = _errors(data)
    errors = np.abs(errors) - np.abs(errors).mean() if of_spread else errors
    scores = columns * errors
    totals = scores.sum(axis=1)
    scores -= scores.mean(axis=1, keepdims=True)
    by_case = by_block = np.maximum((scores**2).sum(axis=1), 1e-300)
    power = 1.0
    if not np.isnat(data.dates).all():
        by_block = np.sum([scores[:, own].sum(axis=1) ** 2 for own in date_blocks(data)], axis=0)
        power = likelihood_power(data)
    effects = np.maximum(power * by_block / by_case, 1.0)
    return SlopeTests(effects, totals / np.sqrt(np.maximum(by_block, by_case)))
