"""Training sets drawn anew from their own dates."""

from collections.abc import Iterator

import numpy as np

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.scoring.significance import date_codes, resample_dates


def resampled(data: EnsembleData, count: int, seed: int) -> Iterator[EnsembleData]:
    """``count`` sets of as many dates, in blocks, each date with all its cases."""
    rows = list(rows_by_label(date_codes(data.dates, len(data))).values())
    for picked in resample_dates(len(rows), count, np.random.default_rng(seed)):
        yield data[np.concatenate([rows[day] for day in picked])]
