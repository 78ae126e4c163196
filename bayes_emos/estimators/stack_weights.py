"""The weights of a stack."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.weighted import WeightedMixture
from bayes_emos.scoring.significance import resample_dates

_RESAMPLES = 100


def crps_forms(forecasts: Sequence[Distribution], obs: Floats) -> Floats:
    """A matrix ``A`` per case, such that the mixture with weights ``w`` has the CRPS ``w A w``."""
    forms = np.empty((obs.size, len(forecasts), len(forecasts)))
    for i, forecast in enumerate(forecasts):
        forms[:, i, i] = forecast.crps(obs)
    for i, j in combinations(range(len(forecasts)), 2):
        halves = WeightedMixture((forecasts[i], forecasts[j]), np.full(2, 0.5)).crps(obs)
        forms[:, i, j] = forms[:, j, i] = 2 * halves - (forms[:, i, i] + forms[:, j, j]) / 2
    return forms


def _best(form: Floats) -> Floats:
    size = len(form)
    scaled = (form - form.mean()) / (np.ptp(form) or 1.0)
    found = minimize(
        lambda w: (w @ scaled @ w, 2 * scaled @ w),
        np.full(size, 1 / size),
        jac=True,
        method="SLSQP",
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(size), 1, 1),
    )
    return np.maximum(found.x, 0)


def stack_weights(forms: Floats, days: Integers, seed: int) -> list[float]:
    """The best weights, averaged over resamples of the dates.

    The mean keeps a component from being dropped on the word of a few storms.
    """
    by_day = np.zeros((days.max() + 1, *forms.shape[1:]))
    np.add.at(by_day, days, forms)
    resamples = resample_dates(len(by_day), _RESAMPLES, np.random.default_rng(seed))
    weights = np.mean([_best(by_day[picked].sum(axis=0)) for picked in resamples], axis=0)
    return list((weights / weights.sum()).tolist())
