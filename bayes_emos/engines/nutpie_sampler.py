"""Chains by nutpie, on the log posterior that is compiled once for all models and data."""

from functools import cache
from typing import Any

import numpy as np
import nutpie

from bayes_emos import console
from bayes_emos.arrays import Floats
from bayes_emos.engines.convergence import sample_stats_of
from bayes_emos.engines.engine import Settings
from bayes_emos.engines.geometry import whitened_posterior
from bayes_emos.execution.runner import Runner
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.posterior import PosteriorArrays, constrain, log_posterior
from bayes_emos.model.objective import Objective


def _initial_position(size: int, seed: int) -> Floats:
    # Wider than the posterior, so that agreement between chains means something.
    return np.random.default_rng(seed).uniform(-2, 2, size)


def direct_model(loss: Kernel, posterior: PosteriorArrays) -> Any:
    """A model whose density nutpie calls as a C function. This relies on nutpie's internals."""
    from nutpie import _lib
    from nutpie.sample import CompiledModel

    from bayes_emos.kernels.callbacks import address_table, sampler_callbacks

    size = posterior.transform.centre.size
    density, expand = sampler_callbacks(loss)
    table, _ = keep_alive = address_table(posterior)
    sizes: dict[str, int] = {}
    model = _lib.PyMcModel(
        _lib.LogpFunc(density.address, table.ctypes.data, keep_alive),
        _lib.ExpandFunc(size, size, expand.address, table.ctypes.data, keep_alive),
        _lib.PyVariable.new_variables(["values"], ["float64"], [(size,)], sizes, {}),
        size,
        sizes,
        {},
        lambda seed: _initial_position(size, seed),
        None,
    )

    class Direct(CompiledModel):
        n_dim = size
        coords: dict[str, Any] = {}  # noqa: RUF012

        def _make_sampler(self, settings: Any, _init_mean: Any, cores: int, *rest: Any) -> Any:
            return _lib.PySampler.from_pymc(settings, cores, model, *rest)

    return Direct(dims={})


def python_model(loss: Kernel, posterior: PosteriorArrays) -> Any:
    """The same through nutpie's public interface, where each step passes through Python."""
    from nutpie.compiled_pyfunc import from_pyfunc

    size, density = posterior.transform.centre.size, log_posterior(loss)

    def evaluate(position: Floats) -> tuple[float, Floats]:
        gradient = np.empty(size)
        return density(posterior, position.copy(), gradient), gradient

    def expand(position: Floats) -> dict[str, Floats]:
        parents = posterior.prior.parents
        return {"values": constrain(posterior.transform, parents, position.copy())[0]}

    return from_pyfunc(
        size,
        lambda: evaluate,
        lambda *_: expand,
        [np.dtype(float)],
        [(size,)],
        ["values"],
        make_initial_point_fn=lambda seed: _initial_position(size, seed),
    )


@cache
def _note_fallback() -> None:
    console.note(
        f"nutpie {nutpie.__version__} cannot call the compiled density directly, so sampling is "
        "slower. Install nutpie 0.16 for full speed."
    )


def run_chains(
    objective: Objective, settings: Settings, runner: Runner, learning_rate: float
) -> tuple[Floats, dict[str, np.ndarray]]:
    """The draws, of shape ``(chain, draw, coefficient)``, and the sampler's statistics."""
    total = settings.chains * (settings.tune + settings.draws)
    with console.progress("Sampling", total, quiet=runner.quiet) as show:
        posterior = whitened_posterior(objective, learning_rate)
        options = {
            "draws": settings.draws,
            "tune": settings.tune,
            "chains": settings.chains,
            "cores": min(runner.jobs, settings.chains),
            "seed": settings.seed,
            "target_accept": settings.target_accept,
            "save_warmup": False,
            "progress_bar": False,
            "progress_callback": lambda chains: show(sum(c.finished_draws for c in chains)),
            "blocking": False,  # a blocking call would return part of the draws on an interrupt
        }
        try:
            sampler = nutpie.sample(direct_model(objective.loss, posterior), **options)
        except Exception:  # a fault that is not the hand-over's comes again below
            _note_fallback()
            sampler = nutpie.sample(python_model(objective.loss, posterior), **options)
        try:
            trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()  # or its threads would go on for as long as the traceback is kept
            raise
    return trace.posterior["values"].to_numpy(), sample_stats_of(trace)
