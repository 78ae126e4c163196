"""Priors as plain data. Names and arguments are PyMC's. Each is cut to its coefficient's range."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.errors import InputError

__all__ = ["Exponential", "Gamma", "HalfNormal", "LogNormal", "Normal", "Prior", "TruncatedNormal"]


class Prior(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag=True, tag_field="distribution"
):
    """The base of all priors. Give them to a model, as ``priors={"delta": …}``.

    Each log density is linear in ``log x``, ``log² x``, ``x`` and ``x²``.

    Examples
    --------
    >>> isinstance(be.priors.Gamma(2, 3), be.priors.Prior)
    True
    """

    _any_sign: ClassVar[tuple[str, ...]] = ("mu",)

    def __post_init__(self) -> None:
        for name, value in msgspec.structs.asdict(self).items():
            kind = "finite" if name in self._any_sign else "positive"
            if not math.isfinite(value) or (kind == "positive" and value <= 0):
                raise InputError(f"{type(self).__name__} needs a {kind} {name}, not {value}")

    @abstractmethod
    def factors(self) -> tuple[float, float, float, float]:
        """Give the log density, up to a constant.

        Returns
        -------
        tuple of float
            The factors of ``log x``, ``log² x``, ``x`` and ``x²``.

        Examples
        --------
        >>> be.priors.Gamma(2.0, 3.0).factors()
        (1.0, 0.0, -3.0, 0.0)
        """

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
        """Give the log density.

        Parameters
        ----------
        x
            Values within the limits.
        limits
            The range that the prior is cut to, and normalised within.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> be.priors.Exponential(1.0).log_density(np.array([1.0, 2.0]))
        array([-1., -2.])
        """
        log_density, _, (least, most) = self._cut_to(limits)
        return log_density(x) - np.log(most - least)

    def draw(self, size: int, limits: tuple[float, float], rng: np.random.Generator) -> Floats:
        """Draw random values.

        Parameters
        ----------
        size
            How many.
        limits
            The range that the prior is cut to.
        rng
            A NumPy generator.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> values = be.priors.Normal(0, 5).draw(100, (-1, 1), np.random.default_rng(0))
        >>> print(np.abs(values).max() < 1)
        True
        """
        _, inverse, (least, most) = self._cut_to(limits)
        return inverse(rng.uniform(least, most, size))


class HalfNormal(Prior, frozen=True):
    """A half-normal prior, ``∝ exp(-x² / 2σ²)`` for ``x ≥ 0``.

    Parameters
    ----------
    sigma
        The scale σ.

    Examples
    --------
    >>> model = be.CSG(priors={"a[CTR]": be.priors.HalfNormal(sigma=0.5)})
    """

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
    """A normal prior, for a coefficient that may be negative.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation.

    Examples
    --------
    >>> model = be.GEV(priors={"xi": be.priors.Normal(mu=0.2, sigma=0.1)})
    """


class TruncatedNormal(_Gaussian, frozen=True):
    """A normal prior, cut off at 0.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation before the cut.

    Examples
    --------
    >>> model = be.CSG(priors={"a0": be.priors.TruncatedNormal(mu=1, sigma=0.5)})
    """


class Exponential(Prior, frozen=True):
    """An exponential prior, ``∝ exp(-lam x)``.

    Parameters
    ----------
    lam
        The rate: one over the mean.

    Examples
    --------
    >>> model = be.CSG(priors={"b0": be.priors.Exponential(lam=0.5)})
    """

    lam: float

    def factors(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, -self.lam, 0.0

    def _uncut(self, stats: Any) -> Any:
        return stats.expon(scale=1 / self.lam)


class Gamma(Prior, frozen=True):
    """A gamma prior, ``∝ x^(alpha - 1) exp(-beta x)``.

    Parameters
    ----------
    alpha, beta
        The shape and the rate.

    Examples
    --------
    >>> model = be.CSG(priors={"delta": be.priors.Gamma(alpha=2, beta=3)})
    """

    alpha: float
    beta: float

    def factors(self) -> tuple[float, float, float, float]:
        return self.alpha - 1, 0.0, -self.beta, 0.0

    def _uncut(self, stats: Any) -> Any:
        return stats.gamma(self.alpha, scale=1 / self.beta)


class LogNormal(Prior, frozen=True):
    """A log-normal prior.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of ``log x``.

    Examples
    --------
    >>> model = be.CSG(priors={"b1": be.priors.LogNormal(mu=0, sigma=1)})
    """

    mu: float
    sigma: float

    def factors(self) -> tuple[float, float, float, float]:
        return self.mu / self.sigma**2 - 1, -0.5 / self.sigma**2, 0.0, 0.0

    def _uncut(self, stats: Any) -> Any:
        return stats.lognorm(self.sigma, scale=math.exp(self.mu))


def standard_deviation(prior: Prior) -> float:
    """That of the prior before it is cut to any range."""
    from scipy import stats

    return float(prior._uncut(stats).std())


AnyPrior = Normal | HalfNormal | TruncatedNormal | Exponential | Gamma | LogNormal
