"""The incomplete Cholesky factor ``L`` of a sparse matrix, and the solves with it.

``L`` is stored by rows, with the columns of each in rising order, so that the diagonal comes last.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import kernel


class Rows(NamedTuple):
    """A matrix in the compressed sparse row format."""

    starts: Integers
    columns: Integers
    values: Floats


@kernel
def factorise(matrix: Rows, order: Integers, rank: Integers, factor: Rows) -> bool:
    """Fill the factor's values, for the matrix in that ``order``; ``rank`` is the inverse order.

    Entries outside the factor's pattern are dropped. Returns False at a pivot that is not positive.
    """
    starts, columns, values = factor
    given, row = np.zeros(order.size), np.zeros(order.size)
    for i in range(order.size):
        entries = range(matrix.starts[order[i]], matrix.starts[order[i] + 1])
        for a in entries:
            given[rank[matrix.columns[a]]] = matrix.values[a]
        for a in range(starts[i], starts[i + 1]):
            j = columns[a]
            rest, diagonal = given[j], starts[j + 1] - 1
            for b in range(starts[j], diagonal):
                rest -= values[b] * row[columns[b]]
            if j == i and not rest > 0:
                return False
            row[j] = values[a] = rest / values[diagonal] if j < i else math.sqrt(rest)
        for a in entries:
            given[rank[matrix.columns[a]]] = 0.0
        for a in range(starts[i], starts[i + 1]):
            row[columns[a]] = 0.0
    return True


@kernel
def solve(factor: Rows, sides: Floats, transposed: bool) -> None:
    """Overwrite each column of ``sides`` with ``L⁻¹``, or ``L⁻ᵀ``, times it."""
    starts, columns, values = factor
    size, count = sides.shape
    for turn in range(size):
        i = size - 1 - turn if transposed else turn
        own, diagonal = sides[i], starts[i + 1] - 1
        if transposed:
            for k in range(count):
                own[k] /= values[diagonal]
        for a in range(starts[i], diagonal):
            other, weight = sides[columns[a]], values[a]
            source, target = (own, other) if transposed else (other, own)
            for k in range(count):
                target[k] -= weight * source[k]
        if not transposed:
            for k in range(count):
                own[k] /= values[diagonal]
