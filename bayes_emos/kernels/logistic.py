"""The square of a censored logistic: ``√Y = max(0, X)`` with ``X ~ Logistic(μ, s)``."""

import math

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import kernel
from bayes_emos.kernels.elementary import exp, log


@kernel
def log_loss(parameters: Floats, y: Floats) -> Floats:
    """Rows of the loss and its derivatives in ``μ`` and ``s``. The density is per mm."""
    location, scale = parameters[0], parameters[1]
    out = np.empty((3, y.size))
    value, d_location, d_scale = out[0], out[1], out[2]
    for i in range(y.size):
        root, is_wet = math.sqrt(y[i]), y[i] != 0.0
        z = (root - location[i]) / scale[i]
        tail = exp(-abs(z))
        above = (tail if z > 0.0 else 1.0) / (1.0 + tail)
        wet = abs(z) + log((1.0 + tail) ** 2 * 2.0 * root * scale[i])
        value[i] = wet if is_wet else (0.0 if z > 0.0 else -z) + log(1.0 + tail)
        slope = 1.0 - 2.0 * above if is_wet else -above
        d_location[i] = -slope / scale[i]
        d_scale[i] = ((1.0 if is_wet else 0.0) - slope * z) / scale[i]
    return out
