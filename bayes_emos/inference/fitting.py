"""The one way in to every method."""

import warnings
from dataclasses import replace

import msgspec

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import ConvergenceWarning
from bayes_emos.execution.runner import Runner
from bayes_emos.families.catalogue import ModelSpec, resolve_model
from bayes_emos.families.model import Model
from bayes_emos.inference.result import Fit
from bayes_emos.inference.solving import Job, solve_all
from bayes_emos.inference.training import Sampling, usable_cases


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
    sampling = Sampling(seed, draws, tune, chains, target_accept)
    fitted = fit_together(train, resolve_model(model), sampling, Runner.of(jobs, quiet))
    if left_out := len(train) - fitted.record.training_cases:
        notes = (f"Left out for want of an observation or forecast: {left_out:,}.",)
        record = msgspec.structs.replace(fitted.record, notes=notes + fitted.record.notes)
        fitted = replace(fitted, record=record)
    for doubt in fitted.warnings:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    return fitted


def fit_together(
    train: EnsembleData,
    model: Model,
    sampling: Sampling,
    runner: Runner,
    start: Floats | None = None,
) -> Fit:
    """Fit all the cases as one set, whatever their lead times."""
    usable = usable_cases(train, model)
    (fitted,) = solve_all([Job(model.adapted(usable), usable, sampling, start)], runner)
    return fitted
