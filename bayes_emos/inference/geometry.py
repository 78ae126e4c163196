"""Coordinates in which the posterior is nearly standard normal, so that NUTS takes few steps.

The choice affects the speed of sampling, never the distribution that is sampled.
"""

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import logit

from bayes_emos.arrays import Floats, Mask
from bayes_emos.inference.training import Training
from bayes_emos.kernels.posterior import NO_PARENT, Space, constrain, log_posterior

_STEP = 1e-4
_REACH = 12.0
_LEAST_CURVATURE = 0.05
_IMPOSSIBLE = 1e3  # added to the start's value for an infinite loss, so that the search steps back


def _space_at(training: Training, values: Floats, knee: Floats, rate: float) -> Space:
    """The space with these knees whose origin is ``values``, with no hierarchy tilted."""
    coefficients = training.coefficients
    index = {c: i for i, c in enumerate(coefficients)}
    limits = np.array([c.limits for c in coefficients])
    (low, high), ratio = limits.T, values / knee
    with np.errstate(all="ignore"):
        bent = np.where(
            np.isinf(high), ratio + np.log(-np.expm1(-ratio)), logit((values - low) / (high - low))
        )
    # A step of 1 never changes a coefficient many-fold.
    steps = np.where(np.isfinite(low) & np.isinf(high), np.maximum(ratio, 1.0), 1.0)
    shared = sum(c.dim != "station" for c in coefficients)
    return Space(
        knee,
        np.where(np.isinf(low), ratio, bent),
        steps,
        np.diag(steps[:shared]),
        limits,
        np.array([prior.factors() for prior in training.priors]),
        np.array([index[c.parent] if c.parent else NO_PARENT for c in coefficients]),
        np.zeros(knee.size),
        float(rate),
    )


def _laplace(training: Training, space: Space, held: Mask) -> Space:
    """Move the origin to the mode, and whiten by the curvature there. ``held`` ones stay put."""
    density = log_posterior(training.loss)
    size = held.size
    shared = len(space.whitening)
    gradient = np.empty(size)
    at_start = density(training.problem, space, np.zeros(size), gradient)

    def objective(position: Floats) -> tuple[float, Floats]:
        value = at_start - density(training.problem, space, position, gradient)
        return (value, -gradient) if value < _IMPOSSIBLE else (_IMPOSSIBLE, np.zeros(size))

    def curvature_along(direction: Mask) -> Floats:
        change = objective(mode + _STEP * direction)[1] - objective(mode - _STEP * direction)[1]
        return np.nan_to_num(change) / (2 * _STEP)

    reach = np.where(held, 0.0, _REACH)
    mode = minimize(
        objective, np.zeros(size), jac=True, method="L-BFGS-B", bounds=Bounds(-reach, reach)
    ).x
    hessian = np.array([curvature_along(np.arange(size) == i)[:shared] for i in range(shared)])
    free = ~held[:shared]
    hessian = np.where(np.outer(free, free), (hessian + hessian.T) / 2, np.eye(shared) * 16)
    curvature, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE)) @ axes.T

    # Stations are independent given the rest, so one push shows all their curvatures. Its signs
    # alternate because a common shift of the effects changes nothing.
    steps, signs = space.steps.copy(), (-1.0) ** np.arange(size)
    for parent in np.flatnonzero(held):
        own = space.parents == parent
        steps[own] /= np.sqrt(
            np.maximum((signs * curvature_along(signs * own))[own], _LEAST_CURVATURE)
        )
    whitening = space.steps[:shared, None] * root
    return space._replace(
        centre=space.centre + space.steps * mode, steps=steps, whitening=whitening
    )


def _mode_and_spread(space: Space) -> tuple[Floats, Floats]:
    mode, slopes, _ = constrain(space, np.zeros(space.knee.size))
    shared = np.linalg.norm(space.whitening, axis=1)
    return mode, slopes * np.r_[shared, space.steps[shared.size :]]


def sampling_space(training: Training, rate: float = 1.0) -> Space:
    """Fit a normal approximation twice; the first finds each coefficient's spread.

    A knee at that spread keeps the bulk of the posterior linear, and bends only what touches 0.
    The spreads between stations have no useful mode, so they are held, and set by a step of EM.
    """
    coefficients, units = training.coefficients, training.units
    effects = np.array([c.dim == "station" for c in coefficients])
    signed = np.array([c.limits[0] < 0 for c in coefficients])
    first = _space_at(training, training.start, np.where(signed, units, 10 * units), rate)
    held = np.isin(np.arange(units.size), first.parents[effects])
    mode, spread = _mode_and_spread(_laplace(training, first, held))
    for parent in np.flatnonzero(held):
        mode[parent] = np.sqrt(np.mean((mode**2 + spread**2)[first.parents == parent]))
    knee = np.where(held, 10 * mode, spread)
    space = _laplace(training, _space_at(training, mode, knee, rate), held)

    # An effect is non-centred to the degree that its prior outweighs its station's data.
    mode, spread = _mode_and_spread(space)
    between = np.where(effects, mode[space.parents], 1.0)
    tilts = np.where(effects, np.minimum((spread / between) ** 2, 1.0), 0.0)
    return space._replace(tilts=tilts, knee=knee / between**tilts)
