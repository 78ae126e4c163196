"""The generalised extreme value distribution, censored at 0.

Each kernel takes the rows ``(location, scale, ξ)`` and a value per case. A loss returns its value
and its derivatives in those three. Throughout, ``z = (y - location)/scale``, ``u = 1 + ξz`` and
``t = u^(-1/ξ)``, so that ``F = exp(-t)``. Nothing here divides by ``ξ``, so nothing cancels near 0.
"""

import math

import numpy as np
from scipy.special import zeta

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import inline, kernel
from bayes_emos.kernels.elementary import exp, log, polynomial

_NEAR_ZERO = 0.03
_SERIES_UP_TO = 3.0
_FRACTION_DEPTH = 18
_SERIES = np.array([0.0, *((-1) ** (n + 1) / math.factorial(n) for n in range(1, 27))])
_LOG_2 = math.log(2)


def _with_slope(ascending: list[float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    descending = np.array(ascending[::-1])
    return tuple(descending.tolist()), tuple(np.polyder(descending).tolist())


def _reciprocal_gamma_series() -> list[float]:
    """The Taylor series of ``(1/Γ(1-ξ) - 1)/ξ``, from that of ``log Γ``."""
    zetas, series = [np.euler_gamma, *zeta(np.arange(2, 28))], [1.0]
    for n in range(1, 28):
        series.append(-sum(z * c for z, c in zip(zetas, series[::-1], strict=False)) / n)
    return series[1:]


_LOG1P_RATIO, _D_LOG1P_RATIO = _with_slope([(-1) ** n / (n + 1) for n in range(12)])
_EXPM1_RATIO, _D_EXPM1_RATIO = _with_slope([1 / math.factorial(n + 1) for n in range(17)])
_RGAMMA, _D_RGAMMA = _with_slope(_reciprocal_gamma_series())


@inline
def _standard_mean(xi: float) -> tuple[float, float]:
    """``(Γ(1-ξ) - 1)/ξ`` and its derivative."""
    h = polynomial(xi, _RGAMMA)
    gamma = 1.0 / (1.0 + xi * h)
    return -h * gamma, (h * h - polynomial(xi, _D_RGAMMA)) * gamma * gamma


@inline
def _one_minus_exp(t: float) -> float:
    return t * polynomial(-t, _EXPM1_RATIO) if t < 0.5 else 1.0 - exp(-t)


@kernel
def _standardised(parameters: Floats, y: Floats) -> Floats:
    """The rows ``z``, ``u``, ``t``, ``log t`` and ``∂ log t/∂ξ``. Off the support ``u`` is 0."""
    location, scale, xi = parameters[0], parameters[1], parameters[2]
    out = np.empty((5, y.size))
    z, u, t, log_t, slope = out[0], out[1], out[2], out[3], out[4]
    for i in range(y.size):
        z[i] = (y[i] - location[i]) / scale[i]
        u[i] = 0.0 if xi[i] * z[i] < -1.0 else 1.0 + xi[i] * z[i]
    for i in range(y.size):
        x = xi[i] * z[i]
        small, reciprocal = abs(x) < _NEAR_ZERO, 1.0 / (x * u[i])
        ratio = polynomial(x, _LOG1P_RATIO) if small else log(u[i]) * u[i] * reciprocal
        d_ratio = polynomial(x, _D_LOG1P_RATIO) if small else (1.0 - ratio * u[i]) * reciprocal
        log_t[i] = -z[i] * (np.inf if u[i] == 0.0 else ratio)
        slope[i] = 0.0 if u[i] == 0.0 else -z[i] * z[i] * d_ratio
    for i in range(y.size):
        t[i] = exp(log_t[i])
    return out


@kernel
def _stop_loss(standard: Floats, xi: Floats, power: float) -> tuple[Floats, Floats, Floats]:
    """``∫ 1 - F^power`` from ``z`` up, its derivative in ``ξ``, and ``F^power``; power 1 or 2.

    With ``s = power · t``, a small ``s`` gives ``u Σ -(-s)^n / (n! (n-ξ))``. A large one gives the
    mean, less ``z``, plus the continued fraction of ``Γ(-ξ, s)``.
    """
    z, u, t, slope, size = standard[0], standard[1], standard[2], standard[4], xi.size
    s, series, d_series = np.empty(size), np.zeros(size), np.zeros(size)
    top, d_top, bottom, d_bottom = np.empty(size), np.ones(size), np.ones(size), np.zeros(size)
    for i in range(size):
        s[i] = 1e3 if t[i] > 1e3 else power * t[i]
        top[i] = s[i] + xi[i] + (2 * _FRACTION_DEPTH + 1)
    for n in range(_SERIES.size - 1, 0, -2):
        for i in range(size):
            high, low = n - xi[i], (n - 1) - xi[i]
            shared = 1.0 / (high * low)
            first, second = _SERIES[n] * low * shared, _SERIES[n - 1] * high * shared
            series[i] = ((series[i] + first) * s[i] + second) * s[i]
            d_series[i] = (
                (d_series[i] + first * low * shared) * s[i] + second * high * shared
            ) * s[i]
    for n in range(_FRACTION_DEPTH, 0, -1):
        for i in range(size):
            b, c, old, d_old = s[i] + xi[i] + (2 * n - 1), n * (n + xi[i]), top[i], d_top[i]
            d_top[i] = b * d_old + old - c * d_bottom[i] - n * bottom[i]
            top[i] = b * old - c * bottom[i]
            bottom[i], d_bottom[i] = old, d_old

    value, d_xi, cdf = np.empty(size), np.empty(size), np.empty(size)
    log_power = _LOG_2 * (power - 1.0)
    for i in range(size):
        mean, d_mean = _standard_mean(xi[i])
        lift = log_power * polynomial(log_power * xi[i], _EXPM1_RATIO)  # (power^ξ - 1)/ξ
        d_lift = log_power * log_power * polynomial(log_power * xi[i], _D_EXPM1_RATIO)
        stretch = 1.0 + xi[i] * lift
        value[i] = stretch * mean + lift - z[i]
        d_xi[i] = stretch * (log_power * mean + d_mean) + d_lift
        cdf[i] = exp(-s[i])
    for i in range(size):
        small, fraction = s[i] < _SERIES_UP_TO, bottom[i] / top[i]
        d_fraction = (d_bottom[i] - fraction * d_top[i]) / top[i]
        ratio = series[i] if small else cdf[i] * fraction
        d_ratio = d_series[i] if small else cdf[i] * d_fraction
        d_ratio += ((1.0 if small else 0.0) - cdf[i] + xi[i] * ratio) * slope[i]
        value[i] = (0.0 if small else value[i]) + u[i] * ratio
        d_xi[i] = (0.0 if small else d_xi[i]) + z[i] * ratio + u[i] * d_ratio
    return value, d_xi, cdf


@kernel
def mean(parameters: Floats, zeros: Floats) -> Floats:
    """One row: the mean after censoring."""
    above, _, _ = _stop_loss(_standardised(parameters, zeros), parameters[2], 1.0)
    return (parameters[1] * above).reshape(1, -1)


@kernel
def probabilities(parameters: Floats, y: Floats) -> Floats:
    """Rows ``P(Y ≤ y)``, ``P(Y > y)`` and the density of the wet part, for ``y ≥ 0``."""
    standard, scale, out = _standardised(parameters, y), parameters[1], np.empty((3, y.size))
    u, t, cdf, exceedance, density = standard[1], standard[2], out[0], out[1], out[2]
    for i in range(y.size):
        cdf[i], exceedance[i] = exp(-t[i]), _one_minus_exp(t[i])
    for i in range(y.size):
        density[i] = 0.0 if u[i] * cdf[i] == 0.0 else t[i] * cdf[i] / (u[i] * scale[i])
    return out


@kernel
def log_loss(parameters: Floats, y: Floats) -> Floats:
    """``t`` at ``y = 0``, and ``log scale - (1+ξ) log t + t`` above; infinite off the support."""
    standard, scale, xi = _standardised(parameters, y), parameters[1], parameters[2]
    z, u, t, log_t, slope = standard[0], standard[1], standard[2], standard[3], standard[4]
    out = np.empty((4, y.size))
    value, d_location, d_scale, d_xi = out[0], out[1], out[2], out[3]
    for i in range(y.size):
        wet = np.inf if u[i] == 0.0 else log(scale[i]) - (1.0 + xi[i]) * log_t[i] + t[i]
        value[i] = t[i] if y[i] == 0.0 else wet
    for i in range(y.size):
        wet = 0.0 if y[i] == 0.0 else 1.0
        d_log_t = 0.0 if u[i] == 0.0 else t[i] - wet * (1.0 + xi[i])
        d_location[i] = 0.0 if u[i] == 0.0 else d_log_t / (u[i] * scale[i])
        d_scale[i] = wet / scale[i] + z[i] * d_location[i]
        d_xi[i] = 0.0 if u[i] == 0.0 else d_log_t * slope[i] - wet * log_t[i]
    return out


@kernel
def crps(parameters: Floats, y: Floats) -> Floats:
    """``y + scale · (2 ∫ 1 - F from z(y) up - ∫ 1 - F² from z(0) up)``."""
    scale, xi = parameters[1], parameters[2]
    at_y, at_zero = _standardised(parameters, y), _standardised(parameters, np.zeros(y.size))
    above, d_above, cdf = _stop_loss(at_y, xi, 1.0)
    pair, d_pair, both_dry = _stop_loss(at_zero, xi, 2.0)
    out = np.empty((4, y.size))
    value, d_location, d_scale, d_xi = out[0], out[1], out[2], out[3]
    for i in range(y.size):
        excess = 2.0 * above[i] - pair[i]
        pull_y = 2.0 * (1.0 - cdf[i])
        pull_zero = 1.0 - both_dry[i]
        score = y[i] + scale[i] * excess
        value[i] = 0.0 if score < 0.0 else score
        d_location[i] = pull_y - pull_zero
        d_scale[i] = excess + pull_y * at_y[0, i] - pull_zero * at_zero[0, i]
        d_xi[i] = scale[i] * (2.0 * d_above[i] - d_pair[i])
    return out


@kernel
def with_location(parameters: Floats) -> Floats:
    """The rows ``(location, scale, ξ)``, from ``(mean before censoring, scale, ξ)``."""
    out = parameters.copy()
    location, scale, xi = out[0], parameters[1], parameters[2]
    for i in range(xi.size):
        location[i] -= scale[i] * _standard_mean(xi[i])[0]
    return out


@kernel
def _at_fixed_mean(parameters: Floats, loss: Floats) -> Floats:
    """Turn a loss's derivatives at a fixed location into those at a fixed mean."""
    scale, xi, d_location, d_scale, d_xi = parameters[1], parameters[2], loss[1], loss[2], loss[3]
    for i in range(xi.size):
        offset, d_offset = _standard_mean(xi[i])
        d_scale[i] -= d_location[i] * offset
        d_xi[i] -= d_location[i] * scale[i] * d_offset
    return loss


@kernel
def log_loss_by_mean(parameters: Floats, y: Floats) -> Floats:
    """:func:`log_loss` with the mean in place of the location."""
    return _at_fixed_mean(parameters, log_loss(with_location(parameters), y))


@kernel
def crps_by_mean(parameters: Floats, y: Floats) -> Floats:
    """:func:`crps` with the mean in place of the location."""
    return _at_fixed_mean(parameters, crps(with_location(parameters), y))
