"""Priors as plain data. Names and arguments are PyMC's. Each is cut to its coefficient's range."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.errors import InputError


class Prior(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag=True, tag_field="distribution"
):
    """A density whose logarithm is linear in ``log x``, ``log² x``, ``x`` and ``x²``."""

    _any_sign: ClassVar[tuple[str, ...]] = ("mu",)

    def __post_init__(self) -> None:
        for name, value in msgspec.structs.asdict(self).items():
            kind = "finite" if name in self._any_sign else "positive"
            if not math.isfinite(value) or (kind == "positive" and value <= 0):
                raise InputError(f"{type(self).__name__} needs a {kind} {name}, not {value}")

    @abstractmethod
    def factors(self) -> tuple[float, float, float, float]:
        """The factors of those four terms."""

    @abstractmethod
    def _uncut(self, stats: Any) -> Any:
        """The same distribution from ``scipy.stats``, which is slow to import."""

    def _cut_to(self, limits: tuple[float, float]) -> tuple[Any, Any, Floats]:
        """SciPy's log density, an inverse tail probability, and that tail's at the limits."""
        from scipy import stats

        uncut = self._uncut(stats)
        if uncut.cdf(limits[1]) < 0.5:  # the tail that is small at the limits keeps its digits
            return uncut.logpdf, uncut.ppf, uncut.cdf(limits)
        return uncut.logpdf, uncut.isf, uncut.sf(limits[::-1])

    def log_density(self, x: Floats, limits: tuple[float, float] = (0.0, math.inf)) -> Floats:
        """The log density at ``x``, normalised within ``limits``."""
        log_density, _, (least, most) = self._cut_to(limits)
        return log_density(x) - np.log(most - least)

    def draw(self, size: int, limits: tuple[float, float], rng: np.random.Generator) -> Floats:
        """Random values within ``limits``."""
        _, inverse, (least, most) = self._cut_to(limits)
        return inverse(rng.uniform(least, most, size))


class HalfNormal(Prior, frozen=True):
    """``∝ exp(-x² / 2σ²)``."""

    sigma: float

    def factors(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, 0.0, -0.5 / self.sigma**2

    def _uncut(self, stats: Any) -> Any:
        return stats.halfnorm(scale=self.sigma)


class _Gaussian(Prior, frozen=True):
    mu: float
    sigma: float

    def factors(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, self.mu / self.sigma**2, -0.5 / self.sigma**2

    def _uncut(self, stats: Any) -> Any:
        return stats.norm(self.mu, self.sigma)


class Normal(_Gaussian, frozen=True):
    """For a coefficient that may be negative."""


class TruncatedNormal(_Gaussian, frozen=True):
    """A normal density, cut off at 0."""


class Exponential(Prior, frozen=True):
    """``∝ exp(-lam x)``."""

    lam: float

    def factors(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, -self.lam, 0.0

    def _uncut(self, stats: Any) -> Any:
        return stats.expon(scale=1 / self.lam)


class Gamma(Prior, frozen=True):
    """Shape ``alpha`` and rate ``beta``."""

    alpha: float
    beta: float

    def factors(self) -> tuple[float, float, float, float]:
        return self.alpha - 1, 0.0, -self.beta, 0.0

    def _uncut(self, stats: Any) -> Any:
        return stats.gamma(self.alpha, scale=1 / self.beta)


class LogNormal(Prior, frozen=True):
    """``log x`` is normal with mean ``mu`` and standard deviation ``sigma``."""

    mu: float
    sigma: float

    def factors(self) -> tuple[float, float, float, float]:
        return self.mu / self.sigma**2 - 1, -0.5 / self.sigma**2, 0.0, 0.0

    def _uncut(self, stats: Any) -> Any:
        return stats.lognorm(self.sigma, scale=math.exp(self.mu))


AnyPrior = Normal | HalfNormal | TruncatedNormal | Exponential | Gamma | LogNormal
