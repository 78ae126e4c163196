"""Cases whose members have been reduced to a few statistics, for archives too large to hold.

Their one member is the ensemble mean, and the other statistics are extras. That is all that the
pairing with gauges, the search for suspects and the built-in terms' ``learn`` read of the members.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.runs import root_mean
from bayes_emos.data.statistics import ensemble_mean, members_agree_on_rain, wettest_member

type Statistic = Callable[[Floats], np.ndarray]

_MEAN = ("mean of the members",)
_STATISTICS: tuple[Statistic, ...] = (root_mean, wettest_member, members_agree_on_rain)


def summarised(data: EnsembleData) -> EnsembleData:
    """The same cases, with no link to their members."""
    extras = data.extras | {f"_{own.__name__}": own(data.forecasts) for own in _STATISTICS}
    mean = ensemble_mean(data.forecasts)[:, None]
    return replace(data, forecasts=mean, members=_MEAN, extras=extras, _source=None)


def is_summarised(data: EnsembleData) -> bool:
    """Whether the cases come from :func:`summarised`. Their ``groups`` are those that they had."""
    return data.members == _MEAN and f"_{root_mean.__name__}" in data.extras


def statistic_of(data: EnsembleData, statistic: Statistic) -> np.ndarray:
    """One of the statistics that :func:`summarised` keeps, of any cases."""
    kept = data.extras.get(f"_{statistic.__name__}")
    return statistic(data.forecasts) if kept is None else kept
