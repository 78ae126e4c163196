"""Point estimates: SciPy on the compiled loss and its exact gradient."""

import numpy as np
from scipy.optimize import Bounds, minimize

from bayes_emos.arrays import Floats
from bayes_emos.inference.training import Estimate, Training

MOST_ITERATIONS = 2000
_CEILING = 1e4  # times the start: only a loss with no minimum gets there
_FLAT = 1e-3


def minimise(training: Training) -> Estimate:
    """Minimise the mean loss from the model's fixed start.

    Coefficients are measured in units of their start, and the CRPS in units of the data's scale,
    so the search is the same whatever the data's unit.
    """
    loss, problem, start = training.model.loss(), training.problem, training.start
    total = problem.obs.size * (training.scale if training.model.method == "crps" else 1.0)
    gradient, step = np.empty(start.size), start / total
    at_start = loss(problem, start, gradient)

    def objective(x: Floats) -> tuple[float, Floats]:
        return (loss(problem, x * start, gradient) - at_start) / total, gradient * step

    floors = np.array([c.floor for c in training.coefficients]) / start
    result = minimize(
        objective,
        np.ones(start.size),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(floors, _CEILING),
        options={"maxcor": 30, "ftol": 1e-12, "gtol": 1e-7, "maxiter": MOST_ITERATIONS},
    )
    # A line search can fail at the minimum itself, where rounding hides any further descent.
    slope = np.abs(result.x - np.clip(result.x - result.jac, floors, _CEILING)).max()
    doubts = []
    if not (result.success or (result.nit < MOST_ITERATIONS and slope < _FLAT)):
        doubts.append(
            f"The optimiser stopped after {result.nit} iterations, short of a minimum. Train on "
            "more cases, or use the method bayes, whose priors steady the fit."
        )
    return Estimate(result.x * start, tuple(doubts), {"iterations": int(result.nit)})
