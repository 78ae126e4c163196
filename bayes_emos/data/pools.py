"""Which stations are fitted together."""

import numpy as np

from bayes_emos.arrays import Integers, rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import ensemble_mean

_LEAST_CASES = 10
_LEAST_WET_CASES = 3
_CASES_PER_COEFFICIENT = 20
_WET_PER_COEFFICIENT = 5
_LEVELS = np.arange(1, 13) / 13


def supports_a_fit(obs: np.ndarray, coefficients: int) -> bool:
    """Whether these cases are enough for coefficients of their own."""
    return obs.size >= max(_LEAST_CASES, coefficients) and int((obs > 0).sum()) >= _LEAST_WET_CASES


def supports_a_point_estimate(obs: np.ndarray, coefficients: int) -> bool:
    """Whether an estimate without priors is likely to forecast well from these cases."""
    wet = int((obs > 0).sum())
    return (
        obs.size >= _CASES_PER_COEFFICIENT * coefficients
        and wet >= _WET_PER_COEFFICIENT * coefficients
    )


def named_stations(data: EnsembleData) -> tuple[str, ...]:
    """The stations' names in order, without that of anonymous cases."""
    return tuple(sorted(set(data.stations) - {""}))


def station_rows(data: EnsembleData) -> dict[str, Integers]:
    """The cases of each station that has a name."""
    return {name: rows for name, rows in rows_by_label(data.stations).items() if name}


def clusters(
    data: EnsembleData, count: int | None, coefficients: int, seed: int
) -> list[list[str]]:
    """Stations grouped by k-means on quantiles of their observations and of their forecast errors.

    That is Lerch and Baran's semi-local estimation. By default there are ``√(stations / 2)``
    clusters, or fewer if the cases are few. Stations with too few cases to describe join none.
    """
    rows = {name: own for name, own in station_rows(data).items() if own.size >= _LEAST_CASES}
    if not rows:
        return []
    if count is None:
        affordable = len(data) // (_CASES_PER_COEFFICIENT * coefficients)
        count = max(1, min(round((len(rows) / 2) ** 0.5), affordable))
    # Roots keep one storm from making a cluster.
    roots = np.sqrt(data.obs)
    both = np.array([roots, roots - np.sqrt(ensemble_mean(data.forecasts))])
    features = np.array(
        [np.quantile(both[:, own], _LEVELS, axis=1).ravel() for own in rows.values()]
    )
    features /= features.std() or 1.0
    from scipy.cluster.vq import kmeans, vq

    centres, _ = kmeans(features, min(count, len(rows)), rng=seed)
    names = np.array(list(rows))
    return sorted(names[own].tolist() for own in rows_by_label(vq(features, centres)[0]).values())
