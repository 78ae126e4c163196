"""R-hat and the bulk effective sample size of Vehtari et al. (2021), as ArviZ reports them.

They are here because importing ArviZ takes about as long as sampling a posterior. Both take draws
of shape ``(chain, draw, coefficient)``, and give a value for each coefficient.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_emos.arrays import Floats


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    ranks = pd.DataFrame(chains.reshape(-1, chains.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(chains.shape)


def _variances(chains: Floats) -> tuple[Floats, Floats]:
    """That within a chain, and the estimate of the posterior's."""
    within, length = chains.var(axis=1, ddof=1).mean(axis=0), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(axis=0, ddof=1)


def rhat(draws: Floats) -> Floats:
    """The larger of the rank-normalised split R-hat and its folded form."""
    chains = _halves(draws)
    folded = np.abs(chains - np.median(chains, axis=(0, 1)))
    both = [_variances(_normal_scores(own)) for own in (chains, folded)]
    return np.sqrt(np.fmax(*(overall / within for within, overall in both)))


def bulk_ess(draws: Floats) -> Floats:
    """The autocorrelations are summed in pairs, as far as those stay positive (Geyer 1992)."""
    chains = _normal_scores(_halves(draws))
    count, length, size = chains.shape
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)
    autocovariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[:length] / length
    within, overall = _variances(chains)
    correlation = 1 - (within - autocovariance) / overall
    correlation[0] = 1.0
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2, size).sum(axis=1)
    kept = np.logical_and.accumulate(pairs[:-1] > 0)
    following = correlation[2 * kept.sum(axis=0), np.arange(size)]
    time = 2 * (np.minimum.accumulate(pairs[:-1]) * kept).sum(axis=0) - 1 + np.maximum(following, 0)
    return count * length / np.maximum(time, 1 / np.log10(count * length))
