"""The one way in to every method."""

from dataclasses import replace
from os import PathLike
from typing import Any

from bayes_emos.data.ensemble import usable_cases
from bayes_emos.data.suspects import find_suspects, is_suspect, suspect_warnings
from bayes_emos.data.upgrades import declared_upgrades
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import WARNING, InputError
from bayes_emos.estimators.by_lead import ByLead
from bayes_emos.estimators.by_system import BySystem
from bayes_emos.estimators.fit import Fit, announce
from bayes_emos.estimators.plan import run_plans
from bayes_emos.estimators.starting import started_at
from bayes_emos.execution.runner import Runner
from bayes_emos.loading import as_fit
from bayes_emos.presets.catalogue import ModelSpec, resolve_model
from bayes_emos.readers.arguments import Data, as_data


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
        time, and gives the same answer. If it is missing or does not suit, the fit starts from
        nothing, and its ``record.notes`` say so.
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
    train = as_data(train, chosen.extra_columns)
    estimator = BySystem(chosen) if pool_leads or chosen.pools_leads else ByLead(chosen)
    usable = usable_cases(train)
    suspects, notes = find_suspects(usable, chosen.known_upgrades(usable)), []
    if (upgrades := declared_upgrades(usable)) and not chosen.allows_for_changes:
        notes.append(
            f"{WARNING}{chosen.name} takes no account of the upgrade on {upgrades[-1]}. Use "
            "csg-joint, or train on the dates since then."
        )
    if left_out := len(train) - len(usable):
        notes.append(f"Left out for want of an observation or forecast: {left_out:,}.")
    notes += [WARNING + text for text in suspect_warnings(suspects)]
    if suspects and skip_suspects:
        notes.append(
            f"Left out as suspect: {(is_skipped := is_suspect(usable, suspects)).sum():,}."
        )
        usable = usable_cases(usable[~is_skipped])
    elif suspects:
        notes.append(
            WARNING + "The fit includes the suspect cases. --skip-suspects leaves them out."
        )
    plan = estimator.plan(usable, settings)
    if start is not None:
        try:
            plan, note = started_at(plan, as_fit(start))
        except InputError:  # as on a service's first morning
            note = f"There is no fit to start from in {start}, so this one starts from nothing."
        notes.append(note)
    (fitted,) = run_plans([plan], runner)
    asked_for = train.reading.get("predictors") and not train.reading.get("archive_predictors")
    if asked_for and not fitted.model.extra_columns:
        notes.append(
            f"{WARNING}The predictors that were read are not used. Name them in the model too, as "
            "in be.CSGJoint(predictors=…)."
        )
    if unfitted := len(usable) - fitted.record.training_cases:
        notes.append(f"Left out, as no part of the model could be fitted to them: {unfitted:,}.")
    fitted = replace(fitted, record=fitted.record.of_whole(usable, notes))
    announce(fitted)
    return fitted
