"""The one way in to every method."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import InputError
from bayes_emos.estimators.by_lead import ByLead
from bayes_emos.estimators.by_system import BySystem
from bayes_emos.estimators.fit import Fit, announce
from bayes_emos.estimators.plan import run_plans
from bayes_emos.estimators.request import Request, unused_predictors
from bayes_emos.estimators.starting import started_at
from bayes_emos.estimators.streaming import streamed_fit
from bayes_emos.execution.runner import Runner
from bayes_emos.loading import as_fit
from bayes_emos.presets.catalogue import ModelSpec, resolve_model
from bayes_emos.readers.arguments import Data, as_data
from bayes_emos.readers.large_archive import LargeArchive
from bayes_emos.readers.selection import Selection


def fit(
    train: Data,
    model: ModelSpec = "csg:bayes",
    *,
    pooling: str | None = None,
    pool_leads: bool = False,
    dependence: str | None = None,
    skip_suspects: bool = False,
    start: Fit | str | PathLike[str] | None = None,
    seed: int = 0,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float = Settings.target_accept,
    sampler: str = Settings.sampler,
    jobs: int | None = None,
    scheduler: Any = None,
    resume: str | PathLike[str] | None = None,
    quiet: bool = False,
) -> Fit:
    """Fit a model to the cases that have an observation and a forecast.

    Parameters
    ----------
    train
        The training cases, or a path, DataFrame or Dataset that :func:`read` needs no option for.
        ``csg-joint`` reads a large archive folder in parts, if it is given the path.
    model
        ``NAME[:METHOD]`` such as ``"csg:crps"``, the path of a TOML file, or a model object.
    pooling
        ``"regional"``, ``"local"``, ``"clustered"`` or ``"partial"``. By default the model's.
    pool_leads
        Fit all lead times together, and not each on its own. ``csg-joint`` always does.
    dependence
        ``"dates"`` widens a posterior to allow for cases sharing their weather, and ``"none"``
        takes them as independent. By default the model's.
    skip_suspects
        Leave out the cases that look like faults, such as those of a gauge that is stuck. By
        default they are only warned of.
    start
        An earlier fit by the method ``laplace``, or its file, to begin the search at. That saves
        time, and gives the same answer within the search's tolerance. If it is missing or does not
        suit, the fit starts from nothing, and its ``record.notes`` say so.
    seed
        The same seed gives the same draws. Point estimates use it only to form clusters.
    draws, tune, chains
        Kept and warm-up draws of each chain, and the number of chains.
    target_accept
        Nearer to 1, NUTS takes smaller steps: slower, with fewer divergences.
    sampler
        ``"nutpie"`` hands the compiled density straight to NUTS. ``"pymc"`` runs ``pm.sample`` on
        the model of :func:`to_pymc`, which gives the same posterior more slowly.
    jobs
        Cores to use; by default all. It does not change the result.
    scheduler
        The address of a Dask scheduler, or a ``distributed.Client``, to run independent fits on.
    resume
        A folder in which finished parts are kept. A later call with the same data and settings
        skips them.
    quiet
        Show no progress.

    Returns
    -------
    Fit

    Warns
    -----
    DataWarning
        For each suspect stretch of the data.
    ConvergenceWarning
        If the fit has not converged. The text says what to try.

    Examples
    --------
    >>> train, test = be.simulate(days=100).split("2020-03-15")
    >>> fit = be.fit(train, "csg:laplace")
    >>> fit.converged, fit.is_posterior
    (True, True)
    >>> chance_of_over_5_mm = fit.predict(test).exceedance(5)
    """
    settings = Settings(seed, draws, tune, chains, target_accept, sampler)
    runner = Runner.of(jobs, quiet, scheduler, resume)
    chosen = resolve_model(model, pooling=pooling, dependence=dependence)
    request = Request(chosen, settings, skip_suspects, _earlier(start))
    if isinstance(train, LargeArchive):  # as the command gives it
        fitted = _fit_large(train, request, runner)
    elif archive := chosen.can_be_streamed and LargeArchive.of(
        train, Selection(), predictors=chosen.extra_columns
    ):
        fitted = _fit_large(archive, request, runner)
    else:
        fitted = _fit_cases(as_data(train, chosen.extra_columns), request, runner, pool_leads)
    announce(fitted)
    return fitted


def _earlier(start: Fit | str | PathLike[str] | None) -> Fit | str | None:
    """The fit to start from; or its name if there is none, as on a service's first morning."""
    try:
        return None if start is None else as_fit(start)
    except InputError:
        return str(start)


def _fit_large(archive: LargeArchive, request: Request, runner: Runner) -> Fit:
    if fitted := streamed_fit(archive, request, runner):
        return fitted
    train = archive.read_whole()
    notes = [*train.notes, "The archive could not be read in parts, so it was read whole."]
    return _fit_cases(train, request, runner, True, notes)


def _fit_cases(
    train: EnsembleData,
    request: Request,
    runner: Runner,
    pool_leads: bool,
    notes: Sequence[str] = (),
) -> Fit:
    model = request.model
    estimator = BySystem(model) if pool_leads or model.pools_leads else ByLead(model)
    usable, of_cases = request.screened(train)
    plan, of_start = started_at(estimator.plan(usable, request.settings), request.start)
    (fitted,) = run_plans([plan], runner)
    notes = [*notes, *of_cases, *of_start, *unused_predictors(train, fitted.model)]
    if unfitted := len(usable) - fitted.record.training_cases:
        notes.append(f"Left out, as no part of the model could be fitted to them: {unfitted:,}.")
    return replace(fitted, record=fitted.record.of_whole(usable, notes))
