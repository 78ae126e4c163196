"""What some rows add to those that a table has."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_emos.readers.archived import key_codes, value_columns
from bayes_emos.readers.blocks import differ


class Changes(NamedTuple):
    """The ``rows`` to append, each whole, and how they stand to the stored ones.

    Attributes
    ----------
    is_new, is_filled, is_corrected
        For each of the rows: its key is new; it has a value that was missing; it replaces one.
    before
        The rows as they were, with NaN for a new one.
    unchanged
        The number of rows that were given, and that the table already had.
    outdated
        The number of those whose value was corrected since their file was first added.
    """

    rows: pd.DataFrame
    before: pd.DataFrame
    is_new: np.ndarray
    is_filled: np.ndarray
    is_corrected: np.ndarray
    unchanged: int
    outdated: int


def changes(table: str, stored: pd.DataFrame, fresh: pd.DataFrame, old: pd.DataFrame) -> Changes:
    """Merge value by value. ``fresh`` rows replace what is stored, and ``old`` ones only fill gaps.

    A missing value never replaces anything.
    """
    stored = stored.drop(columns=["add", "added"], errors="ignore")
    parts = {"old": old, "stored": stored, "fresh": fresh}  # in rising order of precedence
    if not (len(fresh) or len(old)):
        none = np.zeros(0, bool)
        return Changes(fresh, fresh, none, none, none, 0, 0)
    names = list(dict.fromkeys(name for own in (stored, fresh, old) if len(own) for name in own))
    rows = pd.concat({name: own for name, own in parts.items() if len(own)})[names]
    origin, codes = rows.index.get_level_values(0), key_codes(table, rows)
    given = pd.unique(codes[origin != "stored"])
    is_touched = np.isin(codes, given)

    def latest(chosen: np.ndarray) -> pd.DataFrame:
        return rows[chosen].groupby(codes[chosen]).last().reindex(given).reset_index(drop=True)

    values = value_columns(rows.drop(columns="station"))
    after, before = latest(is_touched), latest(is_touched & (origin == "stored"))
    now, then = after[values].to_numpy(float), before[values].to_numpy(float)
    repeated = latest(origin == "old")[values].to_numpy(float)
    is_new = ~np.isin(given, codes[origin == "stored"])
    is_filled = (np.isnan(then) & ~np.isnan(now)).any(axis=1) & ~is_new
    is_corrected = (~np.isnan(then) & differ(now, then)).any(axis=1)
    kept = is_new | is_filled | is_corrected
    return Changes(
        after[kept],
        before[kept],
        is_new[kept],
        is_filled[kept],
        is_corrected[kept],
        int((~kept).sum()),
        int((~np.isnan(repeated) & differ(now, repeated)).any(axis=1).sum()),
    )
