"""Scheuerer's censored GEV EMOS."""

from bayes_emos.data import statistics
from bayes_emos.data.groups import group_labels
from bayes_emos.distributions.gev import GEVForecast
from bayes_emos.distributions.raw import mean_difference
from bayes_emos.families.design import ANY_SIGN, Coefficient, Setting
from bayes_emos.families.linear import LinearDesign, Term, constant, of_members
from bayes_emos.families.model import Model
from bayes_emos.families.priors import HalfNormal, Normal
from bayes_emos.kernels import gev
from bayes_emos.kernels.gev import MEAN, MEAN_LINK, SCALE, SHAPE

# Between these the GEV is skewed to the right and has a mean.
_SHAPE_LIMITS = (-0.278, 1.0)


class GEV(Model, frozen=True, kw_only=True, tag="gev"):
    """A GEV censored at 0, with the shape ``xi`` and

    ``mean = alpha0 + Σ alpha_g · (mean of group g) + s · (share of dry members)``,
    ``scale = beta0 + beta1 · MD``.

    Parameters
    ----------
    method
        ``"bayes"``, ``"crps"`` or ``"ml"``.
    groups, priors
        As for :class:`CSG`.
    """

    def design(self, setting: Setting) -> LinearDesign:
        scale, count = setting.scale, len(setting.groups)
        alpha0 = Coefficient("alpha0", 0.0, Normal(0, scale), ANY_SIGN, step=scale / 5)
        alpha = [
            Coefficient("alpha", 1 / count, HalfNormal(count**-0.5), at=label)
            for label in group_labels(setting.groups)
        ]
        s = Coefficient("s", 0.0, Normal(0, 2 * scale), ANY_SIGN, step=scale / 2)
        beta0 = Coefficient("beta0", scale / 4, HalfNormal(scale / 2), margin=1e-6 * scale)
        beta1 = Coefficient("beta1", 0.7, HalfNormal(2))
        # The Gumbel's support is the whole line, so no observation is impossible at the start.
        xi = Coefficient("xi", 0.0, Normal(0.1, 0.25), _SHAPE_LIMITS, margin=1e-4, step=0.2)
        terms = [
            Term(MEAN, constant(), [alpha0]),
            Term(MEAN, statistics.group_means, alpha),
            Term(MEAN, of_members(statistics.dry_share), [s]),
            Term(SCALE, constant(), [beta0]),
            Term(SCALE, of_members(mean_difference), [beta1]),
            Term(SHAPE, constant(), [xi]),
        ]
        return LinearDesign(terms, MEAN_LINK, {"crps": gev.crps, "log": gev.log_loss}, GEVForecast)
