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
    """Give the energy score, ``mean ‖x_i - y‖ - ½ mean ‖x_i - x_j‖``: the CRPS of a whole field.

    Parameters
    ----------
    obs
        The observed amounts ``y`` in mm.
    members
        The members ``x_i``, of shape ``(cases, members)``. Cases with anything missing are left
        out.
    by
        A label for each case, such as its date. The cases of one label form a field.

    Returns
    -------
    pandas.Series
        In mm, for each label; lower is better.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal
    of the American Statistical Association 102, 359–378.

    Examples
    --------
    >>> be.scoring.energy_score([0, 0], [[3, 3], [4, 4]], by=["Monday", "Monday"]).tolist()
    [5.0]
    """

    def score(y: Floats, x: Floats) -> float:
        return float(np.linalg.norm(x.T - y, axis=1).mean() - pdist(x.T).sum() / x.shape[1] ** 2)

    return _per_group(score, obs, members, by)


def variogram_score(
    obs: ArrayLike, members: ArrayLike, *, by: ArrayLike, order: float = 0.5
) -> pd.Series:
    """Give the variogram score, which is more sensitive to a field's pattern than the energy score.

    It is ``Σ (|y_k - y_l|^order - mean |x_k - x_l|^order)²`` over the field's ordered pairs of
    cases, with the mean over the members.

    Parameters
    ----------
    obs, members, by
        As for :func:`energy_score`.
    order
        The power of the differences.

    Returns
    -------
    pandas.Series
        A value for each label; lower is better.

    References
    ----------
    Scheuerer and Hamill (2015). Variogram-based proper scoring rules for probabilistic forecasts of
    multivariate quantities. Monthly Weather Review 143, 1321–1334.

    Examples
    --------
    >>> be.scoring.variogram_score([0, 4], [[1, 3], [1, 3]], by=["Monday", "Monday"]).tolist()
    [8.0]
    """

    def score(y: Floats, x: Floats) -> float:
        gaps = (
            np.abs(y[:k] - y[k]) ** order - (np.abs(x[:k] - x[k]) ** order).mean(axis=1)
            for k in range(y.size)
        )
        return 2 * float(sum(gap @ gap for gap in gaps))

    return _per_group(score, obs, members, by)
