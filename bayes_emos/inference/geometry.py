"""Coordinates in which the posterior is nearly standard normal, so that NUTS takes few steps."""

import numpy as np
from scipy.optimize import minimize

from bayes_emos.arrays import Floats
from bayes_emos.inference.training import Training
from bayes_emos.kernels.posterior import Space, constrain, log_posterior

_STEP = 1e-4
_LEAST_CURVATURE = 0.05


def _laplace(training: Training, knee: Floats, start: Floats) -> Space:
    """The space with these knees that is centred on the mode, and whitened by its curvature."""
    density, size = log_posterior(training.model.loss()), start.size
    ratio = start / knee
    unit = np.maximum(ratio, 1.0)  # so that a step of 1 never changes a coefficient many-fold
    centre = ratio + np.log(-np.expm1(-ratio))
    space = Space(knee, centre, np.diag(unit), np.array([p.factors() for p in training.priors]))

    def objective(position: Floats) -> tuple[float, Floats]:
        gradient = np.empty(size)
        value = density(training.problem, space, position, gradient)
        return -value, -gradient

    bounds = [(-12.0, 12.0)] * size
    mode = minimize(objective, np.zeros(size), jac=True, method="L-BFGS-B", bounds=bounds).x
    steps = _STEP * np.eye(size)
    hessian = np.array([objective(mode + h)[1] - objective(mode - h)[1] for h in steps])
    curvature, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / (4 * _STEP))
    root = axes / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE)) @ axes.T
    return space._replace(centre=centre + unit * mode, whitening=unit[:, None] * root)


def sampling_space(training: Training) -> Space:
    """Fit a normal approximation twice; the first finds each coefficient's spread.

    A knee at that spread keeps the bulk of the posterior linear, and bends only what touches 0.
    The choice affects the speed of sampling, never the distribution that is sampled.
    """
    rough = _laplace(training, 10 * training.start, training.start)
    mode, slope = constrain(rough, np.zeros(rough.knee.size))
    spread = rough.knee * slope * np.linalg.norm(rough.whitening, axis=1)
    return _laplace(training, spread, mode)
