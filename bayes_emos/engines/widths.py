"""The widths of hierarchical priors, by the marginal likelihood.

At the joint mode a width collapses to 0. These steps, after Wood and Fasiolo's generalised
Fellner–Schall method, climb the Laplace approximation to its marginal posterior instead.
"""

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.engines.unconstrained import UnconstrainedPosterior

_STEPS = np.linspace(-1, 1, 401)  # by which one round may change the logarithm of a width


def width_steps(
    posterior: UnconstrainedPosterior, x: Floats, offsets: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    """For the logarithm of each width: a step towards its best value, and its standard deviation.

    ``offsets`` are columns drawn about the mean ``x``. ``excess`` holds the degrees of freedom that
    each coefficient has beyond those under a normal posterior.
    """
    coefficients, values = posterior.objective.coefficients, posterior.values(x)
    prior, steps, spreads = coefficients.prior_arrays, [], []
    centred = [coefficients.slices[v.name].start for v in coefficients if v.centred]
    for i in np.flatnonzero(posterior.is_width):
        own = np.flatnonzero(prior.parents == i)
        precision = coefficients.normal_precision[own][:, own]
        moves = offsets[own] * posterior.scale[own, None] / values[i]
        variance = np.mean(np.sum(moves * (precision @ moves), axis=0))
        free = own.size - np.isin(centred, own).sum()
        # The degrees of freedom that the data have taken from the prior.
        effective = np.clip(free - variance + excess[own].sum(), 0.0, free)
        logs = np.log(values[i]) + _STEPS
        widths = np.exp(logs)
        log_prior = prior.factors[i] @ np.array([logs, logs**2, widths, widths**2]) + logs
        squares = values[own] @ precision @ values[own]
        best = np.argmax(log_prior - effective * logs - squares / (2 * widths**2))
        prior_curvature = -np.gradient(np.gradient(log_prior, logs), logs)[best]
        steps.append(_STEPS[best])
        spreads.append((2 * effective**2 / own.size + max(prior_curvature, 1.0)) ** -0.5)
    return np.array(steps), np.array(spreads)
