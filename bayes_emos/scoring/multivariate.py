"""Scores of the pattern across stations or leads, for members of shape ``(cases, members)``."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from bayes_emos.arrays import Floats, rows_by_label
from bayes_emos.errors import InputError


def _per_group(
    score: Callable[[Floats, Floats], float], obs: ArrayLike, members: ArrayLike, by: ArrayLike
) -> pd.Series:
    y = np.asarray(obs, dtype=float)
    x = np.asarray(members, dtype=float)
    labels = np.asarray(by)
    if x.ndim != 2 or not y.shape == labels.shape == x.shape[:1]:
        raise InputError(
            "Give members of shape (cases, members), and an observation and a label for each case."
        )
    whole = ~np.isnan(y + x.sum(axis=1))
    y, x = y[whole], x[whole]
    return pd.Series(
        {label: score(y[own], x[own]) for label, own in rows_by_label(labels[whole]).items()},
        dtype=float,
    )


def energy_score(obs: ArrayLike, members: ArrayLike, *, by: ArrayLike) -> pd.Series:
    """``mean ‖x_i - y‖ - ½ mean ‖x_i - x_j‖``, in mm: the CRPS of a whole field.

    ``by`` labels the cases that form one field, such as their dates, and the result has a value for
    each label. Cases with anything missing are left out.
    """

    def score(y: Floats, x: Floats) -> float:
        return float(np.linalg.norm(x.T - y, axis=1).mean() - pdist(x.T).sum() / x.shape[1] ** 2)

    return _per_group(score, obs, members, by)


def variogram_score(
    obs: ArrayLike, members: ArrayLike, *, by: ArrayLike, order: float = 0.5
) -> pd.Series:
    """``Σ (|y_k - y_l|^order - mean |x_k - x_l|^order)²`` over a field's ordered pairs.

    It is more sensitive to the pattern than :func:`energy_score`, whose arguments it shares.
    """

    def score(y: Floats, x: Floats) -> float:
        gaps = (
            np.abs(y[:k] - y[k]) ** order - (np.abs(x[:k] - x[k]) ** order).mean(axis=1)
            for k in range(y.size)
        )
        return 2 * float(sum(gap @ gap for gap in gaps))

    return _per_group(score, obs, members, by)
