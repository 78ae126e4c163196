"""A smooth effect of the lead time."""

from typing import Any

import numpy as np

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.sharing import shared
from bayes_emos.errors import InputError
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import GaussianPrior, Variable, log_factors

_MOST_KNOTS = 8
_LINE_SD = 0.5  # at either end of the range
_WALK_SD = 0.15  # over the whole range
_LEVEL_SD = 0.02  # the level belongs to the coefficients that the factor multiplies


@shared
def _between_knots(data: EnsembleData, summary: TrainingSummary) -> Basis:
    """Each case reads the two knots on either side of its lead time."""
    knots = summary.state["lead_knots"]
    position = np.interp(np.nan_to_num(data.leads), knots, np.arange(len(knots)))
    below = np.minimum(position.astype(int), len(knots) - 2)
    weights = np.array([below + 1 - position, position - below]) * ~np.isnan(data.leads)
    return Basis(weights, np.array([below, below + 1]))


class LeadTime(Term, frozen=True, kw_only=True, tag="lead-time"):
    """A factor whose logarithm is a line over knots in the lead time, plus a random walk.

    It is linear between knots and constant beyond them. A case without a lead time gets none.
    """

    @property
    def names(self) -> tuple[str, ...]:
        return (f"lead_{self.on}",)

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        leads = np.array(train.lead_times)
        if leads.size < 2:
            raise InputError(
                "The term lead-time needs several lead times in one fit. Pool the lead times, or "
                "leave the term out."
            )
        # Skill changes fastest at short lead times, so the knots are closer there.
        picked = np.linspace(0, 1, _MOST_KNOTS) ** 2 * (leads.size - 1)
        knots = leads if leads.size <= _MOST_KNOTS else leads[np.unique(picked.round().astype(int))]
        return {"lead_knots": knots.tolist()}

    def variable(self, summary: TrainingSummary) -> Variable:
        knots = summary.state["lead_knots"]
        position = np.linspace(0, 1, len(knots))
        line, centring = 2 * position - 1, np.eye(len(knots)) - 1 / len(knots)
        walk = centring @ np.minimum.outer(position, position) @ centring
        covariance = _LINE_SD**2 * np.outer(line, line) + _WALK_SD**2 * walk + _LEVEL_SD**2
        prior = GaussianPrior(np.linalg.inv(covariance))
        return log_factors(self.names[0], prior, "knot", tuple(f"{k:g}h" for k in knots))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return _between_knots(data, summary)
