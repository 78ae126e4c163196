"""Minus the log posterior in unconstrained coordinates, with its gradient and its curvature."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from bayes_emos.arrays import Floats, Mask
from bayes_emos.design.curvature import Curvature
from bayes_emos.design.objective import Objective
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.geometry import unconstrained
from bayes_emos.engines.sums import Summed, loss_and_gradient, loss_curvature
from bayes_emos.kernels.posterior import NO_PARENT, PriorArrays, Transform, add_log_prior, constrain

MOST_COUPLED_EFFECTS = 1000
_STEP = 1e-5


@dataclass(frozen=True)
class UnconstrainedPosterior:
    """A position ``x`` stands for ``scale · softplus(x)``, or the like for other ranges.

    The widths of hierarchical priors have no useful mode, so they count as fixed here: the
    gradient in them is 0, and the curvature 1.
    """

    objective: Objective
    summed: Summed
    scale: Floats
    learning_rate: float

    @cached_property
    def _transform(self) -> Transform:
        size = self.scale.size
        limits = self.objective.coefficients.limits
        return Transform(
            self.scale, np.zeros(size), np.ones(size), np.empty((0, 0)), limits, np.zeros(size)
        )

    @cached_property
    def is_width(self) -> Mask:
        """The parents of coefficients that may take any sign."""
        coefficients = self.objective.coefficients
        parents = coefficients.prior_arrays.parents[np.isinf(coefficients.limits[:, 0])]
        return np.isin(np.arange(coefficients.size), parents)

    def _constrained(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        return constrain(self._transform, self.objective.coefficients.prior_arrays.parents, x)

    def values(self, x: Floats) -> Floats:
        """The coefficients at a position, or at each row of them."""
        if x.ndim == 1:
            return self._constrained(x)[0]
        return np.array([self._constrained(row)[0] for row in np.ascontiguousarray(x)])

    def jacobian(self, x: Floats) -> Floats:
        """The derivative of each coefficient in its coordinate."""
        return self._constrained(x)[1]

    def position(self, values: Floats) -> Floats:
        """The inverse of :meth:`values`."""
        return unconstrained(self.objective.coefficients.limits, values, self.scale)

    def rescaled(self, scale: Floats) -> Self:
        """The same posterior with other softplus scales."""
        return replace(self, scale=scale)

    def _with_prior(self, x: Floats, loss: float, loss_gradient: Floats) -> tuple[float, Floats]:
        """``x`` may be a whole position, or its shared coordinates alone."""
        prior, transform = self.objective.coefficients.prior_arrays, self._transform
        if x.size < self.scale.size:
            prior = self._shared_prior
        values, jacobian, d_log_jacobian = constrain(transform, prior.parents, x)
        gradient = -loss_gradient
        log_prior = add_log_prior(prior, values, gradient)
        with np.errstate(divide="ignore", invalid="ignore"):
            value, slope = loss - log_prior - np.log(jacobian).sum(), -gradient * jacobian
            return value, np.where(self.is_width[: x.size], 0.0, slope - d_log_jacobian)

    @cached_property
    def _shared_prior(self) -> PriorArrays:
        prior = self.objective.coefficients.prior_arrays
        own = prior.pairs[0] < self.objective.coefficients.shared
        pairs = np.ascontiguousarray(prior.pairs[:, own])
        return prior._replace(pairs=pairs, precision=prior.precision[own])

    def _loss(self, x: Floats) -> Floats:
        return self.learning_rate * self.summed(partial(loss_and_gradient, self.values(x)))

    def at_rows(self, positions: Floats) -> tuple[Floats, Floats]:
        """The value, with the Jacobian, and the gradient at each row, all in one sum."""
        totals = zip(np.ascontiguousarray(positions), self._loss(positions), strict=True)
        values, gradients = zip(*(self._with_prior(x, t[0], t[1:]) for x, t in totals), strict=True)
        return np.array(values), np.array(gradients)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The same at one position."""
        total = self._loss(x)
        return self._with_prior(x, total[0], total[1:])

    def prior_gradient(self, x: Floats) -> Floats:
        """The gradient without that of the loss."""
        return self._with_prior(x, 0.0, np.zeros(x.size))[1]

    def loss_curvature(self, x: Floats, *, exact: bool) -> Curvature:
        """That of the loss in the coefficients, carried over to the coordinates."""
        total = self.summed(partial(loss_curvature, self.values(x), exact=exact))
        return total.scaled(self.jacobian(x) * self.learning_rate**0.5)

    def prior_curvature(self, x: Floats, *, exact: bool) -> Curvature:
        """The rest: the prior's, the Jacobian's, and if ``exact`` that of the transform itself."""
        coefficients, values = self.objective.coefficients, self.values(x)
        prior, shared = coefficients.prior_arrays, coefficients.shared
        slope = self._loss(x)[1 : shared + 1] if exact else np.zeros(shared)
        border = np.zeros((x.size, shared))
        for i in range(shared):
            step = _STEP * (np.arange(shared) == i)
            up, down = (self._with_prior(x[:shared] + h, 0.0, slope)[1] for h in (step, -step))
            border[:shared, i] = (
                np.arange(shared) == i if self.is_width[i] else (up - down) / (2 * _STEP)
            )
        border[:shared][self.is_width[:shared]] = np.eye(shared)[self.is_width[:shared]]
        # Random effects have normal priors, whose curvature needs no differences.
        widths = np.where(prior.parents == NO_PARENT, 1.0, values[prior.parents])
        factors = sparse.diags_array((self.scale / widths)[shared:])
        precision = coefficients.normal_precision[shared:, shared:]
        if precision.shape[0] > MOST_COUPLED_EFFECTS:
            # The factors of a large field fill in. Its mean stays exact without the couplings, and
            # the stations' draws are then independent given the rest.
            precision = sparse.diags_array(precision.diagonal())
        return Curvature(border, factors @ precision @ factors)

    def gaussian(self, precision: Curvature) -> Gaussian:
        """The normal distribution of this precision, within the constraints."""
        coefficients = self.objective.coefficients
        centred = [variable for variable in coefficients if variable.centred]
        constraints = np.zeros((len(centred), coefficients.size))
        for row, variable in zip(constraints, centred, strict=True):
            row[coefficients.slices[variable.name]][: variable.centred] = 1.0
        return Gaussian(precision, constraints * self.scale)

    def approximation(self, x: Floats, *, exact: bool, loss: Curvature | None = None) -> Gaussian:
        """The normal distribution with the curvature at ``x``; that of the ``loss`` may be given.

        Where the exact curvature is not positive, its stand-in takes its place.
        """
        loss = loss or self.loss_curvature(x, exact=exact)
        with suppress(np.linalg.LinAlgError):
            gaussian = self.gaussian(loss + self.prior_curvature(x, exact=exact))
            if gaussian.is_definite or not exact:
                return gaussian
        if not exact:
            raise FloatingPointError("The curvature of the posterior is not finite.")
        return self.approximation(x, exact=False)
