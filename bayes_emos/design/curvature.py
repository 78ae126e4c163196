"""Symmetric matrices over the coefficients, which are sparse among the stations' effects."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_emos.arrays import Floats


@dataclass(frozen=True)
class Curvature:
    """An arrow-shaped matrix, in memory in proportion to the number of coefficients.

    Attributes
    ----------
    dense
        Its columns for the shared coefficients, which come first.
    sparse
        The square among the others.
    """

    dense: Floats
    sparse: Any

    @property
    def is_finite(self) -> bool:
        """Whether all entries are."""
        return bool(np.isfinite(self.dense.sum() + self.sparse.sum()))

    def __add__(self, other: Self) -> "Curvature":
        return Curvature(self.dense + other.dense, self.sparse + other.sparse)

    def __iadd__(self, other: Self) -> "Curvature":
        """Reuses this one's dense part, since a large new array costs more than the sum."""
        np.add(self.dense, other.dense, out=self.dense)
        return Curvature(self.dense, self.sparse + other.sparse)

    def __sub__(self, other: Self) -> "Curvature":
        return Curvature(self.dense - other.dense, self.sparse - other.sparse)

    def __mul__(self, factor: float) -> "Curvature":
        return Curvature(self.dense * factor, self.sparse * factor)

    def rescaled(self, factors: Floats) -> "Curvature":
        """In coordinates of which a unit is ``factors`` of the present ones."""
        shared, others = np.split(factors, [self.dense.shape[1]])
        among_sparse = (self.sparse * others[:, None] * others).tocsr()
        return Curvature(self.dense * factors[:, None] * shared, among_sparse)

    def __matmul__(self, columns: Floats) -> Floats:
        shared = self.dense.shape[1]
        below = self.dense[shared:] @ columns[:shared] + self.sparse @ columns[shared:]
        return np.concatenate([self.dense.T @ columns, below])
