"""Point estimates: SciPy on the compiled loss and its exact gradient."""

import numpy as np
from scipy.optimize import Bounds, minimize

from bayes_emos.arrays import Floats
from bayes_emos.inference.training import Estimate, Training

MOST_ITERATIONS = 2000
_MOST_RESTARTS = 5
_CEILING = 1e4  # times the start; a huge shift, which tends to a censored normal, ends there
_GAIN = 20.0  # brings the curvature near 1, which the first quasi-Newton steps assume
_FLAT = 1e-3 * _GAIN


def minimise(training: Training) -> Estimate:
    """Minimise the mean loss from the model's fixed start.

    Coefficients are measured in units of their start, and the CRPS in units of the data's scale,
    so the search is the same whatever the data's unit.
    """
    loss, problem, start = training.model.loss(), training.problem, training.start
    total = problem.obs.size * (training.scale if training.model.method == "crps" else 1.0) / _GAIN
    gradient, step = np.empty(start.size), start / total
    at_start = loss(problem, start, gradient)

    def objective(x: Floats) -> tuple[float, Floats]:
        return (loss(problem, x * start, gradient) - at_start) / total, gradient * step

    floors = np.array([c.floor for c in training.coefficients]) / start
    x, iterations = np.ones(start.size), 0
    for _ in range(_MOST_RESTARTS):
        result = minimize(
            objective,
            x,
            jac=True,
            method="SLSQP",
            bounds=Bounds(floors, _CEILING),
            options={"ftol": 1e-10 * _GAIN, "maxiter": MOST_ITERATIONS},
        )
        iterations += int(result.nit)
        if np.isfinite(result.fun):
            x = np.clip(result.x, floors, _CEILING)
        # The verdict is the slope, not SciPy's flag: a visit to the floors, where gradients are
        # huge, can spoil the curvature estimate and end the search early with "success".
        if np.abs(x - np.clip(x - objective(x)[1], floors, _CEILING)).max() < _FLAT:
            return Estimate(x * start, diagnostics={"iterations": iterations})
    doubt = (
        f"The optimiser stopped after {iterations} iterations, short of a minimum. Train on more "
        "cases, or use the method bayes, whose priors steady the fit."
    )
    return Estimate(x * start, (doubt,), {"iterations": iterations})
