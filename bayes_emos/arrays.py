"""The kinds of array that pass between modules, and how their rows are grouped."""

from typing import Any

import numpy as np
import pandas as pd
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


def repeats_before(*keys: NDArray) -> Integers:
    """For each row, how many earlier ones have the same keys."""
    codes = pd.Series(codes_of(*keys))
    return codes.groupby(codes).cumcount().to_numpy()


def codes_of(*keys: NDArray) -> Integers:
    """Number the distinct combinations of the keys, in order of appearance."""
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key)  # -1 for a missing one
        if codes.max(initial=0) * (len(distinct) + 1.0) > 2**62:
            codes = pd.factorize(codes)[0]
        codes = codes * (len(distinct) + 1) + own + 1
    if (np.diff(codes) > 0).all():  # as in a file that is sorted, with each case once
        return np.arange(codes.size)
    return pd.factorize(codes)[0]


def first_rows(codes: Integers) -> Integers:
    """Where each of the numbers from :func:`codes_of` first stands."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def small_parts(values: Floats) -> list[Floats]:
    """The rows in parts that stay in the CPU's cache, so that temporary arrays cost little."""
    return np.array_split(values, 1 + len(values) // 4096)
