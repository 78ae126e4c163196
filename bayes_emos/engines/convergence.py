"""Whether a posterior can be trusted, in plain words."""

from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.engines import chain_statistics
from bayes_emos.engines.engine import Estimate

MOST_RHAT = 1.01
LEAST_ESS = 400
SAMPLE_STATS = ("diverging", "energy", "n_steps", "step_size")


def sample_stats_of(trace: Any) -> dict[str, np.ndarray]:
    """Those of a sampler's statistics that a fit keeps."""
    stats = trace["sample_stats"] if "sample_stats" in trace.children else {}
    return {name: stats[name].to_numpy() for name in SAMPLE_STATS if name in stats}


def diagnosed(draws: Floats, sample_stats: dict[str, np.ndarray]) -> Estimate:
    """Draws of shape ``(chain, draw, coefficient)``, with their diagnostics and any warnings."""
    varying = draws[..., np.ptp(draws, axis=(0, 1)) > 0]  # a user's model may hold some fixed
    varying = varying if varying.size else draws
    # R-hat compares chains, so a single one is compared with itself, half against half.
    half = draws.shape[1] // 2
    chains = varying if len(draws) > 1 else varying[0, : 2 * half].reshape(2, half, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = float(np.max(chain_statistics.rhat(chains))) if chains.shape[1] > 3 else np.nan
        ess = float(np.min(chain_statistics.bulk_ess(varying)))
    divergences = int(np.sum(sample_stats.get("diverging", 0)))

    warnings = []
    if not rhat <= MOST_RHAT:
        warnings.append(
            f"The chains disagree (R-hat {rhat:.3f}, above {MOST_RHAT}). "
            "Try more tuning and more draws, such as --tune 2000 --draws 4000."
        )
    if not ess >= LEAST_ESS:
        warnings.append(
            f"The draws are worth only {ess:.0f} independent ones, and {LEAST_ESS} are needed "
            "for steady intervals. Try more --draws."
        )
    if divergences:
        warnings.append(
            f"{divergences} of the draws diverged, so the sampler may have missed part of the "
            "posterior. Try --target-accept 0.999, more training cases or narrower priors."
        )
    diagnostics = {"max_rhat": rhat, "min_ess_bulk": ess, "divergences": divergences}
    return Estimate(draws, tuple(warnings), diagnostics, sample_stats)
