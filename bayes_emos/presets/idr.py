"""Isotonic distributional regression (Henzi, Ziegel and Gneiting 2021)."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import ensemble_mean
from bayes_emos.engines.engine import Estimate
from bayes_emos.errors import InputError
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.idr_fit import IDRFit
from bayes_emos.estimators.model import Model
from bayes_emos.estimators.plan import Job, Solution
from bayes_emos.estimators.record import Record
from bayes_emos.execution.runner import Runner
from bayes_emos.terms.term import TrainingSummary


class IDR(Model, frozen=True, kw_only=True, tag="idr"):
    """Isotonic distributional regression on the ensemble mean.

    For each amount, the chance of staying at or below it falls as the ensemble mean rises.
    Nothing else is assumed, and there is nothing to tune. The forecast is a step function: it has
    no log score, and gives no chance to more than fell in training.

    Parameters
    ----------
    groups
        As for :class:`CSG`.
    method, pooling, dependence, priors, clusters
        Every model has these. Here there is nothing to choose, so leave them out.

    References
    ----------
    Henzi, Ziegel and Gneiting (2021). Isotonic distributional regression. Journal of the Royal
    Statistical Society B 83, 963–993.

    Examples
    --------
    >>> train, test = be.simulate(days=200).split("2020-06-01")
    >>> forecast = be.fit(train, be.IDR()).predict(test)
    >>> bool((forecast.quantile(1) <= train.obs.max()).all())
    True
    """

    description: ClassVar[str] = "Isotonic distributional regression on the ensemble mean"
    poolings: ClassVar[tuple[str, ...]] = ("regional",)
    fit_class: ClassVar[type[Fit]] = IDRFit
    has_density: ClassVar[bool] = False

    method: str = "isotonic"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.priors:
            raise InputError("idr has no coefficients. Leave out the priors")

    @property
    def methods(self) -> Collection[str]:
        return ("isotonic",)

    @property
    def name(self) -> str:
        return "idr"

    def solve(self, job: Job, runner: Runner) -> Solution:
        record = Record.of(job.data, job.settings.seed)
        pairs = np.array([ensemble_mean(job.data.forecasts), job.data.obs])
        return Solution(record, TrainingSummary(record.groups, record.scale), Estimate(pairs))

    def restore(self, solution: Solution, train: EnsembleData) -> Fit:
        return IDRFit(self, solution.record, train, solution.estimate.values)
