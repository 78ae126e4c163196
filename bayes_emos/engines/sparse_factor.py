"""The precision of the sparse coefficients, factorised at a cost linear in their number.

The exact Cholesky factor of a field fills in. This one keeps only the entries between stations
that the matrix links already, and for those all pairs of their effects. In the reverse of the
order in which a field's prior conditions its stations, the entries dropped are tiny (Schäfer,
Katzfuss and Owhadi 2021): standard deviations are within about 0.1% of the exact ones. Without a
field, or with a banded matrix, nothing is dropped.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from bayes_emos.arrays import Floats, Integers
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.kernels import cholesky


def _rows(matrix: Any) -> cholesky.Rows:
    return cholesky.Rows(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    )


class Pattern(NamedTuple):
    """The order of elimination, and where the factor has entries."""

    order: Integers
    entries: cholesky.Rows

    @classmethod
    def of(cls, coefficients: Coefficients, matrix: Any) -> Self:
        """Coefficients with one label on one dimension, such as a station, form a node."""
        variables = [variable for variable in coefficients if variable.is_sparse]
        places: dict[str | None, Integers] = {}
        for variable in sorted(variables, key=lambda v: not getattr(v.prior, "order", ())):
            order = getattr(variable.prior, "order", ()) or range(variable.size)
            places.setdefault(variable.dim, sum(map(len, places.values())) + np.argsort(order))
        nodes = np.concatenate([np.empty(0, int), *(places[v.dim] for v in variables)])
        order, size = np.argsort(nodes, kind="stable"), nodes.size
        members = sparse.csr_array((np.ones(size), (np.arange(size), nodes)), (size, size))
        links = members.T @ (abs(matrix) + sparse.eye_array(size)) @ members
        entries = sparse.tril(members[order] @ links @ members[order].T, format="csr")
        entries.sort_indices()
        return cls(order, _rows(entries))


class SparseFactor:
    """``matrix ≈ L Lᵀ``. Each method takes a vector, or columns."""

    def __init__(self, matrix: Any, pattern: Pattern) -> None:
        self._matrix, self._order, self._rank = matrix, pattern.order, np.argsort(pattern.order)
        self._factor = pattern.entries._replace(values=np.empty(pattern.entries.columns.size))
        self.is_definite = not self._order.size or cholesky.factorise(
            _rows(matrix), self._order, self._rank, self._factor
        )

    @property
    def diagonal(self) -> Floats:
        """That of ``L``."""
        return self._factor.values[self._factor.starts[1:] - 1]

    def _solved(self, sides: Floats, *, transposed: bool) -> Floats:
        if not sides.size:
            return sides
        ordered = np.ascontiguousarray(sides[self._order].reshape(len(sides), -1))
        cholesky.solve(self._factor, ordered, transposed)
        return ordered[self._rank].reshape(sides.shape)

    def root(self, standard: Floats) -> Floats:
        """``L⁻ᵀ z``: standard normal numbers become draws of this precision."""
        return self._solved(standard, transposed=True)

    def root_transposed(self, gradient: Floats) -> Floats:
        """``L⁻¹ g``."""
        return self._solved(gradient, transposed=False)

    def solve(self, sides: Floats) -> Floats:
        """``matrix⁻¹ sides``. A step of refinement takes out what the dropped entries leave."""
        first = self.root(self.root_transposed(sides))
        return first + self.root(self.root_transposed(sides - self._matrix @ first))
