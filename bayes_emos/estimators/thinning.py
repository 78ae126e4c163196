"""A few draws that stand for all."""

import numpy as np

from bayes_emos.arrays import Floats

_MOST_DIRECTIONS = 300
_MOST_PAIRED_DIRECTIONS = 32


def representative(draws: Floats, count: int) -> Floats:
    """``count`` of the rows, picked one by one to keep the first moments of all.

    This is herding, on whitened draws. Its error in those moments falls about as ``1/count``,
    where that of every n-th draw falls as ``1/√count``.
    """
    if count >= len(draws):
        return draws
    z = standard = (draws - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300)
    if z.shape[1] <= _MOST_DIRECTIONS:
        variances, axes = np.linalg.eigh(z.T @ z / len(z))
        kept = variances > 1e-9
        z = z @ (axes[:, kept] / np.sqrt(variances[kept]))
    first, second = np.triu_indices(z.shape[1] if z.shape[1] <= _MOST_PAIRED_DIRECTIONS else 0, 1)
    products = z[:, first] * z[:, second] / np.sqrt(2)
    # A forecast is nearly linear in the coefficients, so the means count the most.
    features = np.hstack([4 * z, z**2 / 2, products, standard**2 / 2, standard**3 / 6])
    features -= features.mean(axis=0)
    cost, chosen = (features**2).sum(axis=1) / 2, []
    for _ in range(count):
        chosen.append(best := int(cost.argmin()))
        cost += features @ features[best]
        cost[best] = np.inf
    return draws[chosen]
