"""How well the chance of an event serves someone who must act on it or not."""

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Mask

COST_LOSS_RATIOS = np.r_[0.01, 0.02, 0.03, np.arange(1, 20) / 20]


def roc(events: Mask, chances: Floats) -> pd.DataFrame:
    """The ``false_alarm_rate`` and ``hit_rate`` of warning at each chance, from never to always.

    The rates are NaN unless the event both happened and failed to.
    """
    codes = np.unique(-chances, return_inverse=True)[1]
    rates = {}
    for name, chosen in (("false_alarm_rate", ~events), ("hit_rate", events)):
        rates[name] = np.r_[0, np.bincount(codes, chosen).cumsum()] / (chosen.sum() or np.nan)
    return pd.DataFrame(rates)


def roc_area(events: Mask, chances: Floats) -> float:
    """The chance that an event was forecast as likelier than a non-event, with ties as half."""
    curve = roc(events, chances)
    return float(np.trapezoid(curve["hit_rate"], curve["false_alarm_rate"]))


def economic_value(events: Mask, chances: Floats, ratios: Floats = COST_LOSS_RATIOS) -> Floats:
    """The share of a perfect forecast's saving that these chances bring, taken at their word.

    Protection costs ``r``, and an event without it costs 1. The user protects whenever the chance
    is over ``r``, at the mean expense ``E``. With the event's frequency ``s``, the value is
    ``(min(r, s) - E) / (min(r, s) - r s)``.
    """
    if not 0 < (frequency := events.mean()) < 1:
        return np.full(ratios.shape, np.nan)
    expense = np.array([np.where(chances > ratio, ratio, events).mean() for ratio in ratios])
    uninformed = np.minimum(ratios, frequency)
    return (uninformed - expense) / (uninformed - ratios * frequency)
