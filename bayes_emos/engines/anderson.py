"""Anderson's acceleration of a fixed-point iteration (Walker and Ni 2011)."""

from collections import deque
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from bayes_emos.arrays import Floats

_MEMORY = 6
_RIDGE = 1e-4  # successive residuals can be nearly parallel


class Anderson:
    """Mixes the last updates with the weights that make the mixture of their residuals least.

    That hastens a slow drift, and damps an oscillation.
    """

    def __init__(self) -> None:
        self._last: deque[tuple[tuple[Any, ...], Floats]] = deque(maxlen=_MEMORY)

    def forget(self) -> None:
        """Start anew, as where the iteration is far from linear."""
        self._last.clear()

    def mixed(self, update: tuple[Any, ...], residual: Floats, units: Floats) -> tuple[Any, ...]:
        """The next iterate. The parts of an ``update`` can be added, and multiplied by numbers."""
        self._last.append((update, residual))
        updates, residuals = zip(*self._last, strict=True)
        products = (scaled := np.array(residuals) / units) @ scaled.T
        products[np.diag_indices(len(products))] *= 1 + _RIDGE
        weights = np.linalg.solve(products + 1e-100 * np.eye(len(products)), np.ones(len(products)))
        return tuple(
            reduce(
                add,
                (
                    part * weight
                    for part, weight in zip(parts, weights / weights.sum(), strict=True)
                ),
            )
            for parts in zip(*updates, strict=True)
        )
