"""Branch-free ``log``, ``exp`` and gamma functions, good to about 1e-14 or better.

A call into libm stops LLVM from vectorising a loop. These are polynomials and selects, so a loop
over cases that uses them runs four or eight cases at a time, and one at a time on an older CPU.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayes_emos.kernels.compiler import inline

LIFT = 8.0  # Stirling's series is summed at k + LIFT, where it has converged

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.2250738585072014e-308
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

# Coefficients, highest power first.
_ATANH = tuple(2 / n for n in range(21, 1, -2))
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_BERNOULLI = {14: 7 / 6, 12: -691 / 2730, 10: 5 / 66, 8: -1 / 30, 6: 1 / 42, 4: -1 / 30, 2: 1 / 6}
_STIRLING = tuple(b / (n * (n - 1)) for n, b in _BERNOULLI.items())
_DIGAMMA = tuple(b / n for n, b in _BERNOULLI.items())
_HALF_STEP = tuple((2 ** (1 - n) - 2) * b / (n * (n - 1)) for n, b in _BERNOULLI.items())
_HALF_STEP_SLOPE = tuple((2 ** (1 - n) - 2) * b / n for n, b in _BERNOULLI.items())


@intrinsic
def _bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic
def _from_bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@intrinsic
def polynomial(_context: Any, _x: Any, coefficients: Any) -> Any:
    """Horner's rule, unrolled over a tuple of coefficients with the highest power first."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        x, terms = args
        total = builder.extract_value(terms, 0)
        for n in range(1, coefficients.count):
            product = builder.fmul(total, x, flags=("contract",))
            total = builder.fadd(product, builder.extract_value(terms, n), flags=("contract",))
        return total

    return types.float64(types.float64, coefficients), generate


@inline
def log(x: float) -> float:
    """``log x = e log 2 + 2 atanh((m-1)/(m+1))``, where ``x = m 2^e`` and ``m`` is near 1."""
    subnormal = x < _SMALLEST_NORMAL
    bits = _bits(x * 2.0**54 if subnormal else x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    m = _from_bits(bits - (exponent << 52))
    e = _from_bits(exponent + _ROUNDER_BITS) - (_ROUNDER + 54.0 if subnormal else _ROUNDER)
    s = (m - 1.0) / (m + 1.0)
    value = e * _LN2_HIGH + (s * (2.0 + s * s * polynomial(s * s, _ATANH)) + e * _LN2_LOW)
    value = value if x < np.inf else x
    value = value if x >= 0.0 else np.nan
    return -np.inf if x == 0.0 else value


@inline
def exp(x: float) -> float:
    """``exp x = 2^n exp(x - n log 2)``. Results below 1e-307 are flushed to zero."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    value = polynomial((x - n * _LN2_HIGH) - n * _LN2_LOW, _EXP)
    value *= _from_bits((_bits(rounded) + 1023) << 52)
    value = np.inf if x > 709.0 else value
    return 0.0 if x < -707.0 else value


@inline
def _rising(k: float) -> tuple[float, float]:
    """``k (k+1) ... (k+7)`` and its derivative."""
    q = k * (k + 7.0)
    low, high = q * (q + 6.0), (q + 10.0) * (q + 12.0)
    return low * high, ((2.0 * q + 6.0) * high + low * (2.0 * q + 22.0)) * (2.0 * k + 7.0)


@inline
def stirling(k: float) -> tuple[float, float]:
    """``k log u - u - log Γ(k)`` and ``ψ(k) - log u``, where ``u = k + LIFT``.

    These remainders stay small for a large ``k``, where ``log Γ`` itself would cancel.
    """
    product, d_product = _rising(k)
    reciprocal = 1.0 / ((k + LIFT) * product)
    r = reciprocal * product
    r4 = (r * r) * (r * r)
    remainder = log(product * r4 * r4 * math.sqrt(k + LIFT)) - r * polynomial(r * r, _STIRLING)
    digamma = -0.5 * r - r * r * polynomial(r * r, _DIGAMMA) - d_product * (k + LIFT) * reciprocal
    return remainder - _HALF_LOG_2PI, digamma


@inline
def half_step(k: float) -> tuple[float, float]:
    """``Γ(k + ½) / Γ(k)``, and the derivative of its logarithm."""
    top, d_top = _rising(k)
    bottom, d_bottom = _rising(k + 0.5)
    r = 1.0 / (k + LIFT)
    ratio = math.sqrt(k + LIFT) * exp(r * polynomial(r * r, _HALF_STEP)) * top / bottom
    slope = 0.5 * r - r * r * polynomial(r * r, _HALF_STEP_SLOPE)
    return ratio, slope + (d_top * bottom - d_bottom * top) / (top * bottom)
