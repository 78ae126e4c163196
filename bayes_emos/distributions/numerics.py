"""Quadrature and root finding for many cases at once, each to its own accuracy.

SciPy's elementwise solvers need several times the evaluations, and here each evaluation is a
pass over all posterior draws.
"""

from collections.abc import Callable

import numpy as np

from bayes_emos.arrays import Floats, Integers

type CaseFunction = Callable[[Floats, Integers], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# The highest Legendre coefficients of the sampled integrand show what the rule has missed.
_HIGHEST = np.polynomial.legendre.legvander(_NODES, 15)[:, -2:].T * _WEIGHTS * 15
_MOST_HALVINGS = 30
_MOST_PANELS = 256  # of a case at once: halving cannot smooth an integrand's rounding noise
_MOST_STEPS = 200


def integrate(function: CaseFunction, breaks: Floats, scale: Floats, tolerance: float) -> Floats:
    """``∫ function(x, case) dx`` over ``x ≥ 0``, to ``tolerance · scale`` on each panel.

    A panel that holds more than ``scale`` gets that relative accuracy.

    Adaptive Gauss-Legendre in ``t``, where ``x = scale (t / (1-t))³``: the cube spreads out the
    steep start of a precipitation CDF. ``breaks`` has a sorted row for each first cut.
    """
    root = np.cbrt(breaks / scale)
    edges = np.vstack([np.zeros_like(scale), root / (1 + root), np.ones_like(scale)])
    low, high = edges[:-1].ravel(), edges[1:].ravel()
    cases = np.tile(np.arange(scale.size), len(edges) - 1)
    total = np.where(np.isnan(scale), np.nan, 0.0)
    low, high, cases = (array[high > low] for array in (low, high, cases))
    for halvings_left in range(_MOST_HALVINGS, -1, -1):
        if not cases.size:
            break
        middle, half = (high + low) / 2, (high - low) / 2
        t = middle + half * _NODES[:, None]
        values = function(scale[cases] * (t / (1 - t)) ** 3, cases) * 3 * t**2 / (1 - t) ** 4 * half
        parts, errors = _WEIGHTS @ values, np.abs(_HIGHEST @ values).sum(axis=0)
        rough = (errors > tolerance * np.maximum(np.abs(parts), 1)) & (halvings_left > 0)
        rough &= np.bincount(cases)[cases] < _MOST_PANELS
        np.add.at(total, cases[~rough], parts[~rough])
        low, high = np.r_[low[rough], middle[rough]], np.r_[middle[rough], high[rough]]
        cases = np.tile(cases[rough], 2)
    return total * scale


def invert_cdf(probabilities: CaseFunction, level: Floats, guess: Floats) -> Floats:
    """The positive amounts at which the CDFs reach ``level``, by Halley's method in a bracket.

    ``probabilities(x, case)`` gives the CDF, the exceedance and the density. The density's slope
    comes from its last two values.
    """
    amount = guess.copy()
    low = np.zeros_like(guess)
    high = np.full_like(guess, np.inf)
    cases = np.arange(level.size)
    last_x, last_density = np.full((2, level.size), np.nan)
    for _ in range(_MOST_STEPS):
        if not cases.size:
            break
        x, target = amount[cases], level[cases]
        cdf, exceedance, density = probabilities(x, cases)
        excess = np.where(target < 0.5, cdf - target, (1 - target) - exceedance)
        low[cases] = np.where(excess < 0, x, low[cases])
        high[cases] = np.where(excess < 0, high[cases], x)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step, last_step = -excess / density, x - last_x[cases]
            change = 1 - last_density[cases] / density
            is_smooth = (np.abs(change) < 0.1) & (np.abs(step) < np.abs(last_step))
            newton = x + step - np.where(is_smooth, change * step**2 / (2 * last_step), 0.0)
            # Newton's error is the square of the step, and the slope takes off most of that.
            left = np.where(is_smooth, np.maximum(np.abs(change), np.abs(last_step) / x), 1.0)
            is_rough = (step / x) ** 2 * left > np.where(is_smooth, 1e-10, 1e-12)
        last_x[cases], last_density[cases] = x, density
        inside = (newton > 0) & (newton >= low[cases]) & (newton <= np.minimum(high[cases], 16 * x))
        amount[cases] = np.where(inside, newton, np.minimum((low + high)[cases] / 2, 16 * x))
        cases = cases[np.where(inside, is_rough, np.abs(amount[cases] - x) > 1e-13 * x)]
    return amount
