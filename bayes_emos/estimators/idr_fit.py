"""The fit of an isotonic distributional regression."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import ensemble_mean, regrouped
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.steps import StepDistribution
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.forecaster import StoredFit
from bayes_emos.storage.group import Group

_PAIR = ("ensemble_mean", "obs")

_MOST_MEANS, _MOST_AMOUNTS = 4000, 1000  # beyond these, neighbouring values are merged


def _binned(values: Floats, most: int) -> tuple[Floats, Integers]:
    """At most so many rising values, and the one that stands for each. The ends keep their own."""
    distinct, codes = np.unique(values, return_inverse=True)
    if distinct.size <= most:
        return distinct, codes
    # Bins narrow towards both ends, where a few cases decide much.
    edges = distinct.size * (1 - np.cos(np.linspace(0, np.pi, most - 1))) / 2
    bins = np.unique(np.searchsorted(edges, codes, "right"), return_inverse=True)[1]
    return np.bincount(bins, values) / np.bincount(bins), bins


@dataclass(frozen=True, repr=False, eq=False)
class IDRFit(Fit):
    """It keeps the training cases' ensemble means and observations, which settle the regression."""

    pairs: Floats

    is_posterior = False
    warnings = ()

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    parameter_sd = diagnostics = parameters

    @cached_property
    def _regression(self) -> tuple[Floats, Floats, Floats]:
        """The ensemble means, the amounts, and a row with the CDF for each mean."""
        means, rows = _binned(self.pairs[0], _MOST_MEANS)
        amounts, columns = _binned(np.r_[0.0, self.pairs[1]], _MOST_AMOUNTS)
        counts = np.zeros((amounts.size, means.size))
        np.add.at(counts, (columns[1:], rows), 1)
        weights = counts.sum(axis=0)
        shares = counts.cumsum(axis=0) / weights
        table = np.array(
            [isotonic_regression(s, weights=weights, increasing=False).x for s in shares]
        ).T
        # A row between two that equal it adds nothing to the interpolation.
        changes = np.r_[True, (np.diff(table, axis=0) != 0).any(axis=1), True]
        kept = changes[:-1] | changes[1:]
        return means[kept], amounts, np.maximum.accumulate(table[kept], axis=1)

    def distribution_of(self, data: EnsembleData, draws: int | None = None) -> Distribution:
        means, amounts, table = self._regression
        own = ensemble_mean(regrouped(data, self.record.groups).forecasts)
        return StepDistribution(
            amounts, table, np.interp(own, means, np.arange(means.size)) + 0 * own
        )

    def for_workers(self, draws: int | None) -> Fit:
        return replace(self, _trained_on=np.nan)

    def _groups(self) -> dict[str, Group]:
        cases = Group({name: (("case",), own) for name, own in zip(_PAIR, self.pairs, strict=True)})
        return {"constant_data": cases}

    @classmethod
    def from_stored(cls, stored: StoredFit) -> Self:
        cases = stored.group.children["constant_data"]
        return cls(*stored.shared_fields, np.array([cases.array(name) for name in _PAIR]))
