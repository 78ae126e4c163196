"""Minimisation in the coordinates that a normal approximation makes standard."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from bayes_emos.arrays import Floats
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.unconstrained import Evaluation, UnconstrainedPosterior

MOST_ITERATIONS = 100
_STEPS_WITH_ONE_CURVATURE = 15
_IMPOSSIBLE = 1e3  # stands for an infinite rise, so that the line search steps back


def descend(
    function: Callable[[Floats], Evaluation],
    start: Evaluation,
    gaussian: Gaussian,
    steps: int,
    tolerance: float,
) -> Evaluation:
    """The lowest point that so many steps of L-BFGS find, the first of which is Newton's.

    They end early within ``tolerance`` standard deviations of the minimum.
    """
    if not start.is_finite:
        return start
    # SciPy's first step has length 1. The unit makes it Newton's, up to one sd in each coordinate.
    slope, best = gaussian.root_transposed(start.gradient), start
    unit = float(np.clip(np.linalg.norm(slope), 1e-9, np.sqrt(slope.size)))

    def standardised(z: Floats) -> tuple[float, Floats]:
        nonlocal best
        if not z.any():
            return 0.0, unit * slope
        found = function(start.x + gaussian.root(unit * z))
        if not (found.is_finite and found.value - start.value < _IMPOSSIBLE):
            return _IMPOSSIBLE, np.zeros(z.size)
        best = found if found.value < best.value else best
        return found.value - start.value, unit * gaussian.root_transposed(found.gradient)

    options = {"maxiter": steps, "gtol": unit * tolerance, "ftol": 0.0}
    minimize(standardised, np.zeros(slope.size), jac=True, method="L-BFGS-B", options=options)
    return best


def near_mode(
    posterior: UnconstrainedPosterior, x: Floats, least_fall: float = 1.0
) -> tuple[Evaluation, Gaussian]:
    """Descend from ``x`` until a round gains under ``least_fall``; also give the last Gaussian."""
    found = posterior(x)
    for _ in range(MOST_ITERATIONS):
        gaussian, before = (
            posterior.gaussian(found.x, posterior.curvature(found.x[None], None)),
            found,
        )
        found = descend(posterior, before, gaussian, _STEPS_WITH_ONE_CURVATURE, tolerance=0.1)
        if not before.value - found.value > least_fall:
            break
    return found, gaussian
