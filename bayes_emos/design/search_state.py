"""Where the search for a posterior ended, so that a search on similar cases can begin there."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayes_emos.arrays import Floats, Integers
from bayes_emos.design.curvature import Curvature


@dataclass(frozen=True)
class SearchState:
    """Plain arrays, in the units of the coefficients and not in the search's coordinates.

    Attributes
    ----------
    centre
        The coefficients at the mean of the normal approximation, with the prior scales.
    units
        For a non-negative coefficient, the unit of its coordinate. That is near its posterior sd.
    dense, pairs, entries
        The curvature: its dense part, and the positions and values of the entries in its sparse
        part. They are empty if it is not known.
    """

    centre: np.ndarray
    units: np.ndarray
    dense: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    pairs: np.ndarray = field(default_factory=lambda: np.empty((2, 0), np.int32))
    entries: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, centre: Floats, units: Floats, curvature: Curvature) -> Self:
        """The curvature is only a first guess, so single precision is enough."""
        among_sparse = curvature.sparse.tocoo()
        pairs, entries = np.array(among_sparse.coords, np.int32), among_sparse.data
        return cls(centre, units, curvature.dense.astype("f4"), pairs, entries.astype("f4"))

    def curvature_of(self, kept: Integers, shared: int) -> Curvature | None:
        """That among the coefficients at these positions, of which so many first are shared."""
        size, former = self.dense.shape
        if not size or (kept < 0).any():
            return None
        others = kept[shared:] - former
        entries = self.entries.astype(float), tuple(self.pairs)
        among_sparse = sparse.csr_array(entries, (size - former,) * 2)[others][:, others]
        return Curvature(self.dense[np.ix_(kept, kept[:shared])].astype(float), among_sparse)


class EarlierPosterior(NamedTuple):
    """The state of an earlier search, and the label of each of its coefficients."""

    labels: list[str]
    state: SearchState
