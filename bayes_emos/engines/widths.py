"""The widths of hierarchical priors, by the marginal likelihood.

At the joint mode a width collapses to 0. These steps, after Wood and Fasiolo's generalised
Fellner–Schall method, climb the Laplace approximation to its marginal posterior instead.
"""

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.engines.unconstrained import UnconstrainedPosterior

_FACTORS = np.exp(np.linspace(-1.5, 1.5, 601))  # by which one step may change a width


def updated_widths(
    posterior: UnconstrainedPosterior, x: Floats, offsets: Floats, excess: Floats
) -> tuple[Floats, float, Floats]:
    """One step from the mean ``x``, given columns of ``offsets`` drawn about it.

    ``excess`` holds the degrees of freedom that each coefficient has beyond a normal posterior's.

    Returns the new position, the largest change in a width's logarithm, and the standard deviation
    of each width's coordinate.
    """
    coefficients, values = posterior.objective.coefficients, posterior.values(x)
    prior, change, spreads = coefficients.prior_arrays, 0.0, []
    for i in np.flatnonzero(posterior.is_width):
        own = np.flatnonzero(prior.parents == i)
        precision = coefficients.normal_precision[own][:, own]
        moves = offsets[own] * posterior.scale[own, None] / values[i]
        variance = np.mean(np.sum(moves * (precision @ moves), axis=0))
        constrained = sum(
            bool(v.centred) for v in coefficients if coefficients.slices[v.name].start in own
        )
        # The degrees of freedom that the data have taken from the prior.
        effective = max(own.size - constrained - variance + excess[own].sum(), 0.0)
        widths = values[i] * _FACTORS
        logs = np.log(widths)
        log_prior = prior.factors[i] @ np.array([logs, logs**2, widths, widths**2]) + logs
        squares = values[own] @ precision @ values[own]
        best = np.argmax(log_prior - effective * logs - squares / (2 * widths**2))
        change, values[i] = max(change, abs(np.log(_FACTORS[best]))), widths[best]
        prior_curvature = -np.gradient(np.gradient(log_prior, logs), logs)[best]
        spreads.append(
            widths[best] / np.sqrt(2 * effective**2 / own.size + max(prior_curvature, 1.0))
        )
    moved = np.where(posterior.is_width, posterior.position(values), x)
    return moved, change, np.array(spreads) / posterior.jacobian(moved)[posterior.is_width]
