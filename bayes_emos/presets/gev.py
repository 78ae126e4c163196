"""Scheuerer's censored GEV EMOS."""

from typing import ClassVar

from bayes_emos.data.groups import Groups, group_labels
from bayes_emos.data.statistics import dry_share
from bayes_emos.distributions.raw import mean_difference
from bayes_emos.estimators.emos import EMOS
from bayes_emos.families.gev import GEVFamily
from bayes_emos.terms.ensemble import Constant, GroupMeans, Statistic
from bayes_emos.terms.priors import HalfNormal, Normal
from bayes_emos.terms.term import Term
from bayes_emos.terms.variable import ANY_SIGN, Variable

# Between these the GEV is skewed to the right and has a mean.
_SHAPE_LIMITS = (-0.278, 1.0)


class GEV(EMOS, frozen=True, kw_only=True, tag="gev"):
    """EMOS with a generalised extreme value distribution that is censored at 0.

    It has the shape ``xi``, and
    ``mean = alpha0 + Σ alpha_g · (mean of group g) + s · (share of dry members)``,
    ``scale = beta0 + beta1 · MD``.

    Parameters
    ----------
    method, dependence, groups, priors, pooling, clusters
        As for :class:`CSG`.
    harmonics, predictors, station_effects, terms
        As for :class:`CSG`. The ``"spread"`` is the scale, and there is no ``"shift"``.

    References
    ----------
    Scheuerer (2014). Probabilistic quantitative precipitation forecasting using ensemble model
    output statistics. Quarterly Journal of the Royal Meteorological Society 140, 1086–1096.

    Examples
    --------
    >>> list(be.fit(be.simulate(days=60), be.GEV(method="crps")).parameters)
    ['alpha0', 'alpha[CTR]', 'alpha[P*]', 's', 'beta0', 'beta1', 'xi']
    """

    description: ClassVar[str] = "Regression with a censored generalised extreme value law"

    def family(self, scale: float) -> GEVFamily:
        return GEVFamily()

    def own_terms(self, groups: Groups, scale: float) -> list[Term]:
        count, labels = len(groups), tuple(group_labels(groups))
        alpha0 = Variable("alpha0", Normal(0, scale), 0.0, scale / 5, ANY_SIGN)
        alpha = Variable("alpha", HalfNormal(count**-0.5), 1 / count, dim="member", labels=labels)
        s = Variable("s", Normal(0, 2 * scale), 0.0, scale / 2, ANY_SIGN)
        beta0 = Variable("beta0", HalfNormal(scale / 2), scale / 4, margin=1e-6 * scale)
        beta1 = Variable("beta1", HalfNormal(2), 0.7)
        # The Gumbel's support is the whole line, so no observation is impossible at the start.
        xi = Variable("xi", Normal(0.1, 0.25), 0.0, 0.2, _SHAPE_LIMITS, margin=1e-4)
        return [
            Constant("baseline", alpha0),
            GroupMeans("ensemble", alpha),
            Statistic("baseline", s, dry_share),
            Constant("base_spread", beta0),
            Statistic("ensemble_spread", beta1, mean_difference),
            Constant("shape", xi),
        ]
