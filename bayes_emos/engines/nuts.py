"""The posterior by the no-U-turn sampler."""

from dataclasses import replace

from bayes_emos import console
from bayes_emos.design.objective import Objective
from bayes_emos.engines.convergence import LEAST_ESS, MOST_RHAT, diagnosed
from bayes_emos.engines.dependence import learning_rate_of, with_dependence
from bayes_emos.engines.engine import Engine, Estimate, Settings
from bayes_emos.execution.runner import Runner

_DRAWS_WORTH_A_SECOND_TRY = 2000
_CAREFUL_ACCEPT = 0.995


def sample_once(
    objective: Objective,
    settings: Settings,
    runner: Runner,
    learning_rate: float = 1.0,
    thin: int = 1,
) -> Estimate:
    """Draw from ``prior · exp(-learning_rate · loss)``. The draws depend on the seed alone."""
    if settings.sampler == "pymc":  # slow to import
        from bayes_emos.engines.pymc_sampler import run_chains
    else:
        from bayes_emos.engines.nutpie_sampler import run_chains

    longer = replace(settings, draws=thin * settings.draws)
    draws, stats = run_chains(objective, longer, runner, learning_rate)
    runs = {name: own.reshape(settings.chains, -1, thin) for name, own in stats.items()}
    thinned = {n: own.any(axis=-1) if own.dtype == bool else own[..., 0] for n, own in runs.items()}
    return diagnosed(objective.design.canonical(draws[:, ::thin]), thinned)


def sample(
    objective: Objective,
    settings: Settings,
    runner: Runner,
    learning_rate: float = 1.0,
    thin: int = 1,
) -> Estimate:
    """Sample; and if that does not converge, once more with smaller steps and longer chains.

    Short runs are taken as they are, since whoever asks for one wants it quick.
    """
    estimate = sample_once(objective, settings, runner, learning_rate, thin)
    if not estimate.warnings or settings.chains * settings.draws < _DRAWS_WORTH_A_SECOND_TRY:
        return estimate
    if not runner.quiet:
        console.note("The chains did not converge, so they are run again with smaller steps.")
    careful = replace(settings, target_accept=max(settings.target_accept, _CAREFUL_ACCEPT))
    mixed = (
        estimate.diagnostics["max_rhat"] <= MOST_RHAT
        and estimate.diagnostics["min_ess_bulk"] >= LEAST_ESS
    )
    return sample_once(objective, careful, runner, learning_rate, thin if mixed else 2 * thin)


def _run(objective: Objective, settings: Settings, runner: Runner) -> Estimate:
    estimate = sample(objective, settings, runner, learning_rate_of(objective))
    return replace(
        estimate, values=with_dependence(objective, estimate.values, settings.seed, runner)
    )


NUTS = Engine(_run, score="log", gives_draws=True, description="as a sampled posterior")
