"""NUTS by nutpie, on the log posterior that is compiled once for all data sets.

Going through a PyMC graph would compile anew in each process and for each number of members.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
from nutpie import _lib
from nutpie.sample import CompiledModel

from bayes_emos import console
from bayes_emos.arrays import Floats
from bayes_emos.execution.runner import Runner
from bayes_emos.inference.diagnostics import LEAST_ESS, MOST_RHAT, diagnosed
from bayes_emos.inference.geometry import sampling_space
from bayes_emos.inference.training import Estimate, Sampling, Training
from bayes_emos.kernels.callbacks import address_table, sampler_callbacks
from bayes_emos.kernels.posterior import Space

SAMPLE_STATS = ("diverging", "energy", "n_steps", "step_size")
_DRAWS_WORTH_A_SECOND_TRY = 2000
_CAREFUL_ACCEPT = 0.995


@dataclass(frozen=True)
class _Posterior(CompiledModel):
    training: Training
    space: Space

    @property
    def n_dim(self) -> int:
        return self.space.knee.size

    def _initial_position(self, seed: int) -> Floats:
        # Wider than the posterior, so that agreement between chains means something.
        return np.random.default_rng(seed).uniform(-2, 2, self.n_dim)

    def _make_sampler(self, settings: Any, _init_mean: Any, cores: int, *reporting: Any) -> Any:
        size = self.n_dim
        density, expand = sampler_callbacks(self.training.loss)
        table, arrays = address_table(self.training.problem, self.space)
        keep_alive = table, arrays
        sizes: dict[str, int] = {}
        variables = _lib.PyVariable.new_variables(["values"], ["float64"], [(size,)], sizes, {})
        model = _lib.PyMcModel(
            _lib.LogpFunc(density.address, table.ctypes.data, keep_alive),
            _lib.ExpandFunc(size, size, expand.address, table.ctypes.data, keep_alive),
            variables,
            size,
            sizes,
            {},
            self._initial_position,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *reporting)


def sample(
    training: Training, settings: Sampling, runner: Runner, rate: float = 1.0, thin: int = 1
) -> Estimate:
    """Draw from ``prior · exp(-rate · loss)``. The draws depend on the seed alone."""
    total = settings.chains * (settings.tune + thin * settings.draws)
    with console.progress("Sampling", total, quiet=runner.quiet) as show:
        sampler = nutpie.sample(
            _Posterior(dims={}, training=training, space=sampling_space(training, rate)),
            draws=thin * settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(runner.jobs, settings.chains),
            seed=settings.seed,
            target_accept=settings.target_accept,
            progress_bar=False,
            progress_callback=lambda chains: show(sum(c.finished_draws for c in chains)),
            return_raw_trace=True,
            blocking=False,  # a blocking call would return part of the draws on an interrupt
        )
        draws, stats = sampler.wait().get_arrow_trace()

    def kept(chains: list[Any], name: str) -> np.ndarray:
        columns = (pa.array(c.column(name)).to_numpy(zero_copy_only=False) for c in chains)
        return np.array([np.stack(column[-thin * settings.draws :]) for column in columns])

    found = {name: kept(stats, name).reshape(settings.chains, -1, thin) for name in SAMPLE_STATS}
    thinned = {
        name: own.any(axis=-1) if own.dtype == bool else own[..., 0] for name, own in found.items()
    }
    return diagnosed(training.design.canonical(kept(draws, "values")[:, ::thin]), thinned)


def sample_with_care(
    training: Training, settings: Sampling, runner: Runner, rate: float = 1.0, thin: int = 1
) -> Estimate:
    """Sample; and if that leaves a doubt, once more with smaller steps and longer chains.

    Short runs are taken as they are, since whoever asks for one wants it quick.
    """
    estimate = sample(training, settings, runner, rate, thin)
    if not estimate.doubts or settings.chains * settings.draws < _DRAWS_WORTH_A_SECOND_TRY:
        return estimate
    if not runner.quiet:
        console.note("The chains left a doubt, so they are run again with more care.")
    careful = replace(settings, target_accept=max(settings.target_accept, _CAREFUL_ACCEPT))
    mixed = (
        estimate.diagnostics["max_rhat"] <= MOST_RHAT
        and estimate.diagnostics["min_ess_bulk"] >= LEAST_ESS
    )
    return sample(training, careful, runner, rate, thin if mixed else 2 * thin)
