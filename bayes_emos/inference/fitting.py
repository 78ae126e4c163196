"""The one way in to every method."""

import os
import warnings
from functools import cache
from importlib.metadata import version

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import ConvergenceWarning
from bayes_emos.families.catalogue import ModelSpec, resolve_model
from bayes_emos.inference.optimiser import minimise
from bayes_emos.inference.result import Fit, Record
from bayes_emos.inference.training import Sampling, Training

_installed_version = cache(version)


def fit(
    train: EnsembleData,
    model: ModelSpec = "csg:bayes",
    *,
    seed: int = 0,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float = 0.95,
    jobs: int | None = None,
    quiet: bool = False,
) -> Fit:
    """Fit a model to the cases that have an observation and a forecast.

    Parameters
    ----------
    train
        The training cases.
    model
        ``NAME[:METHOD]`` such as ``"csg:crps"``, the path of a TOML file, or a model object.
    seed
        The same seed gives the same draws. Point estimates use no randomness.
    draws, tune, chains
        Kept and warm-up draws of each chain, and the number of chains.
    target_accept
        Nearer to 1, NUTS takes smaller steps: slower, with fewer divergences.
    jobs
        Chains that run at once; by default one for each core. It does not change the result.
    quiet
        Show no progress.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If the fit has not converged. The text says what to try.
    """
    cores = (os.cpu_count() or 1) if jobs is None else jobs
    sampling = Sampling(seed, draws, tune, chains, target_accept, cores, quiet)
    training = Training.prepare(train, resolve_model(model))
    if training.model.method == "bayes":
        from bayes_emos.inference.nuts import sample  # slow to import, and point fits never need it

        estimate = sample(training, sampling)
    else:
        estimate = minimise(training)
    for doubt in estimate.doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)

    record = Record(
        members=train.members,
        groups=training.data.groups,
        units="mm",
        scale=training.scale,
        training_period=training.data.period,
        training_cases=len(training.data),
        seed=int(seed),
        package_version=_installed_version("bayes-emos"),
        notes=tuple(training.notes(len(train))),
    )
    return Fit(training.model, record, estimate, training.data)
