"""Priors as plain data. Names and arguments are PyMC's. Each is cut to its coefficient's range."""

import math
from abc import abstractmethod
from typing import ClassVar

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

    def log_density(self, x: Floats) -> Floats:
        """Up to a constant."""
        on_log, on_log_squared, on_x, on_square = self.factors()
        log_x = np.log(x) if on_log or on_log_squared else 0.0
        return (on_log + on_log_squared * log_x) * log_x + (on_x + on_square * x) * x


class HalfNormal(Prior, frozen=True):
    """``∝ exp(-x² / 2σ²)``."""

    sigma: float

    def factors(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, 0.0, -0.5 / self.sigma**2


class _Gaussian(Prior, frozen=True):
    mu: float
    sigma: float

    def factors(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, self.mu / self.sigma**2, -0.5 / self.sigma**2


class Normal(_Gaussian, frozen=True):
    """For a coefficient that may be negative."""


class TruncatedNormal(_Gaussian, frozen=True):
    """A normal density, cut off at 0."""


class Exponential(Prior, frozen=True):
    """``∝ exp(-lam x)``."""

    lam: float

    def factors(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, -self.lam, 0.0


class Gamma(Prior, frozen=True):
    """Shape ``alpha`` and rate ``beta``."""

    alpha: float
    beta: float

    def factors(self) -> tuple[float, float, float, float]:
        return self.alpha - 1, 0.0, -self.beta, 0.0


class LogNormal(Prior, frozen=True):
    """``log x`` is normal with mean ``mu`` and standard deviation ``sigma``."""

    mu: float
    sigma: float

    def factors(self) -> tuple[float, float, float, float]:
        return self.mu / self.sigma**2 - 1, -0.5 / self.sigma**2, 0.0, 0.0


AnyPrior = Normal | HalfNormal | TruncatedNormal | Exponential | Gamma | LogNormal


def draw_from(
    prior: AnyPrior, limits: tuple[float, float], size: int, rng: np.random.Generator
) -> Floats:
    """Random values of ``prior``, cut to ``limits``."""
    from scipy import stats

    match prior:
        case HalfNormal(sigma):
            whole = stats.halfnorm(scale=sigma)
        case Normal(mu, sigma) | TruncatedNormal(mu, sigma):
            whole = stats.norm(mu, sigma)
        case Exponential(lam):
            whole = stats.expon(scale=1 / lam)
        case Gamma(alpha, beta):
            whole = stats.gamma(alpha, scale=1 / beta)
        case LogNormal(mu, sigma):
            whole = stats.lognorm(sigma, scale=math.exp(mu))
    return whole.isf(rng.uniform(whole.sf(limits[1]), whole.sf(limits[0]), size))
