"""Links from the predictors ``(μ, spread, δ)`` to the CSG's ``k = μ²/σ²``, ``θ = σ²/μ``, ``δ``."""

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import kernel
from bayes_emos.kernels.regression import Link

MEAN, SPREAD, SHIFT = range(3)


def _moment_link(power: int) -> Link:
    """The link with ``σ² = spread^power``."""

    def forward(predictors: Floats) -> Floats:
        mean, spread, shift = predictors[MEAN], predictors[SPREAD], predictors[SHIFT]
        parameters = np.empty((3, mean.size))
        k, theta, delta = parameters[0], parameters[1], parameters[2]
        for i in range(mean.size):
            theta[i] = spread[i] ** power / mean[i]
            k[i], delta[i] = mean[i] / theta[i], shift[i]
        return parameters

    def backward(predictors: Floats, parameters: Floats, loss: Floats) -> Floats:
        mean, spread, k, theta = predictors[MEAN], predictors[SPREAD], parameters[0], parameters[1]
        d_k, d_theta, d_delta = loss[1], loss[2], loss[3]
        out = np.empty((3, mean.size))
        d_mean, d_spread, d_shift = out[MEAN], out[SPREAD], out[SHIFT]
        for i in range(mean.size):
            d_log_k, d_log_theta = d_k[i] * k[i], d_theta[i] * theta[i]
            d_mean[i] = (2.0 * d_log_k - d_log_theta) / mean[i]
            d_spread[i] = power * (d_log_theta - d_log_k) / spread[i]
            d_shift[i] = d_delta[i]
        return out

    forward.__name__ += str(power)
    backward.__name__ += str(power)
    return Link(kernel(forward, "moments"), kernel(backward, "moments"))


VARIANCE = _moment_link(1)
STANDARD_DEVIATION = _moment_link(2)
