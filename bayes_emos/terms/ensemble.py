"""The terms that presets are built of: constants, and statistics of the ensemble."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data import statistics
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable


class _Additive(Term, frozen=True):
    """A term whose coefficients, with their priors, are given by the preset."""

    is_factor: ClassVar[bool] = False

    coefficients: Variable

    def variable(self, summary: TrainingSummary) -> Variable:
        return self.coefficients


class Constant(_Additive, frozen=True):
    """A coefficient on its own."""

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis | None:
        return None


class Statistic(_Additive, frozen=True):
    """A coefficient times a ``statistic`` of each case's members."""

    statistic: Callable[[Floats], Floats]

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return Basis(self.statistic(data.forecasts)[None])


class StatisticFactor(Statistic, frozen=True):
    """The same in the exponent."""

    is_factor: ClassVar[bool] = True


class GroupMeans(_Additive, frozen=True):
    """A weight for each group of members, times the group's mean."""

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return Basis(statistics.group_means(data))


class GroupSums(_Additive, frozen=True):
    """A weight for each group of members, times the group's sum."""

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        # A mean times the size in training survives a missing member.
        sizes = np.array([[len(group)] for group in summary.groups])
        return Basis(statistics.group_means(data) * sizes)
