"""Point estimates: SciPy on the compiled loss and its exact gradient."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from bayes_emos.arrays import Floats
from bayes_emos.design.objective import Objective
from bayes_emos.design.search_state import EarlierPosterior
from bayes_emos.engines.engine import Engine, Estimate, Settings
from bayes_emos.engines.sums import loss_and_gradient, summing
from bayes_emos.execution.runner import Runner

type WithGradient = Callable[[Floats], tuple[float, Floats]]

MOST_ITERATIONS = 2000
_MOST_RESTARTS = 5
_REACH = 1e3  # in steps; a huge shift, which tends to a censored normal, ends there
_GAIN = 20.0  # brings the curvature near 1, which the first quasi-Newton steps assume
_FLAT = 1e-3 * _GAIN
_IMPOSSIBLE = 1e6  # stands for an infinite loss, so that the line search steps back
_CASES_FOR_CURVATURE = 250
_LEAST_CURVATURE = 0.01  # of the greatest


def _whitening(
    objective: Objective, x: Floats, step_scale: Floats, per_case: float
) -> Floats | None:
    """Directions in which the loss at ``x`` is about equally curved, judged on a few cases.

    Members are so alike that a search would spend most of its steps learning this.
    """
    arrays, loss = objective.arrays, objective.loss
    if arrays.obs.size < _CASES_FOR_CURVATURE:
        return None  # too few for a loss that is near a parabola
    few = arrays.take(slice(None, None, arrays.obs.size // _CASES_FOR_CURVATURE))
    gradients = np.empty((x.size + 1, x.size))
    for h, gradient in zip(1e-5 * np.eye(x.size + 1, x.size, -1), gradients, strict=True):
        loss(few, (x + h) * step_scale, gradient)
    hessian = (gradients[1:] - gradients[0]) * step_scale
    hessian *= _GAIN / (1e-5 * few.obs.size * per_case)
    if not (np.isfinite(hessian).all() and hessian.any()):
        return None
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE * np.abs(curvature).max()))


def _search(
    function: WithGradient, x: Floats, low: Floats, high: Floats, axes: Floats | None
) -> Any:
    """SLSQP from ``x``. Along other ``axes`` the bounds become linear constraints."""
    options = {
        "jac": True,
        "method": "SLSQP",
        "options": {"ftol": 1e-10 * _GAIN, "maxiter": MOST_ITERATIONS},
    }
    if axes is None:
        return minimize(function, x, bounds=Bounds(low, high), **options)

    def turned(z: Floats) -> tuple[float, Floats]:
        value, gradient = function(np.minimum(np.maximum(x + axes @ z, low), high))
        return value, gradient @ axes

    normals = np.vstack([axes, -axes])
    room = np.concatenate([x - low, high - x])
    bounds = {"type": "ineq", "fun": lambda z: room + normals @ z, "jac": lambda _: normals}
    result = minimize(turned, np.zeros(x.size), constraints=bounds, **options)
    result.x = x + axes @ result.x
    return result


def minimise(objective: Objective, runner: Runner) -> Estimate:
    """Minimise the mean loss.

    Coefficients are measured in their own steps, and the CRPS in units of the data's scale, so
    the search is the same whatever the data's unit.
    """
    coefficients, start = objective.coefficients, objective.warm_start
    assert not isinstance(start, EarlierPosterior)
    step_scale = coefficients.step_scale
    per_case = objective.design.summary.scale if objective.score == "crps" else 1.0
    total = len(objective.data) * per_case / _GAIN
    low, high = np.clip(coefficients.bounds.T / step_scale, -_REACH, _REACH)
    with summing(objective, runner) as over_parts:

        def summed(values: Floats) -> tuple[float, Floats]:
            total = over_parts(partial(loss_and_gradient, values))
            return total[0], total[1:]

        if start is None or start.size != coefficients.size or not math.isfinite(summed(start)[0]):
            start = coefficients.start
        at_start, step = summed(start)[0], step_scale / total

        def scaled(x: Floats) -> tuple[float, Floats]:
            value, gradient = summed(x * step_scale)
            value = (value - at_start) / total
            return (value, gradient * step) if value < _IMPOSSIBLE else (_IMPOSSIBLE, 0 * step)

        x = np.clip(start / step_scale, low, high)
        best = _IMPOSSIBLE
        iterations = 0
        flat = False
        whitened = _whitening(objective, coefficients.start / step_scale, step_scale, per_case)
        for axes in (whitened, *[None] * _MOST_RESTARTS):
            result = _search(scaled, x, low, high, axes)
            iterations += int(result.nit)
            if result.fun < best:
                x, best = np.clip(result.x, low, high), result.fun
            # The verdict is the slope, not SciPy's flag: a visit to the floors, where gradients
            # are huge, can spoil the curvature estimate and end the search early with "success".
            if flat := np.abs(x - np.clip(x - scaled(x)[1], low, high)).max() < _FLAT:
                break
    warning = (
        f"The optimiser stopped after {iterations} iterations, short of a minimum. Train on more "
        "cases, or use the method bayes, whose priors steady the fit."
    )
    values = objective.design.canonical(x * step_scale)
    return Estimate(values, () if flat else (warning,), {"iterations": iterations})


def _run(objective: Objective, _settings: Settings, runner: Runner) -> Estimate:
    return minimise(objective, runner)


MINIMUM_CRPS = Engine(_run, score="crps", gives_draws=False, description="fitted by minimum CRPS")
MAXIMUM_LIKELIHOOD = Engine(
    _run, score="log", gives_draws=False, description="fitted by maximum likelihood"
)
