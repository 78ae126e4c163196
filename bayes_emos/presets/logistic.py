"""Heteroscedastic censored logistic regression (Messner, Mayr, Wilks and Zeileis 2014)."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import Groups, group_labels
from bayes_emos.data.statistics import ensemble_variance
from bayes_emos.estimators.emos import EMOS
from bayes_emos.families.logistic import LogisticFamily
from bayes_emos.terms.ensemble import Constant, GroupMeans, StatisticFactor
from bayes_emos.terms.priors import HalfNormal, Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import ANY_SIGN, Variable


class _GroupMeansOfRoots(GroupMeans, frozen=True):
    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return super().basis(replace(data, forecasts=np.sqrt(data.forecasts)), summary)


def _sd_of_roots(forecasts: Floats) -> Floats:
    return np.sqrt(ensemble_variance(np.sqrt(forecasts)))


class Logistic(EMOS, frozen=True, kw_only=True, tag="logistic"):
    """Censored logistic regression.

    The amount's square root is logistic and censored at 0, with
    ``location = a0 + Σ a_g · (mean of √f over group g)``,
    ``scale = b0 · exp(b1 · (standard deviation of √f))``.

    Parameters
    ----------
    method
        ``"bayes"``, ``"laplace"`` or ``"ml"``.
    dependence, groups, priors, pooling, clusters, harmonics, predictors, station_effects, terms
        As for :class:`GEV`.

    References
    ----------
    Messner, Mayr, Wilks and Zeileis (2014). Extending extended logistic regression: extended versus
    separate versus ordered versus censored. Monthly Weather Review 142, 3003–3014.

    Examples
    --------
    >>> fit = be.fit(be.simulate(days=100), be.Logistic(method="ml"))
    >>> list(fit.parameters)
    ['a0', 'a[CTR]', 'a[P*]', 'b0', 'b1']
    """

    description: ClassVar[str] = "Censored logistic regression of the square root"

    def family(self, scale: float) -> LogisticFamily:
        return LogisticFamily()

    def own_terms(self, groups: Groups, scale: float) -> list[Term]:
        root, share, labels = scale**0.5, 1 / len(groups), tuple(group_labels(groups))
        a0 = Variable("a0", Normal(0, root), 0.0, root / 5, ANY_SIGN)
        a = Variable(
            "a", Normal(share, share**0.5), share, share / 2, ANY_SIGN, dim="member", labels=labels
        )
        b0 = Variable("b0", HalfNormal(root / 2), root / 4, margin=1e-4 * root)
        # The limits keep the scale finite for a spread far beyond any in a thin training set.
        b1 = Variable("b1", Normal(0, 1.5 / root), 0.0, 1 / root, (-8 / root, 8 / root))
        return [
            Constant("baseline", a0),
            _GroupMeansOfRoots("ensemble", a),
            Constant("spread", b0),
            StatisticFactor("spread", b1, _sd_of_roots),
        ]
