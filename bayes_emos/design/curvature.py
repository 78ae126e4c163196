"""Symmetric matrices over the coefficients, which are sparse among the random effects."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayes_emos.arrays import Floats


@dataclass(frozen=True)
class Curvature:
    """An arrow-shaped matrix, in memory in proportion to the number of coefficients.

    Attributes
    ----------
    border
        Its columns for the shared coefficients, which come first.
    effects
        The sparse square among the random effects.
    """

    border: Floats
    effects: Any

    def __add__(self, other: Self) -> "Curvature":
        return Curvature(self.border + other.border, self.effects + other.effects)

    def __iadd__(self, other: Self) -> "Curvature":
        """Reuses this one's border, since a large new array costs more than the sum."""
        np.add(self.border, other.border, out=self.border)
        return Curvature(self.border, self.effects + other.effects)

    def __mul__(self, factor: float) -> "Curvature":
        return Curvature(self.border * factor, self.effects * factor)

    def __matmul__(self, columns: Floats) -> Floats:
        shared = self.border.shape[1]
        below = self.border[shared:] @ columns[:shared] + self.effects @ columns[shared:]
        return np.concatenate([self.border.T @ columns, below])

    def scaled(self, factors: Floats) -> "Curvature":
        """With each row and each column multiplied by its factor."""
        shared = self.border.shape[1]
        diagonal = sparse.diags_array(factors[shared:])
        border = self.border * factors[:, None] * factors[:shared]
        return Curvature(border, diagonal @ self.effects @ diagonal)
