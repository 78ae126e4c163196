"""Chains by nutpie, on the log posterior that is compiled once for all models and data."""

from collections.abc import Callable
from functools import cache, partial
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from bayes_emos import console
from bayes_emos.arrays import Floats
from bayes_emos.design.objective import Objective
from bayes_emos.engines.convergence import SAMPLE_STATS, sample_stats_of
from bayes_emos.engines.engine import Settings
from bayes_emos.engines.geometry import whitened_posterior
from bayes_emos.execution.runner import Runner
from bayes_emos.kernels.callbacks import address_table, sampler_callbacks
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.posterior import PosteriorArrays, constrain, log_posterior

type Chains = tuple[Floats, dict[str, np.ndarray]]
type Report = Callable[[list[Any]], None]

_MILLISECONDS_BETWEEN_REPORTS = 100


def _initial_position(size: int, seed: int) -> Floats:
    # Wider than the posterior, so that agreement between chains means something.
    return np.random.default_rng(seed).uniform(-2, 2, size)


@cache
def _extension() -> Any:
    """nutpie's compiled part alone. Importing the package brings in ArviZ and Matplotlib."""
    package: Any = find_spec("nutpie")
    spec: Any = PathFinder.find_spec("nutpie._lib", package.submodule_search_locations)
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


def _wait(wait: Callable[[], Any], stop: Callable[[], Any]) -> Any:
    try:
        return wait()
    except KeyboardInterrupt:
        stop()  # or the sampler's threads would go on for as long as the traceback is kept
        raise


def _after_tuning(chains: list[Any], name: str, tune: int) -> np.ndarray:
    """A column of each chain's Arrow table, as one array."""
    import pyarrow

    columns = (pyarrow.array(chain.column(name))[tune:] for chain in chains)
    return np.array([np.stack(own.to_numpy(zero_copy_only=False)) for own in columns])


def sample_directly(
    loss: Kernel, posterior: PosteriorArrays, settings: Settings, cores: int, report: Report
) -> Chains:
    """Let nutpie call the density as a C function. This relies on nutpie's internals."""
    lib, size = _extension(), posterior.transform.centre.size
    density, expand = sampler_callbacks(loss)
    table, _ = keep_alive = address_table(posterior)
    sizes: dict[str, int] = {}
    model = lib.PyMcModel(
        lib.LogpFunc(density.address, table.ctypes.data, keep_alive),
        lib.ExpandFunc(size, size, expand.address, table.ctypes.data, keep_alive),
        lib.PyVariable.new_variables(["values"], ["float64"], [(size,)], sizes, {}),
        size,
        sizes,
        {},
        lambda seed: _initial_position(size, seed),
        None,
    )
    nuts = lib.PyNutsSettings.Diag(settings.seed)
    counts = {"num_tune": settings.tune, "num_draws": settings.draws, "num_chains": settings.chains}
    nuts.update({"target_accept": settings.target_accept} | counts)
    progress = lib.ProgressType.none(), report, _MILLISECONDS_BETWEEN_REPORTS
    sampler = lib.PySampler.from_pymc(nuts, cores, model, *progress, lib.PyStorage.arrow())
    _wait(partial(sampler.wait, None), sampler.abort)
    draws, stats = sampler.take_results().get_arrow_trace()

    return _after_tuning(draws, "values", settings.tune), {
        name: _after_tuning(stats, name, settings.tune) for name in SAMPLE_STATS
    }


def sample_through_python(
    loss: Kernel, posterior: PosteriorArrays, settings: Settings, cores: int, report: Report
) -> Chains:
    """The same through nutpie's public interface, where each step passes through Python."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size, density = posterior.transform.centre.size, log_posterior(loss)

    def evaluate(position: Floats) -> tuple[float, Floats]:
        gradient = np.empty(size)
        return density(posterior, position.copy(), gradient), gradient

    def expand(position: Floats) -> dict[str, Floats]:
        parents = posterior.prior.parents
        return {"values": constrain(posterior.transform, parents, position.copy())[0]}

    model = from_pyfunc(
        size,
        lambda: evaluate,
        lambda *_: expand,
        [np.dtype(float)],
        [(size,)],
        ["values"],
        make_initial_point_fn=lambda seed: _initial_position(size, seed),
    )
    sampler = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=settings.seed,
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        progress_callback=report,
        blocking=False,  # a blocking call would return part of the draws on an interrupt
    )
    trace = _wait(sampler.wait, sampler.cancel)
    return trace.posterior["values"].to_numpy(), sample_stats_of(trace)


@cache
def _note_fallback() -> None:
    console.note(
        f"nutpie {version('nutpie')} cannot call the compiled density directly, so sampling is "
        "slower. Install nutpie 0.16 for full speed."
    )


def run_chains(
    objective: Objective, settings: Settings, runner: Runner, learning_rate: float
) -> Chains:
    """The draws, of shape ``(chain, draw, coefficient)``, and the sampler's statistics."""
    total = settings.chains * (settings.tune + settings.draws)
    with console.progress("Sampling", total, quiet=runner.quiet) as show:
        posterior = whitened_posterior(objective, learning_rate)
        work = objective.loss, posterior, settings, min(runner.jobs, settings.chains)

        def report(chains: list[Any]) -> None:
            show(sum(chain.finished_draws for chain in chains))

        try:
            return sample_directly(*work, report)
        except Exception:  # a fault that is not the hand-over's comes again below
            _note_fallback()
            return sample_through_python(*work, report)
