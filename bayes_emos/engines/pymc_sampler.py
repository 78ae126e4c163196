"""Chains by ``pm.sample``, on the PyMC model."""

import numpy as np
import pymc as pm

from bayes_emos.arrays import Floats
from bayes_emos.design.labelling import vector_of
from bayes_emos.design.objective import Objective
from bayes_emos.engines.convergence import sample_stats_of
from bayes_emos.engines.engine import Settings
from bayes_emos.execution.runner import Runner
from bayes_emos.pymc.builder import build_model
from bayes_emos.storage.group import Group


def run_chains(
    objective: Objective, settings: Settings, runner: Runner, learning_rate: float
) -> tuple[Floats, dict[str, np.ndarray]]:
    """The draws, of shape ``(chain, draw, coefficient)``, and the sampler's statistics."""
    trace = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(runner.jobs, settings.chains),
        random_seed=settings.seed,
        target_accept=settings.target_accept,
        model=build_model(objective, learning_rate),
        quiet=runner.quiet,
        progressbar=not runner.quiet,
        compute_convergence_checks=False,
    )
    draws = vector_of(Group.of(trace.posterior.to_dataset()), objective.coefficients)
    # nutpie pads the chains that are behind with NaN.
    if draws.shape[:2] != (settings.chains, settings.draws) or np.isnan(draws[:, -1]).any():
        raise KeyboardInterrupt  # which PyMC caught, to return the draws so far
    return draws, sample_stats_of(trace)
