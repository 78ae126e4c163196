"""Second derivatives of any pointwise loss, by central differences of its exact gradient."""

from functools import cache

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import Kernel, kernel

_RELATIVE_STEP = 1e-5
_LEAST_SIZE = 1e-4  # for a parameter that may pass through 0


@cache
def curvature_of(pointwise: Kernel) -> Kernel:
    """The kernel ``curvature(parameters, y)``, of shape ``(parameter, parameter, case)``.

    Parameters in which the loss gives no derivative are constants, and are left out.
    """

    def curvature(parameters: Floats, y: Floats) -> Floats:
        count = len(pointwise(np.empty((len(parameters), 0)), y[:0])) - 1
        out, moved = np.zeros((count, count, y.size)), parameters.copy()
        for row in range(count):
            for sign in (1.0, -1.0):
                for i in range(y.size):
                    step = _RELATIVE_STEP * (abs(parameters[row, i]) + _LEAST_SIZE)
                    moved[row, i] = parameters[row, i] + sign * step
                losses = pointwise(moved, y)
                for other in range(count):
                    for i in range(y.size):
                        step = moved[row, i] - parameters[row, i]
                        out[row, other, i] += 0.5 * losses[other + 1, i] / step
            for i in range(y.size):
                moved[row, i] = parameters[row, i]
        return out

    return kernel(curvature)
