"""Fit one model to many windows, and score each forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import batched

import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.backtest.summing import as_columns
from bayes_emos.data.dates import date_text
from bayes_emos.data.ensemble import EnsembleData, usable_cases
from bayes_emos.data.suspects import without_suspects
from bayes_emos.data.windows import Window
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.patchwork import join
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import speaking_of_flags
from bayes_emos.estimators.by_system import BySystem
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.model import Model
from bayes_emos.estimators.plan import run_plans
from bayes_emos.estimators.starting import started_at
from bayes_emos.execution.runner import Runner, task_seed
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.scoring.cases import Criteria, score_cases

_POINT_WINDOWS_AT_ONCE = 16
_CHAIN, _FEWEST_CHAINS = 8, 4  # of windows that each begin at the posterior of the one before
_MOST_PARAMETERS = 40  # kept of each window; stations can bring thousands


@dataclass(frozen=True)
class Backtest:
    """A model with the cases and windows to run it on.

    ``uniform`` has a random number per case, for the PIT. With ``warm_start`` each point fit begins
    at the estimate of the window before, as a fit by ``laplace`` does unasked. Suspects are judged
    from each training period alone. Without ``criteria`` the forecasts are not scored, and come
    back as columns to be summed.
    """

    model: Model
    data: EnsembleData
    uniform: Floats
    windows: tuple[Window, ...]
    sampling: Settings
    criteria: Criteria | None
    warm_start: bool = False
    skip_suspects: bool = False

    def cut_to(self, windows: Sequence[Window]) -> "Backtest":
        """Some of the windows, with no more of the data than they span."""
        rows = slice(min(w.train[0] for w in windows), max(w.test[1] for w in windows))
        shifted = tuple(window.shifted(rows.start) for window in windows)
        return replace(self, data=self.data[rows], uniform=self.uniform[rows], windows=shifted)


@dataclass(frozen=True)
class Outcome:
    """How a window went: ``"converged"``, ``"doubtful"`` or ``"failed"``."""

    date: str
    status: str
    message: str
    diagnostics: dict[str, int | float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Scored:
    """An outcome per window, and the scores of their test cases, which are NaN after a failure."""

    outcomes: list[Outcome]
    columns: dict[str, np.ndarray]


def forecast_rows(windows: Sequence[Window]) -> Integers:
    """The rows that the windows forecast."""
    return np.concatenate([np.arange(*window.test) for window in windows])


def _attempts(
    task: Backtest, runner: Runner
) -> Iterator[tuple[Outcome, Fit | None, Distribution | None]]:
    estimate, earlier = None, None  # of the window before: a point estimate, and a posterior
    for window in task.windows:
        train = task.data[slice(*window.train)]
        train = (
            without_suspects(train, task.model.known_upgrades(train))
            if task.skip_suspects
            else train
        )
        test = task.data[slice(*window.test)]
        date = date_text(test.dates[:1])[0]
        sampling = replace(task.sampling, seed=task_seed(task.sampling.seed, date))
        try:
            plan = BySystem(task.model).plan(usable_cases(train), sampling, estimate)
            (fit,) = run_plans([started_at(plan, earlier)[0]], runner)
            forecast = fit.distribution_of(test)
            if not np.isfinite(forecast.p_dry()).all():
                raise FloatingPointError("The forecast is not finite.")
        except (ValueError, ArithmeticError, RuntimeError) as error:
            yield Outcome(date, "failed", str(error)), None, None
            continue
        if task.warm_start:
            estimate = fit.warm_start
        if task.model.takes_a_start and fit.converged:
            earlier = fit
        status = "converged" if fit.converged else "doubtful"
        message = " ".join(fit.warnings)
        parameters = dict(list(fit.parameters.items())[:_MOST_PARAMETERS])
        yield Outcome(date, status, message, fit.diagnostics, parameters), fit, forecast


@speaking_of_flags()  # a worker cannot know who asked
def _run_keeping_fit(task: Backtest, runner: Runner) -> tuple[Scored, Fit | None]:
    outcomes, forecasts, done, last = [], [], [], None
    for window, (outcome, fit, forecast) in zip(task.windows, _attempts(task, runner), strict=True):
        outcomes.append(outcome)
        if forecast is not None:
            forecasts.append(forecast)
            done.append(window)
            last = fit
    if not done:
        return Scored(outcomes, {}), None
    rows, wanted = forecast_rows(done), forecast_rows(task.windows)
    joined = Forecast(join(forecasts, [np.arange(*window.test) for window in done]))
    if task.criteria is None:
        scores = as_columns(joined.distribution)
    else:
        scores = score_cases(task.data.obs[rows], joined, task.criteria, task.uniform[rows])
    columns = {}
    for name, values in scores.items():
        columns[name] = np.full(wanted.size, np.nan)
        columns[name][np.isin(wanted, rows)] = values
    return Scored(outcomes, columns), last


def _run(task: Backtest, runner: Runner) -> Scored:
    return _run_keeping_fit(task, runner)[0]


def _batches(task: Backtest, windows: Sequence[Window]) -> list[tuple[Window, ...]]:
    """The windows of one task run in turn. No result may depend on the number of workers."""
    if task.model.takes_a_start:  # which halves the time, but many workers need many tasks
        return list(batched(windows, int(np.clip(len(windows) // _FEWEST_CHAINS, 1, _CHAIN))))
    slow = task.model.is_sampled or task.model.pooling != "regional"
    return list(batched(windows, 1 if slow else _POINT_WINDOWS_AT_ONCE))


def _merged(parts: Sequence[Scored], batches: Sequence[Sequence[Window]]) -> Scored:
    names = next((part.columns for part in parts if part.columns), {"crps": None})
    gaps = [np.full(forecast_rows(batch).size, np.nan) for batch in batches]
    columns = {
        name: np.concatenate([p.columns.get(name, gap) for p, gap in zip(parts, gaps, strict=True)])
        for name in names
    }
    return Scored([outcome for part in parts for outcome in part.outcomes], columns)


def run_all(tasks: Sequence[Backtest], runner: Runner, label: str) -> list[Scored]:
    """The scores of each backtest, with all their windows spread over the workers."""
    plans = [_batches(task, task.windows) for task in tasks]
    pieces = (task.cut_to(batch) for task, plan in zip(tasks, plans, strict=True) for batch in plan)
    results = iter(list(runner.map(_run, pieces, sum(map(len, plans)), label)))
    return [_merged([next(results) for _ in plan], plan) for plan in plans]


def run_keeping_last_fit(task: Backtest, runner: Runner, label: str) -> tuple[Scored, Fit | None]:
    """The scores, and the fit of the last window, which therefore runs in this process."""
    if len(task.windows) == 1 or (task.warm_start and not task.model.is_sampled):
        return _run_keeping_fit(task, runner if len(task.windows) == 1 else Runner())
    earlier, final = task.windows[:-1], task.windows[-1:]
    (first,) = run_all([replace(task, windows=earlier, warm_start=False)], runner, label)
    last, fit = _run_keeping_fit(task.cut_to(final), runner.silent())
    return _merged([first, last], [earlier, final]), fit


def training_cdf(task: Backtest, last_fit: Fit | None, runner: Runner) -> Floats:
    """``F(y)`` for the cases that train the first window, by its fit; NaN for the other cases."""
    first = replace(task, windows=task.windows[:1])
    fit = _run_keeping_fit(first, runner.silent())[1] if task.windows[1:] else last_fit
    cdf, rows = np.full(len(task.data), np.nan), np.arange(*task.windows[0].train)
    if fit is not None:
        cdf[rows] = fit.cdf_at_obs(task.data, rows)
    return cdf
