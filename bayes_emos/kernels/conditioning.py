"""A Gaussian field from independent noise, one point after another."""

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import kernel


@kernel
def condition(noise: Floats, rows: Integers, near: Integers, weights: Floats, sd: Floats) -> None:
    """Make each of the ``rows`` its own noise times ``sd``, plus a weighted sum of earlier ones.

    ``near`` counts among the ``rows``, and an entry beyond them stands for no neighbour. Whole rows
    are added at once, which a sparse solver would do for one column at a time.
    """
    for i in range(rows.size):
        own = noise[rows[i]]
        for column in range(own.size):
            own[column] *= sd[i]
        for k in range(near.shape[1]):
            if near[i, k] < rows.size:
                other, weight = noise[rows[near[i, k]]], weights[i, k]
                for column in range(own.size):
                    own[column] += weight * other[column]
