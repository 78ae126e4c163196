"""The user's further columns: finding them by name or pattern, and telling a leak."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData, predictors_of
from bayes_emos.data.statistics import ensemble_mean
from bayes_emos.data.systems import without_system
from bayes_emos.errors import InputError, did_you_mean, listed

SPREAD = "_spread"  # ends the name of the members' standard deviation of a variable

_LEAKING = 0.98  # a correlation with the observations that no forecast reaches
_CASES_TO_TELL, _MOST_CASES = 15, 20_000


def is_wanted(name: str, patterns: Iterable[str]) -> bool:
    """Whether a pattern matches the name, with or without its system and any ``_spread``."""
    plain = name.removesuffix(SPREAD)
    forms = {name, plain, without_system(name), without_system(plain)}
    return any(own == p or fnmatchcase(own, p) for p in patterns for own in forms)


def may_be_wanted(variable: str, patterns: Iterable[str]) -> bool:
    """The same for a variable, of which a pattern such as ``t850`` may name one level."""
    return any(
        is_wanted(variable, [p]) or re.match(rf"{re.escape(variable)}\d", p) for p in patterns
    )


def matching_predictors(data: EnsembleData, patterns: Sequence[str]) -> tuple[str, ...]:
    """The columns that the patterns stand for. Each must match some."""
    there, found = predictors_of(data), []
    for pattern in patterns:
        own = [pattern] * (pattern in data.extras) + [n for n in there if is_wanted(n, [pattern])]
        if not own:
            raise InputError(
                f"The model needs the column {pattern!r} as a predictor."
                f"{did_you_mean(pattern, there)} Add it to the data; in Python, read with "
                f"predictors=[{pattern!r}]." + f" The data have {listed(there)}." * bool(there)
            )
        found += own
    return tuple(dict.fromkeys(found))


def _agreement(values: Floats, obs: Floats) -> float:
    """The larger of Pearson's and Spearman's correlation; 1 if the values tell wet from dry."""
    is_wet = obs > 0
    if min(is_wet.sum(), (~is_wet).sum()) >= _CASES_TO_TELL:
        wet, dry = values[is_wet], values[~is_wet]
        if not np.ptp(dry) and dry[0] not in wet:
            return 1.0
    if is_wet.sum() < _CASES_TO_TELL or not (np.ptp(values) and np.ptp(obs)):
        return 0.0
    ranks = pd.DataFrame(np.column_stack([values, obs])).rank().to_numpy().T
    return float(max(abs(np.corrcoef(*pair)[0, 1]) for pair in ((values, obs), ranks)))


def refuse_leaks(train: EnsembleData, names: Iterable[str]) -> None:
    """A column that repeats the observation makes a fit look perfect, and its forecasts useless."""
    some = train[:: 1 + len(train) // _MOST_CASES]
    for name in (name for name in names if name in some.extras):
        rows = np.isfinite(some.extras[name])
        own, obs = some.extras[name][rows], some.obs[rows]
        if _agreement(own, obs) > _LEAKING > _agreement(ensemble_mean(some.forecasts[rows]), obs):
            raise InputError(
                f"The predictor {name!r} merely repeats the observation, so it cannot be known "
                "when a forecast is made. Leave it out of --predictors."
            )
