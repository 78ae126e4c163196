"""The prior scales of penalised blocks, by their marginal posterior.

At the joint mode a scale τ collapses to 0. So the coefficients are integrated out, under their
normal approximation with mean ``m`` and covariance ``Σ``. For a block of ``n`` free coefficients
with the prior precision ``S = K / τ²``, the slope of the log posterior in ``log τ`` is then

    mᵀ S m - (n - tr(S Σ)) + the slope of the log prior

where the bracket counts the degrees of freedom that the data have taken from the prior (Wood and
Fasiolo 2017). The curvature is the average information of Gilmour, Thompson and Cullis (1995).

Where cases share their errors, noise alone makes ``m`` look large. So each coefficient's part of
``mᵀ S m`` is divided by its dispersion, as in a quasi-likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from bayes_emos.arrays import Floats, Integers, Mask
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.unconstrained import UnconstrainedPosterior


class ScaleStep(NamedTuple):
    """A step in the logarithms of the scales, and their covariance.

    ``response`` has a column for each scale: the derivative of the mean in its logarithm.
    ``discount`` is what the dispersion took from each ``mᵀ S m``.
    """

    step: Floats
    covariance: Floats
    response: Floats
    discount: Floats


def _free(coefficients: Coefficients) -> tuple[Mask, Integers]:
    """A row for each scale that marks its coefficients, and their number less the constraints."""
    parents = coefficients.prior_arrays.parents
    blocks = (parents == coefficients.scales[:, None]) & coefficients.is_penalised
    constrained = [coefficients.slices[v.name].start for v in coefficients if v.centred]
    return blocks, blocks.sum(axis=1) - blocks[:, constrained].sum(axis=1)


def _log_prior(coefficients: Coefficients, log_tau: Floats) -> tuple[float, Floats, Floats]:
    """That of ``log τ``, with its first and second derivatives."""
    tau, (c0, c1, c2, c3) = (
        np.exp(log_tau),
        coefficients.prior_arrays.factors[coefficients.scales].T,
    )
    value = (1 + c0 + c1 * log_tau) * log_tau + (c2 + c3 * tau) * tau
    slope = 1 + c0 + 2 * c1 * log_tau + (c2 + 2 * c3 * tau) * tau
    return value.sum(), slope, 2 * c1 + (c2 + 4 * c3 * tau) * tau


def scale_terms(coefficients: Coefficients, mean: Floats) -> float:
    """The terms of minus the log posterior that depend on the scales alone."""
    log_tau = mean[coefficients.scales]
    return float(_free(coefficients)[1] @ log_tau - _log_prior(coefficients, log_tau)[0])


def scale_step(
    posterior: UnconstrainedPosterior, mean: Floats, gaussian: Gaussian, offsets: Floats
) -> ScaleStep:
    """``offsets`` are columns with the covariance ``Σ``, which give the trace."""
    coefficients, penalty = posterior.coefficients, posterior.penalty(mean)
    (blocks, free), log_tau = _free(coefficients), mean[coefficients.scales]
    from_data = free - blocks @ np.mean(offsets * (penalty @ offsets), axis=1)
    pulls = blocks * (penalty @ mean)
    squares = pulls @ (mean / coefficients.dispersion)
    damped = pulls / np.sqrt(coefficients.dispersion)
    response, answer = np.split(2 * gaussian.covariance_times(np.vstack([pulls, damped]).T), 2, 1)

    sizes, axes = np.linalg.eigh(np.diag(2 * squares) - damped @ answer)
    slope, information = squares - from_data, axes * np.maximum(sizes, 0) @ axes.T

    def loss(step: Floats) -> tuple[float, Floats]:
        """The data's part is a parabola in τ², which also holds where the data say little."""
        rise, (log_prior, prior_slope, _) = (
            np.expm1(2 * step) / 2,
            _log_prior(coefficients, log_tau + step),
        )
        pull = information @ rise
        return rise @ (pull / 2 - slope) - log_prior, (pull - slope) * (2 * rise + 1) - prior_slope

    step = np.zeros(log_tau.size)
    if step.size:
        step = minimize(loss, step, jac=True, bounds=Bounds(-1, 1), tol=1e-10).x
    # A flat prior on a block that the cases do not touch would leave no curvature at all.
    rest = np.maximum(-2 * slope - _log_prior(coefficients, log_tau)[2], 1.0)
    covariance = np.linalg.inv(information + np.diag(rest))
    return ScaleStep(step, covariance, response, pulls @ mean - squares)
