"""The names of a forecast's columns, and the labels that stand beside them."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.data.dates import date_text
from bayes_emos.data.ensemble import WEIGHT_SHARE, EnsembleData

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def plain(number: float) -> str:
    """A number as it stands in a column's name."""
    return np.format_float_positional(float(number), trim="-")


def exceedance_column(threshold: float) -> str:
    """The name of the column with ``P(Y > threshold)``."""
    return f"p_gt_{plain(threshold)}"


def with_labels(data: EnsembleData, values: pd.DataFrame) -> pd.DataFrame:
    """``date`` and ``station`` before the values, and any lead, place and period after them."""
    names = ("lead", "latitude", "longitude", WEIGHT_SHARE)
    known: dict[str, Any] = {name: data.extras[name] for name in names if name in data.extras}
    if not np.isnat(bounds := data.time_bounds).all():
        start, end = np.array(date_text(bounds.ravel()), object).reshape(-1, 2).T
        known |= {"period_start": start, "period_end": end}
    return data.labels()[["date", "station"]].join(values).assign(**known)
