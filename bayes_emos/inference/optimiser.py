"""Point estimates: SciPy on the compiled loss and its exact gradient."""

import math

import numpy as np
from scipy.optimize import Bounds, minimize

from bayes_emos.arrays import Floats
from bayes_emos.inference.training import Estimate, Training

MOST_ITERATIONS = 2000
_MOST_RESTARTS = 5
_REACH = 1e3  # in steps; a huge shift, which tends to a censored normal, ends there
_GAIN = 20.0  # brings the curvature near 1, which the first quasi-Newton steps assume
_FLAT = 1e-3 * _GAIN
_IMPOSSIBLE = 1e6  # stands for an infinite loss, so that the line search steps back


def minimise(training: Training, start: Floats | None = None) -> Estimate:
    """Minimise the mean loss, from the model's fixed start unless another is given.

    Coefficients are measured in their own steps, and the CRPS in units of the data's scale, so
    the search is the same whatever the data's unit.
    """
    loss, problem, unit = training.loss, training.problem, training.units
    per_case = training.setting.scale if training.model.score == "crps" else 1.0
    total, gradient = problem.obs.size * per_case / _GAIN, np.empty(unit.size)
    if start is None or not math.isfinite(loss(problem, start, gradient)):
        start = training.start
    at_start, step = loss(problem, start, gradient), unit / total

    def objective(x: Floats) -> tuple[float, Floats]:
        value = (loss(problem, x * unit, gradient) - at_start) / total
        return (value, gradient * step) if value < _IMPOSSIBLE else (_IMPOSSIBLE, 0 * step)

    box = [(c.limits[0] + c.margin, c.limits[1] - c.margin) for c in training.coefficients]
    low, high = np.clip(np.array(box).T / unit, -_REACH, _REACH)
    x, best, iterations = np.clip(start / unit, low, high), _IMPOSSIBLE, 0
    for _ in range(_MOST_RESTARTS):
        result = minimize(
            objective,
            x,
            jac=True,
            method="SLSQP",
            bounds=Bounds(low, high),
            options={"ftol": 1e-10 * _GAIN, "maxiter": MOST_ITERATIONS},
        )
        iterations += int(result.nit)
        if result.fun < best:
            x, best = np.clip(result.x, low, high), result.fun
        # The verdict is the slope, not SciPy's flag: a visit to the floors, where gradients are
        # huge, can spoil the curvature estimate and end the search early with "success".
        if np.abs(x - np.clip(x - objective(x)[1], low, high)).max() < _FLAT:
            return Estimate(training.design.canonical(x * unit), (), {"iterations": iterations})
    doubt = (
        f"The optimiser stopped after {iterations} iterations, short of a minimum. Train on more "
        "cases, or use the method bayes, whose priors steady the fit."
    )
    return Estimate(training.design.canonical(x * unit), (doubt,), {"iterations": iterations})
