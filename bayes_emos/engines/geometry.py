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
        np.diag(steps[: coefficients.shared]),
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

    # Sparse coefficients are nearly independent given the rest, so one push shows all their
    # curvatures. Its signs alternate because a common shift of centred effects changes nothing.
    steps, signs = transform.step_scale.copy(), (-1.0) ** np.arange(size)
    parents = posterior.prior.parents
    for parent in np.unique(parents[shared:]):
        own = (parents == parent) & (np.arange(size) >= shared)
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


def _prior_shares(posterior: PosteriorArrays, coefficients: Coefficients) -> Floats:
    """``diag(K Σ)``: each coefficient's posterior variance, in the metric of its penalty."""
    transform, penalty = posterior.transform, coefficients.penalty
    shared, shares = (
        len(transform.whitening),
        penalty.diagonal() * _mode_and_spread(posterior)[1] ** 2,
    )
    root = transform.scale[:shared, None] * transform.whitening
    shares[:shared] = np.sum(root * (penalty[:shared, :shared] @ root), axis=1)
    return shares


def whitened_posterior(objective: Objective, learning_rate: float = 1.0) -> PosteriorArrays:
    """Fit a normal approximation twice; the first finds each coefficient's spread.

    A softplus scale of that spread keeps the bulk of the posterior linear, and curves only what
    touches 0. The prior scale of a penalised block has no useful mode, so it is held, and set by a
    step of EM.
    """
    coefficients, density = objective.coefficients, partial(density_by_callback, objective.loss)
    prior = coefficients.prior_arrays
    held = np.isin(np.arange(coefficients.size), coefficients.scales)
    blocks = {i: coefficients.is_penalised & (prior.parents == i) for i in coefficients.scales}

    def approximation(values: Floats, scale: Floats) -> PosteriorArrays:
        transform = _transform_at(coefficients, values, scale)
        start = PosteriorArrays(objective.arrays, prior, transform, float(learning_rate))
        return _whitened_at_mode(density, start, held)

    wide = coefficients.step_scale * np.where(coefficients.limits[:, 0] < 0, 1, 10)
    mode, spread = _mode_and_spread(first := approximation(coefficients.start, wide))
    squares = mode * (coefficients.penalty @ mode) + _prior_shares(first, coefficients)
    for i, own in blocks.items():
        mode[i] = np.sqrt(squares[own].mean())
    posterior = approximation(mode, np.where(held, 10 * mode, spread))
    scale = posterior.transform.scale.copy()

    # A coefficient is non-centred to the degree that its prior outweighs its cases. Those that
    # are whitened together share one degree, or their correlations would change with the scale.
    shares, weights = _prior_shares(posterior, coefficients), np.zeros(coefficients.size)
    for i, own in blocks.items():
        is_whitened = own.argmax() < coefficients.shared
        weights[own] = np.clip(
            (shares[own].mean() if is_whitened else shares[own]) / mode[i] ** 2, 0, 1
        )
        scale[own] /= mode[i] ** weights[own]
    return posterior._replace(
        transform=posterior.transform._replace(non_centring=weights, scale=scale)
    )
