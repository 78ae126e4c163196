"""The regularised incomplete gamma function and its derivative in the shape.

With ``w = x^k e^(-x) / Γ(k)``, both expansions give a ratio ``R`` to that one prefactor:

    P(k, x) = w R          R > 0, from the power series
    P(k, x) = 1 + w R      R < 0, from the continued fraction, in the upper tail

Near the centre of a gamma with a large shape both need about ``√k`` terms, so there ``R`` comes
from quadrature. Callers keep ``w`` as a logarithm where it would underflow, and share it.
"""

import math

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.kernels.compiler import inline, kernel
from bayes_emos.kernels.elementary import exp, polynomial

_TOLERANCE = 1e-15
_SERIES_STEPS = 16
_FRACTION_STEPS = 8
_MOST_STEPS = 10_000
_LARGE_SHAPE = 200.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_EXP_REMAINDER = tuple(1 / math.factorial(n) for n in range(18, 1, -1))  # (e^s - 1 - s) / s²


@inline
def lower(w: float, ratio: float) -> float:
    """``P(k, x)``."""
    return w * ratio + (1.0 if ratio < 0.0 else 0.0)


@inline
def upper(w: float, ratio: float) -> float:
    """``Q(k, x)``, with its relative accuracy kept in the tail."""
    return (0.0 if ratio < 0.0 else 1.0) - w * ratio


@inline
def _in_upper_tail(k: float, x: float) -> bool:
    # Late enough that the fraction is short, early enough that 1 - P keeps its digits.
    excess = x - k - 4.0
    return (excess > 0.0) & (excess * excess > 4.0 * k)


@inline
def _series_steps(
    a: float, x: float, term: float, d_term: float, total: float, d_total: float
) -> tuple[float, float, float, float]:
    """Add the next terms, ``term · x^n / ((a+1) ... (a+n))``, at the price of one division."""
    top, d_top, bottom, d_bottom, power = 0.0, 0.0, 1.0, 0.0, 1.0
    for _ in range(_SERIES_STEPS):
        a += 1.0
        power *= x
        d_top = d_top * a + top
        top = top * a + power
        d_bottom = d_bottom * a + bottom
        bottom *= a
    reciprocal = 1.0 / bottom
    d_term = (d_term - term * (d_bottom * reciprocal)) * reciprocal
    term *= reciprocal
    return term * power, d_term * power, total + term * top, d_total + d_term * top + term * d_top


@kernel
def _continue_series(k: Floats, x: Floats, out: Floats, cases: np.ndarray) -> None:
    """Finish the series of ``cases``, which drop out of the working arrays as they converge."""
    count = cases.size
    work = np.empty((6, count))
    a, at, total, d_total, term, d_term = work[0], work[1], work[2], work[3], work[4], work[5]
    for j in range(count):
        i = cases[j]
        a[j], at[j] = k[i], x[i]
        total[j], d_total[j], term[j], d_term[j] = out[0, i], out[1, i], out[2, i], out[3, i]
    done = _SERIES_STEPS
    while count and done < _MOST_STEPS:
        for j in range(count):
            term[j], d_term[j], total[j], d_total[j] = _series_steps(
                a[j] + done, at[j], term[j], d_term[j], total[j], d_total[j]
            )
        done += _SERIES_STEPS
        kept = np.uint64(0)
        for j in range(count):
            i = cases[j]
            out[0, i], out[1, i] = total[j], d_total[j]
            unfinished = term[j] * at[j] > _TOLERANCE * total[j] * (a[j] + done - at[j])
            cases[kept], a[kept], at[kept] = i, a[j], at[j]
            total[kept], d_total[kept] = total[j], d_total[j]
            term[kept], d_term[kept] = term[j], d_term[j]
            kept += np.uint64(unfinished)
        count = int(np.int64(kept))


@kernel
def _fraction(k: Floats, x: Floats, out: Floats, cases: np.ndarray) -> None:
    """``-R = 1 / (x+1-k + 1(k-1) / (x+3-k + 2(k-2) / ...))``, evaluated from the inside out.

    The depth doubles for the cases whose last level still mattered.
    """
    count, depth = cases.size, 3 * _FRACTION_STEPS
    work = np.empty((5, count))
    a, gap, tail, d_tail, reach = work[0], work[1], work[2], work[3], work[4]
    while count and depth < _MOST_STEPS:
        for j in range(count):
            a[j], gap[j] = k[cases[j]], min(x[cases[j]], 1e30) - k[cases[j]]
            tail[j], d_tail[j], reach[j] = gap[j] + 2.0 * depth + 1.0, -1.0, 1.0
        for start in range(depth, 0, -_FRACTION_STEPS):
            for j in range(count):
                top, d_top, bottom, d_bottom, product = tail[j], d_tail[j], 1.0, 0.0, 1.0
                for step in range(_FRACTION_STEPS):
                    n = float(start - step)
                    b, c = gap[j] + 2.0 * n - 1.0, n * (a[j] - n)
                    d_top, d_bottom = b * d_top - top + c * d_bottom + n * bottom, d_top
                    top, bottom = b * top + c * bottom, top
                    # A whole k ends the fraction but not its derivative, hence the added n.
                    product *= abs(c) + n
                reciprocal = 1.0 / bottom
                tail[j] = top * reciprocal
                d_tail[j] = (d_top - tail[j] * d_bottom) * reciprocal
                reach[j] *= product * reciprocal * reciprocal
        kept = 0
        for j in range(count):
            i = cases[j]
            out[0, i] = -1.0 / tail[j]
            out[1, i] = d_tail[j] * out[0, i] * out[0, i]
            cases[kept] = i
            kept += reach[j] > 100.0 * _TOLERANCE
        count, depth = kept, 2 * depth


@kernel
def _quadrature(k: Floats, x: Floats, out: Floats, cases: np.ndarray) -> None:
    """``R = -∫ exp(ks - x(e^s - 1)) ds``, from 0 outwards on the side where the integrand falls."""
    values = np.empty(_NODES.size)
    for i in cases:
        gap = x[i] - k[i]
        half = math.copysign(45.0 / (abs(gap) + math.sqrt(gap * gap + 90.0 * x[i])), gap)
        for n in range(_NODES.size):
            s = half * (_NODES[n] + 1.0)
            values[n] = _WEIGHTS[n] * exp(-s * (gap + x[i] * s * polynomial(s, _EXP_REMAINDER)))
        total = moment = 0.0
        for n in range(_NODES.size):
            total += values[n]
            moment += values[n] * (_NODES[n] + 1.0)
        out[0, i], out[1, i] = -half * total, -half * half * moment


@kernel
def gamma_ratio(k: Floats, x: Floats) -> tuple[Floats, Floats]:
    """``R`` and ``∂R/∂k`` for each pair of ``k > 0`` and ``x ≥ 0``."""
    size = k.size
    out = np.empty((4, size))
    total, d_total, term, d_term = out[0], out[1], out[2], out[3]
    # One vectorised pass settles most cases. The others are gathered, so that they fill vectors.
    route = np.empty(size, np.int64)
    for i in range(size):
        first = 1.0 / k[i]
        last, d_term[i], summed, d_total[i] = _series_steps(
            k[i], x[i], first, -first * first, first, -first * first
        )
        term[i], total[i] = last, summed
        unfinished = last * x[i] > _TOLERANCE * summed * (k[i] + _SERIES_STEPS - x[i])
        central = (k[i] > _LARGE_SHAPE) & (x[i] > 0.6 * k[i]) & (x[i] < 2.0 * k[i])
        route[i] = 4 if central else 2 if _in_upper_tail(k[i], x[i]) else np.int64(unfinished)

    lists = np.empty((3, size), np.uint64)
    series, fraction, centre = lists[0], lists[1], lists[2]
    in_series = in_fraction = in_centre = np.uint64(0)
    for i in range(size):
        series[in_series] = fraction[in_fraction] = centre[in_centre] = i
        in_series += np.uint64(route[i] & 1)
        in_fraction += np.uint64((route[i] >> 1) & 1)
        in_centre += np.uint64(route[i] >> 2)
    if in_series:
        _continue_series(k, x, out, series[:in_series])
    if in_fraction:
        _fraction(k, x, out, fraction[:in_fraction])
    if in_centre:
        _quadrature(k, x, out, centre[:in_centre])
    return total, d_total
