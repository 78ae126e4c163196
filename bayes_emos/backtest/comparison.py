"""Several models and the raw ensemble, verified on one archive."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos import console
from bayes_emos.arrays import Floats
from bayes_emos.backtest.climatology import climatology_scores
from bayes_emos.backtest.forecasting import (
    Backtest,
    Outcome,
    forecast_rows,
    run_keeping_last_fit,
    training_cdf,
)
from bayes_emos.backtest.protocol import Protocol, Series, series_of
from bayes_emos.backtest.summing import Summing, forecast_of_sums
from bayes_emos.data.dates import Date, date_text, timestamp
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import station_places
from bayes_emos.data.spacing import period_hours
from bayes_emos.data.statistics import typical_amount
from bayes_emos.data.windows import Window
from bayes_emos.diagnostics.loo import compare_loo, supports_loo
from bayes_emos.display import Overview
from bayes_emos.distributions.raw import RawEnsemble
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import WARNING, InputError, in_callers_terms
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.model import Model
from bayes_emos.execution.runner import Runner
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.presets.catalogue import ModelSpec, resolve_model
from bayes_emos.readers.areas import AreaSource
from bayes_emos.readers.arguments import Data, as_data
from bayes_emos.readers.history import History, with_history
from bayes_emos.scoring.cases import Criteria, score_cases
from bayes_emos.scoring.verdict import verdict
from bayes_emos.scoring.verification import CLIMATOLOGY, Verification, on_common_cases, overview_of
from bayes_emos.storage.plain import as_plain

DEFAULT_MODELS = ("csg:bayes", "csg:crps", "gev:crps", "bma:em", "csg-joint")
RAW = "raw"
_FEW_CASES = 60
_STATUS_NOTES = {
    "failed": "failed, and no forecast is scored there",
    "doubtful": "may not have converged, and are scored anyway",
}

type Models = Sequence[ModelSpec] | Mapping[str, ModelSpec]


def named_models(
    models: Models, pooling: str | None = None, dependence: str | None = None
) -> dict[str, Model]:
    """Each model under the name that the user gave it, with those options that it allows."""
    if isinstance(models, Mapping):
        pairs = list(models.items())
    else:
        specs = models.split(",") if isinstance(models, str) else models
        specs = [specs] if isinstance(specs, Model | PathLike) else specs
        pairs = [(spec.name if isinstance(spec, Model) else str(spec), spec) for spec in specs]
    named = {name: resolve_model(spec) for name, spec in pairs}
    if not named or RAW in named or len(named) < len(pairs):
        raise InputError(
            f"Give one or more models, each once and none named {RAW!r}. In Python, a dict can "
            "give two variants of a model their own names."
        )
    able = [name for name, model in named.items() if pooling and model.can_pool(pooling)]
    named |= {name: resolve_model(named[name], pooling=pooling) for name in able or named}
    able = [name for name, model in named.items() if model.can_allow_for_dependence]
    return named | {n: resolve_model(named[n], dependence=dependence) for n in able or named}


@dataclass(frozen=True)
class Run:
    """One model on one lead time: how each window went, and the last fit with its cases."""

    name: str
    key: dict[str, float]
    outcomes: list[Outcome]
    fit: Fit | None
    train: EnsembleData
    lag: int  # in days


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Verification):
    """The result of :func:`compare` or :func:`verify`: the scores, and any fits behind them.

    It has every attribute and method of :class:`bayes_emos.scoring.Verification` too.

    Attributes
    ----------
    settings
        All that is needed to repeat the run, as plain data.
    notes
        What was assumed, left out or warned of.
    runs
        One entry for each model and lead time, from which ``fits`` and ``windows`` are made.
    places
        The ``latitude`` and ``longitude`` of each station that has them.

    Examples
    --------
    >>> result = be.compare(be.simulate(days=45), ["csg:crps"], window=40, quiet=True)
    >>> len(result.windows), list(result.fits)
    (5, ['csg:crps'])
    """

    settings: dict[str, Any]
    notes: tuple[str, ...]
    runs: list[Run]
    places: pd.DataFrame

    def _overview(self) -> Overview:
        return overview_of(self, verdict(self))

    @property
    def fits(self) -> dict[str, Fit]:
        """Each model's fit by name, for the last window and the first lead time."""
        first = {run.name: run for run in reversed(self.runs)}
        return {name: fit for name in self.settings["models"] if (fit := first[name].fit)}

    def _outcomes(self) -> list[tuple[dict[str, Any], Outcome]]:
        return [
            (run.key | {"forecast": run.name, "date": outcome.date}, outcome)
            for run in self.runs
            for outcome in run.outcomes
        ]

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row per model and window, with its ``status``, any ``message`` and the diagnostics."""
        return pd.DataFrame(
            key | {"status": o.status, "message": in_callers_terms(o.message)} | o.diagnostics
            for key, o in self._outcomes()
        )

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """A row per model, window and coefficient; of a large model, the first 40."""
        rows = [
            key | {"coefficient": label, "value": value}
            for key, outcome in self._outcomes()
            for label, value in outcome.parameters.items()
        ]
        return pd.DataFrame(
            rows, columns=None if rows else ["forecast", "date", "coefficient", "value"]
        )

    @cached_property
    def loo(self) -> pd.DataFrame | None:
        """ArviZ's comparison by case and by date; None unless a fixed split has two posteriors."""
        tables = []
        for first in self.runs if self.settings["window"] is None else []:
            fits = {
                run.name: run.fit
                for run in self.runs
                if run.key == first.key and run.fit is not None and supports_loo(run.fit)
                if run.fit.model.dependence == "none"  # widened draws would understate its ELPD
            }
            for by in ("case", "date") if len(fits) > 1 and first.name == next(iter(fits)) else ():
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # the table counts the high Pareto k
                    table = compare_loo(fits, first.train, by=by).reset_index(names="forecast")
                tables.append(pd.DataFrame(first.key | {"by": by}, index=table.index).join(table))
        return pd.concat(tables, ignore_index=True) if tables else None


def window_notes(label: str, outcomes: Sequence[Outcome]) -> list[str]:
    """Name the windows that failed or did not converge. If all failed, raise the cause."""
    if all(outcome.status == "failed" for outcome in outcomes):
        raise InputError(f"No window of {label} could be fitted. {outcomes[0].message}")
    notes = []
    for status, text in _STATUS_NOTES.items():
        if own := [outcome for outcome in outcomes if outcome.status == status]:
            dates = ", ".join(outcome.date for outcome in own[:5]) + (" …" if own[5:] else "")
            count = f"{len(own):,} of {len(outcomes):,}"
            notes.append(f"{label}: {count} fits {text} ({dates}). The first: {own[0].message}")
    return notes


def lag_notes(series: Sequence[Series], lag: int | None) -> list[str]:
    """Say so if the lag of rolling windows is not the one given."""
    if series[0].lag is None:
        return ["The lead time is not known, so the lag is 1 day. Past 24 h of lead, give --lag."]
    if lag is not None and any(part.lag != lag for part in series):
        return [f"A lag of {lag} would train on the future at these leads, so each takes its own."]
    return []


def _plan(
    series: list[Series], protocol: Protocol, notes: list[str]
) -> list[tuple[Series, list[Window]]]:
    plans = [(part, protocol.windows(part)) for part in series]
    if not any(windows for _, windows in plans):
        raise protocol.impossible(series[0])
    if empty := [f"{part.key['lead']:g}" for part, windows in plans if not windows]:
        notes.append(f"Lead times with too few dates, left out: {', '.join(empty)} h.")
    return [(part, windows) for part, windows in plans if windows]


def _ends_of_training(series: Series, windows: Sequence[Window]) -> Floats:
    """For each case that is forecast, when the last period of its training ended."""
    ends = period_hours(series.data)[1][[window.train[1] - 1 for window in windows]]
    return ends.repeat([window.test[1] - window.test[0] for window in windows])


def _schedule(
    data: EnsembleData,
    models: dict[str, Model],
    plans: list[tuple[Series, list[Window]]],
    protocol: Protocol,
    lag: int | None,
    notes: list[str],
) -> list[tuple[str, Series, list[Window]]]:
    """Each model on each series; but one that pools the lead times runs once, on all of them."""
    pooled = [name for name, model in models.items() if model.pools_leads and plans[0][0].key]
    together = []
    if pooled:
        (whole,) = series_of(data, models.values(), lag, pool_leads=True)
        if windows := protocol.windows(whole):
            together = [(name, whole, windows) for name in pooled]
            tested = np.concatenate([part.rows[forecast_rows(own)] for part, own in plans])
            if lost := np.setdiff1d(tested, whole.rows[forecast_rows(windows)]).size:
                notes.append(
                    f"Cases before the first window of {pooled[0]}, left out for all: {lost:,}."
                )
            notes.append(
                f"{', '.join(pooled)}: one fit serves all lead times, so its training ends "
                f"{whole.lag} days before the first date that it forecasts. That is the lag of the "
                "longest lead time."
            )
        else:
            notes.append(
                f"{', '.join(pooled)}: too few dates to pool the lead times, so each is apart."
            )
    apart = [name for name in models if not (together and name in pooled)]
    return [(name, *plan) for plan in plans for name in apart] + together


def compare(
    data: Data,
    models: Models = DEFAULT_MODELS,
    *,
    test_from: Date | None = None,
    window: int | None = None,
    lag: int | None = None,
    calendar: bool = False,
    warm_start: bool | Collection[str] = False,
    pooling: str | None = None,
    pool_leads: bool = False,
    dependence: str | None = None,
    skip_suspects: bool = False,
    thresholds: Sequence[float] | None = None,
    totals: str | float | None = None,
    areas: AreaSource | None = None,
    history: Data | None = None,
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
) -> Comparison:
    """Verify models, the raw ensemble and climatology on the same cases, unseen in training.

    Parameters
    ----------
    data
        The archive, or a path, DataFrame or Dataset that :func:`read` needs no option for.
    models
        Names, model files or model objects; a dict gives them names of your own.
    test_from
        The first date to verify. Without ``window`` the models are fitted once, on the dates
        before it. With neither, the last third of the dates is verified.
    window
        Refit for each date, on this many earlier dates with data.
    lag
        Training ends this many days before the date forecast. A known lead time sets the least.
    calendar
        Count the window in calendar days, as the paper does.
    warm_start
        Begin each point fit at the estimate of the day before, as the paper does for the GEV.
        The windows then run one after the other. A list of names chooses the models.
    pooling, dependence
        For all the models that allow it. By default each one's own.
    pool_leads
        Fit all lead times together, as ``csg-joint`` always does. They are still verified each on
        its own.
    skip_suspects
        Leave suspect data out of training, as judged from each training period alone. They are
        still verified.
    thresholds
        Of the Brier scores, in mm. By default 0 and four percentiles of the wet observations.
    totals, areas
        Verify totals of one length, or means over areas, as :func:`totals` makes them. Each
        model's copula is learnt from its first training period.
    history
        Further past observations for the climatology, such as those of years without forecasts.
    seed, draws, tune, chains, target_accept, sampler, jobs, scheduler, resume, quiet
        As for :func:`fit`. The last four do not change the result.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> result = be.compare(be.simulate(), ["csg:crps"], test_from="2021-01-01", quiet=True)
    >>> result.scores[["forecast", "crps"]].round(1)
          forecast  crps
    0     csg:crps   1.3
    1          raw   1.7
    2  climatology   2.2
    """
    named = named_models(models, pooling, dependence)
    data = as_data(data, [name for model in named.values() for name in model.extra_columns])
    data, summing = (
        with_history(data, History.of(history), typical_amount(data)),
        Summing.of(totals, areas),
    )
    series = series_of(data, named.values(), lag, pool_leads)
    notes: list[str] = []
    if others := [name for name, model in named.items() if pooling not in (None, model.pooling)]:
        notes.append(f"These have no {pooling} pooling, and keep their own: {', '.join(others)}.")
    sampling = Settings(seed, draws, tune, chains, target_accept, sampler)
    runner = Runner.of(jobs, quiet, scheduler, resume)
    if test_from is None and window is None:
        dates = np.unique(np.concatenate([part.data.dates for part in series]))
        test_from = date_text(dates[[2 * dates.size // 3]])[0]
        notes.append(
            f"With no --test-from or --window, the test is the last third: from {test_from}."
        )
    protocol = Protocol(None if test_from is None else timestamp(test_from), window, calendar)
    notes += [] if window is None else lag_notes(series, lag)
    plans = _plan(series, protocol, notes)
    if (fewest := min(len(part.data) for part, _ in plans)) < _FEW_CASES:
        each = " a lead time" if plans[0][0].key else ""
        notes.append(
            f"There are only {fewest} cases{each}, for training and test together. Prefer the "
            f"method bayes{', or pool the lead times with --pool-leads' * bool(each)}."
        )
    rows = np.concatenate([part.rows[forecast_rows(windows)] for part, windows in plans])
    cases, until = data[rows], np.concatenate([_ends_of_training(*plan) for plan in plans])
    rng, uniform = np.random.default_rng(seed), np.zeros(len(data))
    for part, _ in plans:
        uniform[part.rows] = rng.random(len(part.data))
    chance = uniform[rows]
    if summing:
        sums = summing.sums(cases, pd.unique(data.stations))
        cases, until, chance = sums.cases, sums.least_of(until), rng.random(len(sums.cases))
        notes += sums.notes
    criteria = Criteria.of(cases.obs, thresholds, len(data.members))

    runs: list[Run] = []
    scores: dict[str, dict[str, np.ndarray]] = {
        name: defaultdict(lambda: np.full(len(data), np.nan)) for name in named
    }
    cdf = {name: np.full(len(data), np.nan) for name in named if summing}
    for name, part, windows in _schedule(data, named, plans, protocol, lag, notes):
        label = name + "".join(f" at {lead:g} h" for lead in part.key.values())
        if not quiet and window is None:
            console.note(f"Fitting and scoring {label}.")
        task = Backtest(
            named[name],
            part.data,
            uniform[part.rows],
            tuple(windows),
            sampling,
            None if summing else criteria,
            warm_start if isinstance(warm_start, bool | int) else name in warm_start,
            skip_suspects,
        )
        scored, fit = run_keeping_last_fit(task, runner, label)
        notes += window_notes(label, scored.outcomes)
        if fit and all(run.name != name for run in runs):
            warned = (note for note in fit.record.notes if note.startswith(WARNING))
            notes += [f"{label}: {note.removeprefix(WARNING)}" for note in warned]
        train = part.data[slice(*windows[-1].train)]
        runs.append(Run(name, part.key, scored.outcomes, fit, train, part.lag or 1))
        for key, values in scored.columns.items():
            scores[name][key][part.rows[forecast_rows(windows)]] = values
        if summing:
            cdf[name][part.rows] = training_cdf(task, fit, runner)

    columns = {name: {key: v[rows] for key, v in own.items()} for name, own in scores.items()}
    forecasts = {name: forecast_of_sums(sums, columns[name], data, cdf[name], seed) for name in cdf}
    forecasts[RAW] = Forecast(RawEnsemble.of(cases.forecasts))
    columns |= {name: score_cases(cases.obs, f, criteria, chance) for name, f in forecasts.items()}
    if CLIMATOLOGY not in columns:
        columns[CLIMATOLOGY] = climatology_scores(cases, until, criteria, chance)
    if unusable := int((~data.is_verifiable).sum()):
        notes.append(f"Left out for want of an observation or forecast: {unusable:,}.")
    settings = {
        "archive": data.name,
        "models": as_plain(named),
        "reading": data.notes,
        "groups": data.groups,
        **protocol.settings(),
        "lag": lag,
        "lags_used": sorted({part.lag or 1 for part, _ in plans}),
        "warm_start": warm_start,
        "pool_leads": pool_leads,
        "skip_suspects": skip_suspects,
        "thresholds": criteria.thresholds,
        **(summing.settings() if summing else {}),
        **asdict(sampling),
    }
    common = on_common_cases(cases.labels().assign(obs=cases.obs), columns)
    lead = 0.0 if data.lead_times else 24.0 * (lag or 0)
    return Comparison(
        *common,
        criteria,
        RAW,
        seed,
        settings,
        tuple(map(in_callers_terms, notes)),
        runs,
        station_places(cases if summing else data),
        lead_hours=lead,
    )
