"""Gamma BMA, after Sloughter, Raftery, Gneiting and Fraley."""

from collections.abc import Mapping
from typing import Any, ClassVar

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.bma import BMADesign
from bayes_emos.design.bma_regressions import regressions
from bayes_emos.engines import MAXIMUM_LIKELIHOOD, NUTS
from bayes_emos.engines.engine import Engine
from bayes_emos.estimators.parametric import ParametricModel
from bayes_emos.terms.term import TrainingSummary


class BMA(ParametricModel, frozen=True, kw_only=True, tag="bma"):
    """Gamma Bayesian model averaging: a mixture with a component of weight ``w`` for each member.

    A component is dry with ``logit p = a0 + a1 f^(1/3) + a2 · 1{f = 0}``. Otherwise its cube root
    is gamma with mean ``b0 + b1 f^(1/3)`` and variance ``c0 + c1 f``. The ``a`` and ``b`` come from
    regressions, under either method.

    Parameters
    ----------
    method
        ``"bayes"``, with a flat Dirichlet prior on the groups' shares of the weight, or ``"em"``
        for the maximum of the likelihood.
    dependence, groups, priors, pooling, clusters
        As for :class:`CSG`, but without partial pooling.

    References
    ----------
    Sloughter, Raftery, Gneiting and Fraley (2007). Probabilistic quantitative precipitation
    forecasting using Bayesian model averaging. Monthly Weather Review 135, 3209–3220.

    Examples
    --------
    >>> fit = be.fit(be.simulate(days=60), be.BMA(method="em"))
    >>> [label for label in fit.parameters if label.startswith("w")]
    ['w[CTR]', 'w[P*]']
    """

    description: ClassVar[str] = "Bayesian model averaging, with a gamma for each member"
    engines: ClassVar[Mapping[str, Engine]] = {"bayes": NUTS, "em": MAXIMUM_LIKELIHOOD}
    # Each draw is a mixture already, and linear in the weights, which vary the most.
    forecast_draws: ClassVar[int] = 25

    def learn(self, train: EnsembleData, scale: float) -> dict[str, Any]:
        return regressions(train, scale)

    def design(self, summary: TrainingSummary) -> BMADesign:
        return BMADesign(summary, self.priors)
