"""Gamma BMA: a mixture with one component per member."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, logsumexp

from bayes_emos.arrays import Floats
from bayes_emos.distributions.mixture import Mixture
from bayes_emos.distributions.parametric import Parametric, apply_kernel
from bayes_emos.kernels import csg
from bayes_emos.kernels.compiler import Kernel

_MEMBERS = -2


@dataclass(frozen=True, repr=False, eq=False)
class BMADistribution(Parametric, Mixture):
    """A component is 0 with probability ``dry``, and else the cube of a ``Gamma(shape, scale)``.

    The last two axes of the parameters run over the members and the cases.
    """

    weight: Floats
    dry: Floats
    shape: Floats
    scale: Floats

    def mean(self) -> Floats:
        """From the gamma's third moment, ``θ³ k (k+1) (k+2)``."""
        cubes = self.scale**3 * self.shape * (self.shape + 1) * (self.shape + 2)
        return (self._wet * cubes).sum(axis=_MEMBERS)

    @property
    def breadth(self) -> int:
        return self.weight.shape[_MEMBERS]

    @property
    def _wet(self) -> Floats:
        return self.weight * (1 - self.dry)

    @property
    def _mass_at_zero(self) -> Floats:
        return (self.weight * self.dry).sum(axis=_MEMBERS)

    def _on_roots(self, kernel: Kernel, root: Floats, rows: int) -> Floats:
        return apply_kernel(kernel, [self.shape, self.scale, np.zeros(1)], root[..., None, :], rows)

    def outline(self) -> "BMADistribution":
        """One component with the same moments on the cube-root scale."""

        def wet_mean(values: Floats) -> Floats:
            return np.average(values, _MEMBERS, self._wet + 1e-300, keepdims=True)

        means = self.shape * self.scale
        mean = wet_mean(means)
        scale = wet_mean(means * self.scale + (means - mean) ** 2) / mean
        return BMADistribution(np.ones_like(mean), self._mass_at_zero[None], mean / scale, scale)

    def probabilities(self, y: Floats) -> Floats:
        if self.weight.ndim == 2 and len(self) > 1 and y.size * self.breadth > 2_000_000:
            return self._by_chunk(BMADistribution.probabilities, y)
        root = np.cbrt(y)
        cdf, exceedance, density = (self._wet * self._on_roots(csg.probabilities, root, 3)).sum(
            axis=_MEMBERS
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([self._mass_at_zero + cdf, exceedance, density / (3 * root**2)])

    def quantile(self, level: Floats) -> Floats:
        if self.breadth > 1:
            return super().quantile(level)
        with np.errstate(divide="ignore", invalid="ignore"):
            among_wet = (level - self.dry[0]) / (1 - self.dry[0])
        amount = (self.scale[0] * gammaincinv(self.shape[0], among_wet)) ** 3
        return np.where(level <= self.dry[0], 0.0, amount)

    def log_score(self, obs: Floats) -> Floats:
        """The density is per mm, so it carries the Jacobian ``y^(-2/3) / 3``."""
        root = np.cbrt(np.where(obs == 0, 1.0, obs))
        with np.errstate(divide="ignore"):
            terms = np.log(self._wet) - self._on_roots(csg.log_loss, root, 1)[0]
            wet = logsumexp(terms, axis=_MEMBERS) - np.log(3 * root**2)
            return -np.where(obs == 0, np.log(self._mass_at_zero), wet)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        passed = rng.random((size, 1, len(self))) > self.weight.cumsum(axis=0)[:-1]
        chosen = passed.sum(axis=1), np.arange(len(self))
        amounts = (self.scale[chosen] * rng.standard_gamma(self.shape[chosen])) ** 3
        return amounts * (rng.random(amounts.shape) >= self.dry[chosen])
