"""Whether a posterior can be trusted, in plain words."""

import numpy as np
from arviz_stats.base import array_stats

from bayes_emos.arrays import Floats
from bayes_emos.inference.training import Estimate

MOST_RHAT = 1.01
LEAST_ESS = 400


def diagnosed(draws: Floats, sample_stats: dict[str, np.ndarray]) -> Estimate:
    """Draws of shape ``(chain, draw, coefficient)``, with their diagnostics and any doubts."""
    # R-hat compares chains, so a single one is compared with itself, half against half.
    half = draws.shape[1] // 2
    chains = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = float(np.max(array_stats.rhat(chains, chain_axis=0, draw_axis=1)))
        ess = float(np.min(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")))
    divergences = int(sample_stats["diverging"].sum())

    doubts = []
    if not rhat <= MOST_RHAT:
        doubts.append(
            f"The chains disagree (R-hat {rhat:.3f}, above {MOST_RHAT}). "
            "Try more tuning and more draws, such as --tune 2000 --draws 4000."
        )
    if not ess >= LEAST_ESS:
        doubts.append(
            f"The draws are worth only {ess:.0f} independent ones, and {LEAST_ESS} are needed "
            "for steady intervals. Try more --draws."
        )
    if divergences:
        doubts.append(
            f"{divergences} of the draws diverged, so the sampler may have missed part of the "
            "posterior. Try --target-accept 0.999, more training cases or narrower priors."
        )
    diagnostics = {"max_rhat": rhat, "min_ess_bulk": ess, "divergences": divergences}
    return Estimate(draws, tuple(doubts), diagnostics, sample_stats)
