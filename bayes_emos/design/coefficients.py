"""All variables of a model as one vector, and its prior."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from bayes_emos.arrays import Floats, Integers, Mask
from bayes_emos.errors import InputError
from bayes_emos.kernels.posterior import NO_PARENT, PriorArrays
from bayes_emos.terms.priors import AnyPrior, Normal
from bayes_emos.terms.variable import GaussianPrior, Variable


def _with_priors(variable: Variable, given: Mapping[str, AnyPrior]) -> Variable:
    """A prior given for a label comes first, then one given for the name, then the default."""
    chosen = [given.get(label, given.get(variable.name)) for label in variable.full_labels]
    if not any(chosen):
        return variable
    defaults = variable.priors
    if not (defaults or all(chosen)):
        raise InputError(f"{variable.name} has a joint prior. Replace it for {variable.name!r}.")
    for label, prior in zip(variable.full_labels, chosen, strict=True):
        if prior and variable.limits[0] < 0 and not isinstance(prior, Normal):
            raise InputError(f"{label} may be negative, so give it a Normal prior.")
        if variable.limits[0] >= 0 and isinstance(prior, Normal):
            raise InputError(f"{label} is never negative. Use TruncatedNormal for Normal.")
    return replace(variable, prior=tuple(p or defaults[i] for i, p in enumerate(chosen)))


def _with_distinct_dims(variables: list[Variable]) -> Iterator[Variable]:
    """One dimension cannot have two sets of labels."""
    labels: dict[str | None, tuple[str, ...]] = {}
    for v in variables:
        agrees = labels.setdefault(v.dim, v.labels) == v.labels
        yield v if agrees else replace(v, dim=f"{v.name}_{v.dim}")


class Coefficients:
    """The variables with their parents, in the order of the vector: sparse ones come last.

    Parameters
    ----------
    variables
        Those that the loss depends on.
    priors
        The user's replacements for their priors, by name or by label.
    """

    def __init__(self, variables: Iterable[Variable], priors: Mapping[str, AnyPrior]) -> None:
        own = list(variables)
        every = sorted(
            dict.fromkeys([*own, *(v.parent for v in own if v.parent)]),
            key=lambda v: v.is_sparse,
        )
        names = [v.name for v in every]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two terms have the coefficient {repeated[0]}. Leave one out.")
        if priors:
            known = dict.fromkeys(key for v in every for key in (v.name, *v.full_labels))
            if unknown := [name for name in priors if name not in known]:
                choices = ", ".join(list(known)[:60])
                raise InputError(f"There is a prior for {unknown[0]!r}. Use one of: {choices}.")
            every = [_with_priors(variable, priors) for variable in every]
        self.variables = {v.name: v for v in _with_distinct_dims(every)}
        ends = list(accumulate(v.size for v in every))
        self.slices = {v.name: slice(end - v.size, end) for v, end in zip(every, ends, strict=True)}
        self.size = ends[-1]
        self.shared = sum(v.size for v in every if not v.is_sparse)

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.variables.values())

    def _vector(self, values: Iterable[Any], *shape: int) -> Floats:
        """From one value for each variable, or one for each of its coefficients."""
        vector = np.empty((self.size, *shape))
        for own, value in zip(self.slices.values(), values, strict=True):
            vector[own] = value
        return vector

    @cached_property
    def labels(self) -> list[str]:
        """Such as ``a[gfs]``."""
        return [label for variable in self for label in variable.full_labels]

    @cached_property
    def start(self) -> Floats:
        """Where searches begin. A start at an end of its range is moved a little inside."""
        start, (low, high) = self._vector(v.start for v in self), self.limits.T
        return start + 0.1 * self.step_scale * (1.0 * (start == low) - (start == high))

    @cached_property
    def step_scale(self) -> Floats:
        """The size of a typical step for the optimiser."""
        return self._vector(v.steps for v in self)

    @cached_property
    def limits(self) -> Floats:
        """A row with the two ends of each range."""
        return self._vector((v.limits for v in self), 2)

    @cached_property
    def bounds(self) -> Floats:
        """The limits of a point estimate."""
        return self._vector(((v.limits[0] + v.margin, v.limits[1] - v.margin) for v in self), 2)

    @cached_property
    def is_penalised(self) -> Mask:
        """The coefficients of penalised blocks."""
        return self._vector(v.is_penalised for v in self) > 0

    @cached_property
    def dispersion(self) -> Floats:
        """That of each coefficient; as a rule 1."""
        return self._vector(v.dispersion for v in self)

    @cached_property
    def scales(self) -> Integers:
        """The positions of those blocks' prior scales."""
        return np.unique(self.prior_arrays.parents[self.is_penalised])

    @cached_property
    def prior_arrays(self) -> PriorArrays:
        """The prior as the kernels take it."""
        positions = np.arange(self.size)
        parents = self._vector(
            positions[self.slices[v.parent.name]] if v.parent else NO_PARENT for v in self
        )
        factors = self._vector(([p.factors() for p in v.priors] or 0 for v in self), 4)
        pairs, precision = [np.empty((2, 0), np.int64)], [np.empty(0)]
        for variable in self:
            if isinstance(variable.prior, GaussianPrior):
                entries = variable.prior.precision.tocoo()
                pairs.append(np.array(entries.coords) + self.slices[variable.name].start)
                precision.append(entries.data)
        joined = np.ascontiguousarray(np.hstack(pairs)), np.concatenate(precision)
        return PriorArrays(parents.astype(np.int64), factors, *joined)

    @cached_property
    def penalty(self) -> Any:
        """The sparse prior precision of the coefficients of any sign, with each scale at 1."""
        prior = self.prior_arrays
        joint = sparse.csr_array((prior.precision, tuple(prior.pairs)), (self.size, self.size))
        return joint + sparse.diags_array(-2 * prior.factors[:, 3] * np.isinf(self.limits[:, 0]))

    def log_prior(self, values: Floats) -> dict[str, Floats]:
        """By variable, the log prior of each coefficient or of a joint prior's whole vector.

        Priors that tie coefficients to a parent are part of the model, and are left out.
        """
        from scipy.stats import multivariate_normal

        densities = {}
        for variable in (v for v in self if v.parent is None):
            own = values[..., self.slices[variable.name]]
            if isinstance(variable.prior, GaussianPrior):
                covariance = np.linalg.inv(variable.prior.precision.toarray())
                density = multivariate_normal(cov=covariance).logpdf(own).reshape(own.shape[:-1])
            else:
                priors = enumerate(variable.priors)
                each = [prior.log_density(own[..., i], variable.limits) for i, prior in priors]
                density = np.stack(each, axis=-1) if variable.dim else each[0]
            densities[variable.name] = density
        return densities

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        """A row of coefficients per draw, before their constraints."""
        ratios = np.empty((count, self.size))
        for variable in self:
            own = ratios[:, self.slices[variable.name]]
            if isinstance(variable.prior, GaussianPrior):
                root = np.linalg.cholesky(variable.prior.precision.toarray())
                own[:] = np.linalg.solve(root.T, rng.normal(size=own.shape).T).T
            for i, prior in enumerate(variable.priors):
                own[:, i] = prior.draw(count, variable.limits, rng)
        parents = self.prior_arrays.parents
        return ratios * np.where(parents == NO_PARENT, 1.0, ratios[:, parents])
