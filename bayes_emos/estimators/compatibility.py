"""Ways in which new cases may not be what a fit was made for."""

from collections.abc import Mapping

import numpy as np

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError

_RATIO = 10
_RATIO_OF_MANY = 3.5  # hundredths of an inch give 3.9, and few storms cover so many cases
_MANY = 1000
_ENOUGH_FOR_A_DRY_SPELL = 30


def wet_forecast_mean(data: EnsembleData) -> tuple[float, int]:
    """The mean of the members above 0, and the number of cases that have one."""
    wet = data.forecasts > 0
    return float(data.forecasts.sum(where=wet) / max(int(wet.sum()), 1)), int(wet.any(axis=1).sum())


def require_duration(data: EnsembleData, hours: float) -> None:
    """Refuse totals over another time than the training set's, if both are known."""
    if hours and data.duration is not None and data.duration != hours:
        own = "differ in length" if np.isnan(data.duration) else f"cover {data.duration:g} h"
        raise InputError(
            f"The fit is for totals over {hours:g} h, and these forecasts {own}. Give --period "
            f"{hours:g}h, or refit."
        )


def gap_warnings(gaps: Mapping[str, int]) -> list[str]:
    """Say what the model would have read of other rows, given how many cases lack each thing."""
    return [
        f"Cases that lack {what}, and use their own amount instead: {count:,}. Give whole runs, "
        "with the lead times of training, for the best forecast."
        for what, count in gaps.items()
        if count
    ]


def mismatches(data: EnsembleData, usual_amount: float, leads: tuple[float, ...]) -> list[str]:
    """Hold the cases against the training set's mean wet member and its lead times."""
    found, (amount, cases) = [], wet_forecast_mean(data)
    ratio, most = amount / usual_amount, _RATIO_OF_MANY if cases >= _MANY else _RATIO
    if ratio > most or (ratio < 1 / _RATIO and cases >= _ENOUGH_FOR_A_DRY_SPELL):
        when = f" from {data.period[0]} on" if data.period else ""
        weather = "a storm" if ratio > 1 else "a dry spell"
        found.append(
            f"The wet forecasts{when} are {ratio:.3g} times those in training. Unless that is "
            f"{weather}, their units differ: give --units."
        )
    if leads and (other := np.setdiff1d(data.lead_times, leads)).size:
        found.append(
            f"The fit was not trained on the lead time {other[0]:g} h. Refit, or choose with "
            "--leads."
        )
    return found
