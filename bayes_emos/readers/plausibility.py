"""What looks wrong in cases that could be read."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Mask, codes_of, first_rows
from bayes_emos.data.dates import date_text
from bayes_emos.data.ensemble import EnsembleData, presence, with_members
from bayes_emos.data.groups import stem
from bayes_emos.data.intervals import clock, least_step, rows_at
from bayes_emos.data.stations import spellings
from bayes_emos.data.statistics import ensemble_mean, members_agree_on_rain
from bayes_emos.data.summarised import is_summarised, statistic_of
from bayes_emos.data.systems import label_of, members_in, systems_of
from bayes_emos.errors import WARNING, InputError, listed
from bayes_emos.readers.formats.files import naming
from bayes_emos.readers.options import Reading

_SUSPICIOUS_RATIO = 10
_ODD_RATIO = 5  # tenths of a mm, with forecasts that are somewhat too wet
_WET_CASES_TO_TELL = 30
_DATES_TO_TELL = 5
_CASES_TO_LOOK_AT = 50_000
_STATIONS_TO_LOOK_AT = 5000
_CASES_FOR_A_MEAN = 1000
_HALF_A_TENTH = 0.06  # mm, with a margin: what rounding can move a mean by
_CLEARLY_BETTER = 0.1  # in the correlation


def _jump(
    data: EnsembleData, amounts: Floats, is_rain: Callable[[], Mask]
) -> tuple[str, float] | None:
    """The date from which wet amounts are on another scale, and the factor.

    In a dry spell they are small too, but then far fewer of the cases have real rain.
    """
    wet = (amounts > 0) & ~np.isnat(data.dates)
    codes, days = pd.factorize(data.dates[wet], sort=True)
    count, logs, sums = (
        np.cumsum(np.bincount(codes, w)) for w in (None, np.log(amounts[wet]), amounts[wet])
    )
    if days.size < 2 * _DATES_TO_TELL:
        return None
    cuts = np.arange(_DATES_TO_TELL - 1, days.size - _DATES_TO_TELL)
    cuts = cuts[np.minimum(count[cuts], count[-1] - count[cuts]) >= _WET_CASES_TO_TELL // 2]
    if not cuts.size:
        return None
    before, after = count[cuts], count[-1] - count[cuts]
    cut = cuts[np.argmax((logs[cuts] - before * logs[-1] / count[-1]) ** 2 / (before * after))]
    factor = (sums[-1] - sums[cut]) / (count[-1] - count[cut]) / (sums[cut] / count[cut])
    if 1 / _SUSPICIOUS_RATIO < factor < _SUSPICIOUS_RATIO:
        return None
    is_low = (data.dates > days[cut]) == (factor < 1)
    low, high = (is_rain()[side & ~np.isnan(amounts)].mean() for side in (is_low, ~is_low))
    return None if low < high / 2 else (date_text(days[[cut + 1]])[0], float(factor))


def _count_gaps(data: EnsembleData, missing: np.ndarray, reading: Reading) -> None:
    empty = missing.all(axis=1)
    reading.count("Missing member values, for which the others stand in", missing[~empty].sum())
    column = {name: i for i, name in enumerate(data.members)}
    lost = sum(
        (missing[:, [column[name] for name in group]].all(axis=1) & ~empty).sum()
        for group in data.groups
    )
    reading.count("Whole groups missing from a case, filled from the others", lost)
    reading.count("Cases with no member, which get no forecast", empty.sum())


def _warn_of_fixed_members(data: EnsembleData, reading: Reading) -> None:
    """A column that never changes at a station describes the station, and is no forecast."""
    some = data[:_CASES_TO_LOOK_AT]
    stations = codes_of(some.stations)
    if len(some) >= 10 * (stations.max() + 1):
        firsts = first_rows(stations)[stations]
        fixed = np.array([(own == own[firsts]).all() and own.any() for own in some.forecasts.T])
        if fixed.any() and not fixed.all():
            name = data.members[fixed.argmax()]
            reading.warn(f"The member {name!r} never changes. If it is no forecast, use --members.")


def _warn_of_odd_scales(data: EnsembleData, reading: Reading) -> None:
    by_member = ensemble_mean(data.forecasts[:: 1 + len(data) // _CASES_TO_LOOK_AT].T)
    with np.errstate(invalid="ignore", divide="ignore"):
        distance = np.abs(np.log(by_member / np.median(np.nan_to_num(by_member))))
    if (apart := distance > np.log(_SUSPICIOUS_RATIO)).any():
        reading.warn(
            f"The member {data.members[apart.argmax()]!r} is on another scale than the rest. "
            "Check its units, or leave it out with --members."
        )


def _warn_of_a_mean(data: EnsembleData, reading: Reading) -> None:
    """The members' mean may have any name, as it has in a file of its own."""
    some = data.forecasts[:: 1 + len(data) // _CASES_FOR_A_MEAN]
    mean = some.mean(axis=1, keepdims=True)
    is_apart = np.abs(some - mean) > 0.01 * mean + _HALF_A_TENTH
    if len(data.members) > 3 and is_apart.any(axis=1).sum() >= _WET_CASES_TO_TELL // 2:
        for name, differs in zip(data.members, is_apart.any(axis=0), strict=True):
            if not differs and stem(name) is None:
                reading.warn(
                    f"The member {name!r} is the mean of the others. Leave out its file or column."
                )


def _warn_of_spellings(data: EnsembleData, reading: Reading) -> None:
    names = pd.unique(data.stations[:_CASES_TO_LOOK_AT])[:_STATIONS_TO_LOOK_AT]
    if alike := [" and ".join(map(repr, own)) for own in spellings(names).values() if own[1:]]:
        reading.warn(
            f"These are read as different stations: {listed(alike, 5)}. If they are the same, "
            "spell them alike."
        )


def inspect(data: EnsembleData, reading: Reading) -> None:
    """Count the gaps, warn of jumps in scale, and refuse forecasts and observations far apart.

    Cases that have been summarised had their members inspected before.
    """
    if not (unobserved := np.isnan(data.obs)).all():
        reading.count("Cases with no observation, which are only forecast", unobserved.sum())
    if len(systems_of(data.members)) == 1:
        _inspect_system(data, reading)
        return
    reading.count("Cases with no member, which get no forecast", (~data.has_forecast).sum())
    for system, rows in presence(data).items():
        if rows.any():
            with naming(f"The system {label_of([system])}"):
                _inspect_system(
                    with_members(data[rows], members_in(data.members, [system])), reading
                )


def inspect_members(data: EnsembleData, reading: Reading) -> Floats:
    """Count the gaps among one system's members, and warn of any that is odd. Gives their mean."""
    mean = data.forecasts @ np.full(len(data.members), 1 / len(data.members))
    if (gaps := np.isnan(mean)).any():
        _count_gaps(data, np.isnan(data.forecasts[gaps]), reading)
        mean = ensemble_mean(data.forecasts)
    if (mean > 0).sum() >= _WET_CASES_TO_TELL and len(data.members) > 2:
        _warn_of_odd_scales(data, reading)
    _warn_of_fixed_members(data, reading)
    _warn_of_a_mean(data, reading)
    return mean


def _inspect_system(data: EnsembleData, reading: Reading) -> None:
    mean = data.forecasts[:, 0] if is_summarised(data) else inspect_members(data, reading)
    _warn_of_spellings(data, reading)
    jumps = {
        "observations": _jump(data, data.obs, lambda: data.obs > 0),
        "forecasts": _jump(data, mean, lambda: statistic_of(data, members_agree_on_rain)),
    }
    for what, jump in jumps.items():
        if jump:
            reading.warn(
                f"From {jump[0]} on, the wet {what} are {jump[1]:.3g} times those before. Did the "
                "units change?"
            )

    paired = ~np.isnan(mean + data.obs)
    wet_enough = min((data.obs[paired] > 0).sum(), (mean[paired] > 0).sum()) >= _WET_CASES_TO_TELL
    ratio = mean[paired].mean() / data.obs[paired].mean() if wet_enough else 1.0
    if (apart := max(ratio, 1 / ratio)) >= _ODD_RATIO:
        text = (
            f"The mean forecast is {ratio:.3g} times the mean observation: the units may differ, "
            "or the periods. Check --units and --obs-units"
        )
        if apart > _SUSPICIOUS_RATIO and not reading.trust_units and not any(jumps.values()):
            raise InputError(f"{text}, or give --trust-units if they are right.")
        reading.warn(f"{text}.")


def _agreement(forecast: Floats, obs: Floats) -> float:
    known = ~np.isnan(forecast + obs)
    if known.sum() < _WET_CASES_TO_TELL or not (np.ptp(forecast[known]) and np.ptp(obs[known])):
        return np.nan
    return float(np.corrcoef(np.sqrt(forecast[known]), np.sqrt(obs[known]))[0, 1])


def better_shift(cases: EnsembleData, shifted: dict[float, Floats]) -> tuple[float, str] | None:
    """The shift in hours whose observations fit clearly better than at 0, and the evidence."""
    # Skill fades with the lead, and with it the evidence.
    near = ~(cases.leads > 72 + min(cases.lead_times, default=0))
    mean = ensemble_mean(cases.forecasts)[near]
    fits = {shift: _agreement(mean, obs[near]) for shift, obs in shifted.items()}
    best = max(fits, key=lambda shift: np.nan_to_num(fits[shift], nan=-1))
    if not fits[best] > fits[0] + max(_CLEARLY_BETTER, 2 / np.sqrt(near.sum())):
        return None
    return best, f"correlation {fits[best]:.2f} against {fits[0]:.2f}"


def misdated(data: EnsembleData) -> list[str]:
    """A warning if the observations of the step before or after fit clearly better."""
    series, times = codes_of(data.stations, data.leads), clock(data)
    if not (step := least_step(times)) or codes_of(series, times).max() + 1 < len(data):
        return []
    padded = np.r_[data.obs, np.nan]
    shifted = {
        shift: padded[rows_at((series, times), (series, times - shift))]
        for shift in (0, -step, step)
    }
    if not (found := better_shift(data, shifted)):
        return []
    side = "earlier" if found[0] > 0 else "later"
    return [
        f"{WARNING}The observations dated {step:g} h {side} fit the forecasts clearly better "
        f"({found[1]}). Check the dates."
    ]
