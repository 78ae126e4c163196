"""The censored shifted gamma: ``Y = max(0, X - δ)`` with ``X ~ Gamma(k, θ)``.

Each kernel takes one row per parameter, ``(k, θ, δ)``, and a value per case. A loss returns four
rows: its value, and its derivatives in ``k``, ``θ`` and ``δ``. Throughout, ``z = (y + δ)/θ``,
``c = δ/θ`` and ``w(x) = x^k e^(-x) / Γ(k)``.
"""

import math

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import kernel
from bayes_emos.kernels.elementary import LIFT, exp, half_step, log, stirling
from bayes_emos.kernels.incomplete_gamma import gamma_ratio, lower, upper


@kernel
def _remainders(k: Floats) -> Floats:
    out = np.empty((2, k.size))
    log_part, slope = out[0], out[1]
    for i in range(k.size):
        log_part[i], slope[i] = stirling(k[i])
    return out


@kernel
def _prefactor(parameters: Floats, remainders: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """``z``, ``log w(z)``, and the latter's derivative in ``k``."""
    k, theta, delta = parameters[0], parameters[1], parameters[2]
    z, log_w, slope = np.empty(y.size), np.empty(y.size), np.empty(y.size)
    for i in range(y.size):
        z[i], u = (y[i] + delta[i]) / theta[i], k[i] + LIFT
        log_ratio = -1e200 if z[i] == 0.0 else log(z[i] / u)  # finite, so that w(0) log 0 is 0
        log_w[i] = remainders[0, i] + (k[i] * log_ratio - (z[i] - u))
        slope[i] = log_ratio - remainders[1, i]
    return z, log_w, slope


@kernel
def probabilities(parameters: Floats, y: Floats) -> Floats:
    """Rows ``P(Y ≤ y)``, ``P(Y > y)`` and the density of the wet part, for ``y ≥ 0``."""
    k, delta = parameters[0], parameters[2]
    z, log_w, _ = _prefactor(parameters, _remainders(k), y)
    ratio, _ = gamma_ratio(k, z)
    out = np.empty((3, y.size))
    cdf, exceedance, density = out[0], out[1], out[2]
    for i in range(y.size):
        w = exp(log_w[i])
        cdf[i], exceedance[i] = lower(w, ratio[i]), upper(w, ratio[i])
        density[i] = w / (y[i] + delta[i])
    return out


@kernel
def _negative_log_lower(
    k: Floats, z: Floats, log_w: Floats, d_log_w: Floats
) -> tuple[Floats, Floats, Floats]:
    """``-log P(k, z)``, its derivative in ``k``, and ``w / P``."""
    ratio, d_ratio = gamma_ratio(k, z)
    value, d_k, hazard = np.empty(k.size), np.empty(k.size), np.empty(k.size)
    for i in range(k.size):
        # In the series w cancels, so that its underflow does no harm.
        in_tail = ratio[i] < 0.0
        w = exp(log_w[i]) if in_tail else 1.0
        p = lower(w, ratio[i])
        value[i] = -log(p) - (0.0 if in_tail else log_w[i])
        hazard[i] = w / p
        d_k[i] = -hazard[i] * (d_ratio[i] + ratio[i] * d_log_w[i])
    return value, d_k, hazard


@kernel
def _log_loss(parameters: Floats, y: Floats, censored: np.ndarray) -> Floats:
    """Minus the log density, or minus the log CDF for the ``censored`` cases."""
    k, theta, delta = parameters[0], parameters[1], parameters[2]
    z, log_w, slope = _prefactor(parameters, _remainders(k), y)
    out = np.empty((4, y.size))
    value, d_k, d_theta, d_delta = out[0], out[1], out[2], out[3]
    for i in range(y.size):
        value[i], d_k[i] = log(y[i] + delta[i]) - log_w[i], -slope[i]
    for i in range(y.size):
        d_theta[i] = (k[i] - z[i]) / theta[i]
        d_delta[i] = (z[i] + 1.0 - k[i]) / (y[i] + delta[i])

    work = np.empty((4, censored.size))
    for j, i in enumerate(censored):
        work[0, j], work[1, j] = k[i], z[i]
        work[2, j], work[3, j] = log_w[i], slope[i]
    loss, d_loss, hazard = _negative_log_lower(work[0], work[1], work[2], work[3])
    for j, i in enumerate(censored):
        value[i], d_k[i] = np.inf if z[i] == 0.0 else loss[j], d_loss[j]
        d_theta[i], d_delta[i] = hazard[j] / theta[i], -hazard[j] / (y[i] + delta[i])
    return out


@kernel
def log_loss(parameters: Floats, y: Floats) -> Floats:
    """``-log P(k, c)`` at ``y = 0``, and ``z + log Γ(k) + log θ - (k-1) log z`` above it."""
    dry, count = np.empty(y.size, np.uint64), np.uint64(0)
    for i in range(y.size):
        dry[count] = i
        count += np.uint64(y[i] == 0.0)
    return _log_loss(parameters, y, dry[:count])


@kernel
def negative_log_cdf(parameters: Floats, y: Floats) -> Floats:
    """``-log P(k, z)``, finite also where ``P`` underflows."""
    return _log_loss(parameters, y, np.arange(y.size).view(np.uint64))


@kernel
def crps(parameters: Floats, y: Floats) -> Floats:
    """The CRPS. With ``B = Γ(k + ½) / (√π Γ(k))``,

    ``CRPS/θ = (z-k)(2 P(k,z) - 1) + 2 w(z) + (k-c) P(k,c)² - 2 P(k,c) w(c) - B Q(2k,2c)``.

    The prefactor of ``Q(2k, 2c)`` is ``2 w(c)² / B``, so it costs no further exponential.
    """
    size, k, theta = y.size, parameters[0], parameters[1]
    remainders = _remainders(k)
    z, log_w_z, slopes_z = _prefactor(parameters, remainders, y)
    c, log_w_c, slopes_c = _prefactor(parameters, remainders, np.zeros(size))
    ratio_z, d_ratio_z = gamma_ratio(k, z)
    ratio_c, d_ratio_c = gamma_ratio(k, c)
    ratio_2, d_ratio_2 = gamma_ratio(2.0 * k, 2.0 * c)

    w_z, w_c, b, slope_b = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        w_z[i], w_c[i] = exp(log_w_z[i]), exp(log_w_c[i])
    for i in range(size):
        step, slope_b[i] = half_step(k[i])
        b[i] = step * (1 / math.sqrt(math.pi))

    out = np.empty((4, size))
    value, d_k, d_theta, d_delta = out[0], out[1], out[2], out[3]
    for i in range(size):
        sign, p_c = 2.0 * lower(w_z[i], ratio_z[i]) - 1.0, lower(w_c[i], ratio_c[i])
        slope_z, slope_c = slopes_z[i], slopes_c[i]
        d_p_z = w_z[i] * (d_ratio_z[i] + ratio_z[i] * slope_z)
        d_p_c = w_c[i] * (d_ratio_c[i] + ratio_c[i] * slope_c)
        whole, prefactor = 0.0 if ratio_2[i] < 0.0 else b[i], 2.0 * w_c[i] * w_c[i]
        d_pair = whole * slope_b[i]
        d_pair -= 2.0 * prefactor * (slope_c * ratio_2[i] + d_ratio_2[i])
        rest = 2.0 * (w_z[i] - p_c * w_c[i]) - (whole - prefactor * ratio_2[i])
        d_rest = 2.0 * (w_z[i] * slope_z - w_c[i] * (d_p_c + p_c * slope_c)) - d_pair
        d_shift = sign - p_c * p_c
        d_scale = rest - k[i] * d_shift
        score = theta[i] * (z[i] * sign - c[i] * p_c * p_c + d_scale)
        value[i] = 0.0 if score < 0.0 else score
        d_k[i] = theta[i] * (
            2.0 * ((z[i] - k[i]) * d_p_z + (k[i] - c[i]) * p_c * d_p_c) - d_shift + d_rest
        )
        d_theta[i], d_delta[i] = d_scale, d_shift
    return out


@kernel
def rounded_log_loss(parameters: Floats, y: Floats) -> Floats:
    """The log loss of a gauge that rounds to the resolution ``r``, in the parameters' fourth row.

    A wet reading stands for ``y ± r/2``, and the lowest reaches down to 0, so that the mass at 0
    stays the chance of a dry reading. A wet probability is divided by ``r``, as a density is.
    """
    size, k, theta, delta, r = y.size, parameters[0], parameters[1], parameters[2], parameters[3]
    top, bottom = np.empty(size), np.empty(size)
    for i in range(size):
        top[i] = 0.0 if y[i] == 0.0 else y[i] + 0.5 * r[i]
        bottom[i] = -delta[i] if y[i] == 0.0 else 0.0 if y[i] < 1.5 * r[i] else y[i] - 0.5 * r[i]
    remainders = _remainders(k)
    z_top, log_w_top, slope_top = _prefactor(parameters, remainders, top)
    z_low, log_w_low, slope_low = _prefactor(parameters, remainders, bottom)
    ratio_top, d_ratio_top = gamma_ratio(k, z_top)
    ratio_low, d_ratio_low = gamma_ratio(k, z_low)

    out, w_top, w_low, whole = np.empty((4, size)), np.empty(size), np.empty(size), np.empty(size)
    value, d_k, d_theta, d_delta = out[0], out[1], out[2], out[3]
    for i in range(size):
        # With both ends on one side the larger prefactor is taken out, so it may underflow.
        whole[i] = 1.0 if (ratio_top[i] < 0.0) & (ratio_low[i] > 0.0) else 0.0
        value[i] = 0.0 if whole[i] else max(log_w_top[i], log_w_low[i])
    for i in range(size):
        w_top[i], w_low[i] = exp(log_w_top[i] - value[i]), exp(log_w_low[i] - value[i])
    for i in range(size):
        mass = whole[i] + w_top[i] * ratio_top[i] - w_low[i] * ratio_low[i]
        value[i] = -log(mass / (1.0 if y[i] == 0.0 else r[i])) - value[i]
        w_top[i], w_low[i] = w_top[i] / mass, w_low[i] / mass
    for i in range(size):
        d_k[i] = w_low[i] * (d_ratio_low[i] + ratio_low[i] * slope_low[i])
        d_k[i] -= w_top[i] * (d_ratio_top[i] + ratio_top[i] * slope_top[i])
    for i in range(size):
        density_low = 0.0 if y[i] == 0.0 else w_low[i] / z_low[i]
        d_theta[i] = (w_top[i] - w_low[i]) / theta[i]
        d_delta[i] = (density_low - w_top[i] / z_top[i]) / theta[i]
    return out
