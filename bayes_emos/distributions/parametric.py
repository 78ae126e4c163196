"""Distributions that are a few arrays of parameters."""

import math
from abc import abstractmethod
from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.kernels.chunks import in_chunks
from bayes_emos.kernels.compiler import Kernel


def apply_kernel(kernel: Kernel, parameters: list[Any], y: Floats, rows: int) -> Floats:
    """The first ``rows`` of a pointwise kernel's result, for arguments that broadcast together."""
    shape = np.broadcast_shapes(*(np.shape(array) for array in (*parameters, y)))
    arguments = np.empty((len(parameters) + 1, *shape))
    out = np.empty((rows, *shape))
    for i, array in enumerate((*parameters, y)):
        arguments[i] = array
    size = math.prod(shape)
    in_chunks(kernel)(arguments.reshape(len(arguments), size), out.reshape(rows, size))
    return out


class Parametric(Distribution):
    """A dataclass of arrays whose last axis runs over the cases.

    Inside a posterior mixture, a first axis runs over the draws.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def _parameters(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return self._parameters[0].shape[-1]

    def take(self, cases: Integers) -> Self:
        return type(self)(*(np.take(array, cases, axis=-1) for array in self._parameters))

    def mean(self) -> Floats:
        """Quadrature takes one axis, so each draw of each case is a case to it."""
        flat = type(self)(*(array.ravel() for array in self._parameters))
        return Distribution.mean(flat).reshape(self._parameters[0].shape)

    def _apply(self, kernel: Kernel, y: Floats, rows: int) -> Floats:
        return apply_kernel(kernel, self._parameters, y, rows)


class FromCdfAndDensity(Parametric):
    """The shortest way to a new distribution: its parameters as fields, and two formulas.

    Both formulas are NumPy code that broadcasts ``y`` against the parameters.
    """

    @abstractmethod
    def cdf(self, y: Floats) -> Floats:
        """``P(Y ≤ y)`` for ``y ≥ 0``. At 0 that is the chance of a dry day."""

    @abstractmethod
    def density(self, y: Floats) -> Floats:
        """The derivative of the CDF, for ``y > 0``."""

    def probabilities(self, y: Floats) -> Floats:
        with np.errstate(all="ignore"):  # the far tail may overflow, and 0 need have no density
            cdf, density = self.cdf(y), self.density(y)
        return np.array([cdf, 1 - cdf, density])
