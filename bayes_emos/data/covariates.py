"""What a model can know of a case besides its ensemble."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError

_YEAR = np.timedelta64(31_556_952, "s")


def harmonics(count: int, data: EnsembleData) -> Floats:
    """The rows cos and sin of each annual harmonic; 0, the year's mean, for a case with no date."""
    angle = 2 * np.pi * ((data.dates - np.datetime64("2000-01-01")) / _YEAR)
    return np.nan_to_num(
        [wave(n * angle) for n in range(1, count + 1) for wave in (np.cos, np.sin)]
    )


def months_covered(data: EnsembleData) -> int:
    """How many of the twelve months have a case."""
    return np.unique(
        data.dates[~np.isnat(data.dates)].astype("datetime64[M]").astype(int) % 12
    ).size


def extra_column(name: str, data: EnsembleData) -> Floats:
    """A column of the user's."""
    if name not in data.extras:
        raise InputError(
            f"The model needs the column {name!r} as a predictor. Add it to the data; in Python, "
            f"read with predictors=[{name!r}]."
        )
    return np.where(np.isfinite(data.extras[name]), data.extras[name], np.nan)


def standardised(name: str, mean: float, sd: float, data: EnsembleData) -> Floats:
    """A column in standard deviations, held to ±4 since it enters an exponent; 0 if missing."""
    return np.clip(np.nan_to_num((extra_column(name, data) - mean) / sd), -4, 4)


def named_stations(data: EnsembleData) -> tuple[str, ...]:
    """The stations' names in order, without that of anonymous cases."""
    return tuple(sorted(set(data.stations) - {""}))


def station_positions(stations: Sequence[str], data: EnsembleData) -> Floats:
    """Each case's place among ``stations``, or the place after the last."""
    return pd.Index(stations).get_indexer(data.stations) % (len(stations) + 1.0)


def gauge_resolution(obs: Floats) -> float:
    """The step that nine in ten wet observations are multiples of; 0 if there is none."""
    wet = obs[obs > 0]
    for step in np.unique(wet)[:5][::-1].tolist() if wet.size >= 10 else []:
        is_multiple = np.abs(wet / step - np.round(wet / step)) < 0.02
        if is_multiple.mean() >= 0.9 and step > 1e-3 * wet.mean():
            return step
    return 0.0
