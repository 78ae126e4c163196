"""The CSG's link with everything that goes beyond the paper.

    μ      = e^m (A + e^u s (E/s)^p)
    spread = e^l (b0 + e^u X + b s (μ/s)^q)        σ² is the spread, or its square
    δ      = e^d δ0

``E`` is the weighted sum of the members and ``X`` that of the spread terms. Dividing by the data's
scale ``s`` frees the powers from the unit. A fourth parameter carries the gauge's resolution.
"""

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels import csg_links
from bayes_emos.kernels.compiler import kernel
from bayes_emos.kernels.csg_links import MEAN, SHIFT, SPREAD
from bayes_emos.kernels.elementary import exp, log
from bayes_emos.kernels.regression import Link

ENSEMBLE, POWER, ENSEMBLE_SPREAD, MU_SPREAD, MU_POWER = range(3, 8)
LOG_MEAN, LOG_SPREAD, LOG_SHIFT, LOG_FORECAST, SCALE, RESOLUTION = range(8, 14)

# The rows of the parameters: the CSG's four, then what the backward pass would work out again.
_MOMENTS, _FACTORS, _LOG_E, _POWERED_E, _LOG_MU, _POWERED_MU, _ROWS = 4, 7, 11, 12, 13, 14, 15


@kernel
def _powered(values: Floats, power: Floats, scale: Floats, logs: Floats, out: Floats) -> None:
    for i in range(values.size):
        logs[i] = 0.0 if values[i] == 0.0 else log(values[i] / scale[i])
    for i in range(values.size):
        out[i] = 0.0 if values[i] == 0.0 else scale[i] * exp(power[i] * logs[i])


@kernel
def _moments(x: Floats) -> Floats:
    size, out = x.shape[1], np.empty((_ROWS, x.shape[1]))
    for row in range(4):
        factor, exponent = out[_FACTORS + row], x[LOG_MEAN + row]
        for i in range(size):
            factor[i] = exp(exponent[i])
    on_mean, on_spread = out[_FACTORS], out[_FACTORS + 1]
    on_shift, on_forecast = out[_FACTORS + 2], out[_FACTORS + 3]
    mu, spread, delta = out[_MOMENTS + MEAN], out[_MOMENTS + SPREAD], out[_MOMENTS + SHIFT]
    _powered(x[ENSEMBLE], x[POWER], x[SCALE], out[_LOG_E], out[_POWERED_E])
    for i in range(size):
        mu[i] = on_mean[i] * (x[MEAN, i] + on_forecast[i] * out[_POWERED_E, i])
    _powered(mu, x[MU_POWER], x[SCALE], out[_LOG_MU], out[_POWERED_MU])
    for i in range(size):
        varying = on_forecast[i] * x[ENSEMBLE_SPREAD, i] + x[MU_SPREAD, i] * out[_POWERED_MU, i]
        spread[i] = on_spread[i] * (x[SPREAD, i] + varying)
    for i in range(size):
        delta[i], out[3, i] = on_shift[i] * x[SHIFT, i], x[RESOLUTION, i]
    return out


@kernel
def _pull_back(x: Floats, kept: Floats, d_moments: Floats) -> Floats:
    size, out = x.shape[1], np.empty(x.shape)
    on_mean, on_spread = kept[_FACTORS], kept[_FACTORS + 1]
    on_shift, on_forecast = kept[_FACTORS + 2], kept[_FACTORS + 3]
    mu, spread, delta = kept[_MOMENTS + MEAN], kept[_MOMENTS + SPREAD], kept[_MOMENTS + SHIFT]
    d_base, d_b0, d_mu, d_spread = out[MEAN], out[SPREAD], d_moments[MEAN], d_moments[SPREAD]
    for i in range(size):
        out[SHIFT, i] = d_moments[SHIFT, i] * on_shift[i]
        out[LOG_SHIFT, i] = d_moments[SHIFT, i] * delta[i]
    for i in range(size):
        d_b0[i], out[LOG_SPREAD, i] = d_spread[i] * on_spread[i], d_spread[i] * spread[i]
    for i in range(size):
        out[ENSEMBLE_SPREAD, i] = d_b0[i] * on_forecast[i]
        out[MU_SPREAD, i] = d_b0[i] * kept[_POWERED_MU, i]
    for i in range(size):
        through_mu = out[MU_SPREAD, i] * x[MU_SPREAD, i]
        out[MU_POWER, i] = through_mu * kept[_LOG_MU, i]
        out[LOG_MEAN, i] = d_mu[i] * mu[i] + through_mu * x[MU_POWER, i]
    for i in range(size):
        d_base[i] = out[LOG_MEAN, i] / mu[i] * on_mean[i]
    for i in range(size):
        through_e = d_base[i] * on_forecast[i] * kept[_POWERED_E, i]
        out[POWER, i] = through_e * kept[_LOG_E, i]
        out[ENSEMBLE, i] = (
            0.0 if x[ENSEMBLE, i] == 0.0 else through_e * x[POWER, i] / x[ENSEMBLE, i]
        )
        out[LOG_FORECAST, i] = through_e + out[ENSEMBLE_SPREAD, i] * x[ENSEMBLE_SPREAD, i]
    return out


def _enriched(plain: Link) -> Link:
    to_gamma, from_gamma = plain

    def forward(predictors: Floats) -> Floats:
        kept = _moments(predictors)
        gamma = to_gamma(kept[_MOMENTS:_FACTORS])
        for row in range(3):
            for i in range(kept.shape[1]):
                kept[row, i] = gamma[row, i]
        return kept

    def backward(predictors: Floats, kept: Floats, loss: Floats) -> Floats:
        return _pull_back(predictors, kept, from_gamma(kept[_MOMENTS:_FACTORS], kept, loss))

    forward.__name__, backward.__name__ = to_gamma.__name__, from_gamma.__name__
    return Link(kernel(forward, "rich"), kernel(backward, "rich"))


RICH = {plain: _enriched(plain) for plain in (csg_links.VARIANCE, csg_links.STANDARD_DEVIATION)}
