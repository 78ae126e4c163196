"""The distribution of a sum of cases, from many scenarios of them."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from bayes_emos.arrays import Floats, Integers, rows_by_label
from bayes_emos.data.ensemble import WEIGHT_SHARE
from bayes_emos.data.layout import Layout
from bayes_emos.data.sums import Sums
from bayes_emos.distributions.tabulated import LOGITS, Tabulated
from bayes_emos.joint.copula import Copula, Noise, independent_noise, ranks_of

SCENARIOS = 2048
_MOST_SOBOL_ROWS = 1000  # beyond these, a Sobol sequence is no better than random numbers
_STEPS_AT_ONCE = 500


def _noise(seed: int) -> Noise:
    """A scrambled Sobol sequence, whose scenarios lie more evenly than random ones."""
    from scipy.stats.qmc import Sobol

    def rows(count: int) -> Floats:
        rng = np.random.default_rng(seed)
        if count > _MOST_SOBOL_ROWS:
            return independent_noise(SCENARIOS, rng)(count)
        return ndtri(Sobol(count, rng=rng).random(SCENARIOS).T.clip(1e-12))

    return rows


def _groups(sums: Sums, layout: Layout) -> Iterator[tuple[Integers, Floats, Integers]]:
    """Sums that can share their random numbers, their places, and which of those each step is at.

    A total at a station depends on no other place, so all stations count as one.
    """
    if WEIGHT_SHARE not in sums.cases.extras:
        yield np.arange(len(sums.cases)), layout.points[:1], 0 * layout.place
        return
    for rows in rows_by_label(sums.cases.stations).values():
        places = np.unique(layout.place[sums.weights[rows].indices])
        yield rows, layout.points[places], np.searchsorted(places, layout.place)


def distribution_of_sums(sums: Sums, steps: Tabulated, copula: Copula, seed: int) -> Tabulated:
    """``steps`` is the forecast of the cases that are summed.

    Each step takes evenly spaced quantiles in the order that the copula draws. All runs share
    that order, so a run's totals do not depend on which other runs are forecast with it.
    """
    layout, size = Layout.of(sums.steps), len(sums.cases)
    p_dry, logs = np.empty(size), np.empty((size, LOGITS.size))
    for rows, points, place in _groups(sums, layout):
        levels = (ranks_of(copula.sampler(points, layout.leads)(_noise(seed))) + 0.5) / SCENARIOS
        last = sums.weights.indices[sums.weights.indptr[rows]]
        rows = rows[np.lexsort((layout.lead[last], layout.place[last], layout.run[last]))]
        parts = min(rows.size, 1 + sums.weights[rows].nnz // (4 * _STEPS_AT_ONCE))
        for some in np.array_split(rows, parts):
            weights, samples = sums.weights[some], np.zeros((some.size, SCENARIOS))
            used = np.unique(weights.indices)
            for own in np.array_split(used, 1 + used.size // _STEPS_AT_ONCE):
                amounts = steps.take(own).quantile(levels[place[own], layout.lead[own]].T)
                samples += weights[:, own] @ amounts.T
            made = Tabulated.of_samples(samples)
            p_dry[some], logs[some] = made.dry, made.logs
    return Tabulated(p_dry, logs)
