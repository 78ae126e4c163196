"""The kinds of array that pass between modules, and how their rows are grouped."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]
type Mask = NDArray[np.bool_]
type Rows = slice | NDArray[Any]
type Seed = int | np.random.Generator | None


def rows_by_label(labels: NDArray[Any]) -> dict[Any, Integers]:
    """The positions at which each distinct label stands, with the labels in sorted order."""
    comparable = labels.astype(str) if labels.dtype == object else labels
    distinct, codes = np.unique(comparable, return_inverse=True)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(distinct.tolist(), rows, strict=False))
