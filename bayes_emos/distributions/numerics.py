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
_MOST_STEPS = 200


def integrate(function: CaseFunction, breaks: Floats, scale: Floats, tolerance: float) -> Floats:
    """``∫ function(x, case) dx`` over ``x ≥ 0``, to ``tolerance · scale`` on each panel.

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
        rough = (np.abs(_HIGHEST @ values).sum(axis=0) > tolerance) & (halvings_left > 0)
        np.add.at(total, cases[~rough], (_WEIGHTS @ values)[~rough])
        low, high = np.r_[low[rough], middle[rough]], np.r_[middle[rough], high[rough]]
        cases = np.tile(cases[rough], 2)
    return total * scale


def invert_cdf(probabilities: CaseFunction, level: Floats, guess: Floats) -> Floats:
    """The positive amounts at which the CDFs reach ``level``, by Newton's method in a bracket.

    ``probabilities(x, case)`` gives the CDF, the exceedance and the density.
    """
    amount = guess.copy()
    low = np.zeros_like(guess)
    high = np.full_like(guess, np.inf)
    cases = np.arange(level.size)
    for _ in range(_MOST_STEPS):
        if not cases.size:
            break
        x, target = amount[cases], level[cases]
        cdf, exceedance, density = probabilities(x, cases)
        excess = np.where(target < 0.5, cdf - target, (1 - target) - exceedance)
        low[cases] = np.where(excess < 0, x, low[cases])
        high[cases] = np.where(excess < 0, high[cases], x)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            newton = x - excess / density
        inside = (newton > 0) & (newton >= low[cases]) & (newton <= np.minimum(high[cases], 16 * x))
        amount[cases] = np.where(inside, newton, np.minimum((low + high)[cases] / 2, 16 * x))
        # The error after a Newton step is the square of that step.
        cases = cases[np.abs(amount[cases] - x) > np.where(inside, 1e-6, 1e-13) * x]
    return amount
