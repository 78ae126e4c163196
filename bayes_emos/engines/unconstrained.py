"""Minus the log posterior in unconstrained coordinates, with its gradient and its curvature."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.shared_weather import DATE_BLOCK, block_numbers
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.curvature import Curvature
from bayes_emos.design.objective import Objective
from bayes_emos.engines.cubature import Hands, rule_for, summed_curvature, summed_loss
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.geometry import unconstrained
from bayes_emos.engines.sparse_factor import Pattern
from bayes_emos.engines.sums import Summed, summing
from bayes_emos.execution.runner import Runner
from bayes_emos.kernels.posterior import NO_PARENT


class Evaluation(NamedTuple):
    """The function and its gradient at ``x``, or their means over some points around it.

    ``bend`` is what the coordinates' being curved adds to the Hessian's diagonal, for each bounded
    coefficient.
    """

    x: Floats
    value: float
    gradient: Floats
    bend: Floats

    @property
    def is_finite(self) -> bool:
        """False where some observation is impossible, as it can be under a GEV."""
        return bool(np.isfinite(self.value + self.gradient.sum()))


class _Mapped(NamedTuple):
    """The coefficients at some points. Of the bounded ones, the map's slope ``J`` and more."""

    values: Floats
    slopes: Floats  # of the shared coefficients
    log_slope: Floats
    d_log_slope: Floats
    d2_log_slope: Floats


def _of_first_hands(function: Callable[[Hands], Any], count: int, hands: Hands) -> Any:
    return function(hands.first(count))


@dataclass(frozen=True)
class UnconstrainedPosterior:
    """A coordinate ``x`` stands for a coefficient in its range.

    That is ``unit · x`` for one of any sign, ``unit · softplus(x)`` for a non-negative one, and a
    logistic function of ``x`` for one in an interval. The prior scale of a penalised block is
    ``exp(x)``. Those scales count as given here: the gradient in them is 0, and the curvature 1.
    """

    objective: Objective
    summed: Summed
    hands: int
    units: Floats
    learning_rate: float
    _patterns: list[Pattern] = field(default_factory=list)  # that of the first precision serves all

    @property
    def coefficients(self) -> Coefficients:
        """Those of the objective."""
        return self.objective.coefficients

    @cached_property
    def _bounded(self) -> Integers:
        is_bounded = np.isfinite(self.coefficients.limits[:, 0])
        return np.setdiff1d(np.flatnonzero(is_bounded), self.coefficients.scales)

    def _mapped(self, points: Floats) -> _Mapped:
        own, shared = self._bounded, self.coefficients.shared
        x, (low, high) = points[:, own], self.coefficients.limits[own].T
        is_interval, share = np.isfinite(high), expit(x)
        span = np.where(is_interval, high - low, self.units[own])
        values, scales = points * self.units, self.coefficients.scales
        values[:, scales] = np.exp(points[:, scales])
        values[:, own] = low + span * np.where(is_interval, share, -log_expit(-x))
        log_slope = np.log(span) + log_expit(x) + is_interval * log_expit(-x)
        slopes = np.tile(self.units[:shared], (len(points), 1))
        slopes[:, own] = np.exp(log_slope)
        ends = 1 + is_interval
        return _Mapped(values, slopes, log_slope, 1 - ends * share, -ends * share * (1 - share))

    def values(self, x: Floats) -> Floats:
        """The coefficients at a position, or at each row of them."""
        return self._mapped(np.atleast_2d(x)).values.reshape(x.shape)

    def slopes(self, x: Floats) -> Floats:
        """The derivative of each coefficient in its coordinate."""
        return np.r_[self._mapped(x[None]).slopes[0], self.units[self.coefficients.shared :]]

    def position(self, values: Floats) -> Floats:
        """The inverse of :meth:`values`."""
        x, scales = (
            unconstrained(self.coefficients.limits, values, self.units),
            self.coefficients.scales,
        )
        x[..., scales] = np.log(values[..., scales])
        return x

    def with_softplus_units(self, spreads: Floats) -> Self:
        """Give each non-negative coefficient its posterior spread as its unit.

        The bulk of the posterior is then linear in the coordinates, and so are its ridges. In
        logarithms they would be curved, and normal draws would leave them.
        """
        units = self.units.copy()
        units[self._bounded] = spreads[self._bounded]
        return replace(self, units=units)

    def on_a_sample(self, cases: int) -> Self:
        """A rough stand-in, from about so many cases at least, that each count for the others."""
        if 2 * (kept := -(-cases * self.hands // self.objective.case_count)) > self.hands:
            return self

        def summed(function: Callable[[Hands], Any]) -> Any:
            return self.summed(partial(_of_first_hands, function, kept))

        rate = self.learning_rate * self.hands / kept
        return replace(self, summed=summed, hands=kept, learning_rate=rate, _patterns=[])

    def _bounded_prior(self, values: Floats) -> tuple[Floats, Floats, Callable[[], Floats]]:
        """Minus the bounded coefficients' log prior by point, its gradient and a Hessian on call.

        Each has the log density ``f(r) - log p`` in its ratio ``r`` to its parent ``p``.
        """
        own, prior = self._bounded, self.coefficients.prior_arrays
        has_parent = prior.parents[own] != NO_PARENT
        is_parent = 1.0 * (prior.parents[own, None] == own)
        p = np.where(has_parent, values[:, prior.parents[own]], 1.0)
        r, (c0, c1, c2, c3) = values[:, own] / p, prior.factors[own].T
        positive = np.where((c0 != 0) | (c1 != 0), r, 1.0)
        log_r = np.log(positive)
        f = (c0 + c1 * log_r) * log_r + (c2 + c3 * r) * r
        df = (c0 + 2 * c1 * log_r) / positive + c2 + 2 * c3 * r

        def hessian() -> Floats:
            d2f = (2 * c1 - c0 - 2 * c1 * log_r) / positive**2 + 2 * c3
            across = ((d2f * r + df) / p**2)[:, :, None] * is_parent
            diagonal = -d2f / p**2 - ((d2f * r**2 + 2 * df * r + 1) / p**2) @ is_parent
            return across + across.mT + diagonal[:, :, None] * np.eye(own.size)

        return (np.log(p) - f).sum(axis=1), -df / p + ((df * r + 1) / p) @ is_parent, hessian

    def _per_scale(self, x: Floats) -> Floats:
        """What takes the coordinate of a coefficient of any sign to its ratio to its scale."""
        coefficients = self.coefficients
        log_scales = np.where(coefficients.is_penalised, x[coefficients.prior_arrays.parents], 0.0)
        return self.units / np.exp(log_scales)

    def _gaussian_prior(self, x: Floats) -> tuple[float, Floats]:
        """Minus the log prior of the coefficients of any sign, and its gradient."""
        coefficients, factors = self.coefficients, self._per_scale(x)
        linear = coefficients.prior_arrays.factors[:, 2] * np.isinf(coefficients.limits[:, 0])
        pull = coefficients.penalty @ (ratios := factors * x)
        return float(ratios @ (pull / 2 - linear)), factors * (pull - linear)

    def _weight(self, points: Floats) -> float:
        """That of the loss, summed over the hands at their points."""
        return self.learning_rate * min(self.hands / len(points), 1.0)

    def expected(self, x: Floats, offsets: Floats) -> Evaluation:
        """The mean over the points ``x + offsets``, up to a constant. The offsets sum to 0."""
        points, own, shared = x + offsets, self._bounded, self.coefficients.shared
        with np.errstate(all="ignore"):  # a line search may try anything
            at, weight = self._mapped(points), self._weight(points)
            loss = self.summed(partial(summed_loss, at.values))
            prior, d_prior, _ = self._bounded_prior(at.values)
            value, gradient = self._gaussian_prior(x)  # a quadratic's mean is that at the mean
            by_point = weight * loss.shared
            by_point[:, own] += d_prior / len(points)
            by_point *= at.slopes
            gradient[:shared] += by_point.sum(axis=0)
            gradient[shared:] += weight * loss.others * self.units[shared:]
            gradient[own] -= at.d_log_slope.mean(axis=0)
            bend = (by_point[:, own] * at.d_log_slope).sum(axis=0) - at.d2_log_slope.mean(axis=0)
            value += weight * loss.values.sum() + np.mean(prior - at.log_slope.sum(axis=1))
        return Evaluation(x, value, gradient, bend)

    def __call__(self, x: Floats) -> Evaluation:
        """The same at one position."""
        return self.expected(x, np.zeros((1, x.size)))

    def at_each(self, points: Floats) -> Floats:
        """The value alone, for all the cases at each of the points."""
        with np.errstate(all="ignore"):
            at = self._mapped(points)
            loss = self.summed(partial(summed_loss, at.values, all_hands=True)).values
            prior = self._bounded_prior(at.values)[0] + [self._gaussian_prior(x)[0] for x in points]
            return self.learning_rate * loss + prior - at.log_slope.sum(axis=1)

    def curvature(self, points: Floats, bend: Floats | None) -> Curvature:
        """The mean Hessian over the points, without the penalty.

        It is exact with the ``bend`` of an evaluation there. Without, the outer product of each
        case's gradient stands in for its Hessian: that is cheaper, and positive far from the mode.
        """
        at, own, scales = self._mapped(points), self._bounded, self.coefficients.scales
        values = self.objective.design.canonical(at.values)
        total = self.summed(partial(summed_curvature, values, at.slopes, exact=bend is not None))
        total *= self._weight(points)
        total.dense[np.ix_(own, own)] += self._bounded_curvature(at, bend)
        total.dense[scales, scales] = 1.0
        return total

    def _bounded_curvature(self, at: _Mapped, bend: Floats | None) -> Floats:
        """That of the bounded coefficients' prior; by default with the prior's own bend."""
        (_, gradient, hessian), slopes = self._bounded_prior(at.values), at.slopes[:, self._bounded]
        if bend is None:
            bend = np.mean(gradient * slopes * at.d_log_slope - at.d2_log_slope, axis=0)
        return np.mean(hessian() * slopes[:, :, None] * slopes[:, None], axis=0) + np.diag(bend)

    def prior_curvature_times(self, x: Floats, columns: Floats) -> Floats:
        """The product with the part of the Hessian at ``x`` that is not the loss's own."""
        own, product = self._bounded, self.penalty(x) @ columns
        product[own] += self._bounded_curvature(self._mapped(x[None]), self(x).bend) @ columns[own]
        return product

    def penalty(self, x: Floats) -> Any:
        """The sparse prior precision of the coefficients of any sign, for the scales in ``x``."""
        factors = self._per_scale(x)
        penalty = self.coefficients.penalty.copy()
        penalty.data *= factors.repeat(np.diff(penalty.indptr)) * factors[penalty.indices]
        return penalty

    def gaussian(self, x: Floats, curvature: Curvature) -> Gaussian:
        """The normal distribution whose precision is this curvature plus the penalty."""
        coefficients, penalty, shared = self.coefficients, self.penalty(x), self.coefficients.shared
        precision = curvature + Curvature(penalty[:, :shared].toarray(), penalty[shared:, shared:])
        if not self._patterns:
            self._patterns.append(Pattern.of(coefficients, precision.sparse))
        centred = [variable for variable in coefficients if variable.centred]
        constraints = np.zeros((len(centred), coefficients.size))
        for row, variable in zip(constraints, centred, strict=True):
            row[coefficients.slices[variable.name]][: variable.centred] = 1.0
        return Gaussian(precision, constraints * self.units, *self._patterns)


@contextmanager
def unconstrained_posterior(
    objective: Objective, runner: Runner, learning_rate: float
) -> Iterator[UnconstrainedPosterior]:
    """Its first units are so large that the softplus is nearly an exponential."""
    coefficients, hands = objective.coefficients, rule_for(objective).hands
    units = coefficients.step_scale * np.where(np.isinf(coefficients.limits[:, 0]), 1, 10)
    if objective.dependence == "dates" and objective.data.period:
        extras = objective.data.extras | {DATE_BLOCK: block_numbers(objective.data).astype(float)}
        objective = replace(objective, data=replace(objective.data, extras=extras))
    with summing(objective, runner, partial(Hands.dealt, count=hands)) as summed:
        yield UnconstrainedPosterior(objective, summed, hands, units, learning_rate)
