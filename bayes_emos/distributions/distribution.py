"""What every distribution can do."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.numerics import CaseFunction, integrate, invert_cdf

_TOLERANCE = 1e-6  # of an integral, relative to the typical wet amount


class Distribution(ABC):
    """A distribution of the amount, in mm, for each of several cases.

    A subclass gives ``__len__``, :meth:`take` and :meth:`probabilities`. All else follows from
    those by quadrature or root finding, and is overridden where there is a closed form.

    Arguments are not checked. Each is an array whose last axis has a value for every case, and a
    missing value gives NaN. :class:`bayes_emos.Forecast` adds the checks and the labels.
    """

    has_closed_form_crps: ClassVar[bool] = False

    @abstractmethod
    def __len__(self) -> int:
        """The number of cases."""

    @abstractmethod
    def take(self, cases: Integers) -> "Distribution":
        """The distributions of some cases, in that order."""

    @abstractmethod
    def probabilities(self, y: Floats) -> Floats:
        """``P(Y ≤ y)``, ``P(Y > y)`` and the density at ``y ≥ 0``, along a new first axis."""

    def p_dry(self) -> Floats:
        """The mass at 0."""
        return self.probabilities(np.zeros(len(self)))[0]

    def cdf_limits(self, y: Floats) -> Floats:
        """``P(Y < y)`` and ``P(Y ≤ y)``. As a rule they differ only at 0."""
        cdf = np.clip(self.probabilities(y)[0], 0.0, 1.0)
        return np.array([cdf * (y > 0), cdf])

    def mean(self) -> Floats:
        """``∫ P(Y > x) dx``."""
        return self.integral(lambda x, cases: self.take(cases).probabilities(x)[1])

    def quantile(self, level: Floats) -> Floats:
        """The least amount at which the CDF reaches the level."""
        p_dry = self.p_dry()
        amount = np.where(np.isnan(p_dry + level), np.nan, np.where(level < 1, 0.0, np.inf))
        is_wet = (level > p_dry) & (level < 1)
        wet, levels = np.nonzero(is_wet)[-1], level[is_wet]
        guess = self.take(wet).outline().rough_quantile(levels)
        amount[is_wet] = invert_cdf(lambda x, i: self.probabilities_of(wet[i], x), levels, guess)
        return amount

    def crps(self, obs: Floats) -> Floats:
        """``∫ (F(x) - 1{x ≥ obs})² dx``."""
        return self.crps_above(obs, 0.0)

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        """The same integral from ``threshold`` up."""
        if obs.ndim > 1:
            return np.array([self.crps_above(row, threshold) for row in obs])

        def brier(x: Floats, cases: Integers) -> Floats:
            cdf, exceedance, _ = self.take(cases).probabilities(x)
            return np.where(x < obs[cases], cdf, exceedance) ** 2

        return self.integral(brier, np.nan_to_num(obs), start=threshold) + 0 * obs

    def log_score(self, obs: Floats) -> Floats:
        """Minus the logarithm of the mass at 0, or of the density above it."""
        cdf, _, density = self.probabilities(obs)
        with np.errstate(divide="ignore"):
            return -np.log(np.where(obs == 0, cdf, density))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Independent random amounts, of shape ``(size, cases)``."""
        return self.quantile(rng.random((size, len(self))))

    def by_draw(self) -> "list[Distribution]":
        """The distribution under each posterior draw; for a point fit, just this one."""
        return [self]

    def integral(self, function: CaseFunction, *kinks: Floats, start: float = 0.0) -> Floats:
        """``∫ function(x, case) dx`` from ``start`` up, on panels placed where there is mass."""
        outline = self.outline()
        p_dry = np.minimum(outline.p_dry(), 1 - 1e-9)
        ends = outline.quantile(p_dry + (1 - p_dry) * np.array([[0.02], [0.98]]))
        scale = np.maximum(ends.mean(axis=0), 1e-12)
        breaks = np.maximum(np.sort(np.vstack([ends, *kinks]), axis=0) - start, 0.0)
        return integrate(lambda x, cases: function(x + start, cases), breaks, scale, _TOLERANCE)

    # The rest affects the speed and the memory, and no result.

    @property
    def breadth(self) -> int:
        """The number of components of a case, if this is a mixture."""
        return 1

    def probabilities_of(self, cases: Integers, y: Floats) -> Floats:
        """The :meth:`probabilities` of some of the cases."""
        return self.take(cases).probabilities(y)

    def outline(self) -> "Distribution":
        """A distribution near this one that is cheap to evaluate, to start searches from."""
        return self

    def rough_quantile(self, level: Floats) -> Floats:
        """A positive amount from which the search for a quantile starts."""
        if type(self).quantile is Distribution.quantile:  # there is no closed form to ask
            return np.ones(level.shape)
        return np.maximum(self.quantile(level), 1e-3 * self.mean() + 1e-12)
