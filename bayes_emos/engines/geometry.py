"""Coordinates in which the posterior is nearly standard normal, so that NUTS takes few steps.

The choice affects the speed of sampling, never the distribution that is sampled.
"""

from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import logit

from bayes_emos.arrays import Floats, Mask
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.objective import Objective
from bayes_emos.kernels.callbacks import density_by_callback
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.posterior import PosteriorArrays, Transform, constrain

_STEP = 1e-4
_REACH = 12.0
_LEAST_CURVATURE = 0.05
_IMPOSSIBLE = 1e3  # added to the start's value for an infinite loss, so that the search steps back


def unconstrained(limits: Floats, values: Floats, scale: Floats) -> Floats:
    """The coordinates of coefficients: the inverse of the kernel's map into their ranges."""
    (low, high), ratio = limits.T, values / scale
    with np.errstate(all="ignore"):
        inverse_softplus = ratio + np.log(-np.expm1(-ratio))
        bounded = np.where(np.isinf(high), inverse_softplus, logit((values - low) / (high - low)))
    return np.where(np.isinf(low), ratio, bounded)


def _transform_at(coefficients: Coefficients, values: Floats, scale: Floats) -> Transform:
    """The transform with these softplus scales whose origin is ``values``, in centred form."""
    (low, high), ratio = coefficients.limits.T, values / scale
    # A step of 1 never changes a coefficient many-fold.
    steps = np.where(np.isfinite(low) & np.isinf(high), np.maximum(ratio, 1.0), 1.0)
    return Transform(
        scale,
        unconstrained(coefficients.limits, values, scale),
        steps,
        np.diag(steps[~coefficients.is_random_effect]),
        coefficients.limits,
        np.zeros(scale.size),
    )


def _whitened_at_mode(density: Kernel, posterior: PosteriorArrays, held: Mask) -> PosteriorArrays:
    """Move the origin to the mode, and whiten by the curvature there. ``held`` ones stay put."""
    transform, size = posterior.transform, held.size
    shared = len(transform.whitening)
    gradient = np.empty(size)
    at_start = density(posterior, np.zeros(size), gradient)

    def loss(position: Floats) -> tuple[float, Floats]:
        value = at_start - density(posterior, position, gradient)
        return (value, -gradient) if value < _IMPOSSIBLE else (_IMPOSSIBLE, np.zeros(size))

    def curvature_along(direction: Mask) -> Floats:
        change = loss(mode + _STEP * direction)[1] - loss(mode - _STEP * direction)[1]
        return np.nan_to_num(change) / (2 * _STEP)

    reach = np.where(held, 0.0, _REACH)
    mode = minimize(
        loss, np.zeros(size), jac=True, method="L-BFGS-B", bounds=Bounds(-reach, reach)
    ).x
    hessian = np.array([curvature_along(np.arange(size) == i)[:shared] for i in range(shared)])
    free = ~held[:shared]
    hessian = np.where(np.outer(free, free), (hessian + hessian.T) / 2, np.eye(shared) * 16)
    curvature, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE)) @ axes.T

    # Random effects are nearly independent given the rest, so one push shows all their
    # curvatures. Its signs alternate because a common shift of centred effects changes nothing.
    steps, signs = transform.step_scale.copy(), (-1.0) ** np.arange(size)
    for parent in np.flatnonzero(held):
        own = posterior.prior.parents == parent
        steps[own] /= np.sqrt(
            np.maximum((signs * curvature_along(signs * own))[own], _LEAST_CURVATURE)
        )
    moved = transform._replace(
        centre=transform.centre + transform.step_scale * mode,
        step_scale=steps,
        whitening=transform.step_scale[:shared, None] * root,
    )
    return posterior._replace(transform=moved)


def _mode_and_spread(posterior: PosteriorArrays) -> tuple[Floats, Floats]:
    transform, parents = posterior.transform, posterior.prior.parents
    mode, jacobian, _ = constrain(transform, parents, np.zeros(parents.size))
    shared = np.linalg.norm(transform.whitening, axis=1)
    return mode, jacobian * np.r_[shared, transform.step_scale[shared.size :]]


def whitened_posterior(objective: Objective, learning_rate: float = 1.0) -> PosteriorArrays:
    """Fit a normal approximation twice; the first finds each coefficient's spread.

    A softplus scale of that spread keeps the bulk of the posterior linear, and curves only what
    touches 0. The widths of random effects have no useful mode, so they are held, and set by a
    step of EM.
    """
    coefficients, density = objective.coefficients, partial(density_by_callback, objective.loss)
    prior = coefficients.prior_arrays
    effects = coefficients.is_random_effect & (prior.parents >= 0)
    held = np.isin(np.arange(coefficients.size), prior.parents[effects])

    def approximation(values: Floats, scale: Floats) -> PosteriorArrays:
        transform = _transform_at(coefficients, values, scale)
        start = PosteriorArrays(objective.arrays, prior, transform, float(learning_rate))
        return _whitened_at_mode(density, start, held)

    wide = coefficients.step_scale * np.where(coefficients.limits[:, 0] < 0, 1, 10)
    mode, spread = _mode_and_spread(approximation(coefficients.start, wide))
    for parent in np.flatnonzero(held):
        mode[parent] = np.sqrt(np.mean((mode**2 + spread**2)[prior.parents == parent]))
    scale = np.where(held, 10 * mode, spread)
    posterior = approximation(mode, scale)

    # An effect is non-centred to the degree that its prior outweighs its own cases.
    mode, spread = _mode_and_spread(posterior)
    width = np.where(effects, mode[prior.parents], 1.0)
    weights = np.where(effects, np.minimum((spread / width) ** 2, 1.0), 0.0)
    transform = posterior.transform._replace(non_centring=weights, scale=scale / width**weights)
    return posterior._replace(transform=transform)
