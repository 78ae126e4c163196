"""The table of a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import pandas as pd

from bayes_emos.arrays import Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.diagnostics.bands import bands_over, draws_of, variance_share
from bayes_emos.errors import DataWarning, require_whole, warn
from bayes_emos.estimators.fit import Fit
from bayes_emos.execution.runner import Runner
from bayes_emos.forecasts.forecast import Forecast, forecast_columns
from bayes_emos.forecasts.table import with_labels
from bayes_emos.forecasts.thresholds import Threshold, Thresholds, resolved
from bayes_emos.loading import as_fit
from bayes_emos.products.scenarios import reordered, scenario_ranks
from bayes_emos.readers.arguments import Data
from bayes_emos.readers.history import History, with_history

QUANTILES, THRESHOLDS = (0.1, 0.5, 0.9), (0, 5)


@dataclass(frozen=True)
class Request:
    """The columns that are wanted."""

    quantiles: Sequence[float]
    thresholds: Sequence[Threshold]
    credible: float | None
    draws: int | None

    def take(self, rows: slice) -> "Request":
        """For some of the cases."""
        return replace(self, thresholds=[own.take(rows) for own in self.thresholds])


@dataclass(frozen=True)
class Task:
    """Some cases to forecast, with the ranks of their scenarios if those are wanted."""

    fit: Fit
    data: EnsembleData
    request: Request
    ranks: Integers | None


def cases_at_once(fit: Fit) -> int:
    """How many cases make a task."""
    return 10_000 if fit.is_posterior else 100_000


def forecast_chunk(task: Task, _runner: Runner) -> pd.DataFrame:
    """The requested columns."""
    quantiles, thresholds, credible, draws = vars(task.request).values()
    forecast = Forecast(task.fit.distribution_of(task.data, draws))
    table = pd.DataFrame(forecast_columns(forecast, quantiles, thresholds))
    if credible is not None:
        bands = bands_over(draws_of(forecast), credible, quantiles, thresholds)
        table = table.join(bands).assign(variance_share=variance_share(forecast))
    if task.ranks is not None:
        names = [f"scenario_{i + 1}" for i in range(task.ranks.shape[1])]
        table = table.join(
            pd.DataFrame(reordered(forecast.distribution, task.ranks), columns=names)
        )
    return table


def forecast_table(
    fit: Fit | str | PathLike[str],
    data: Data,
    quantiles: Sequence[float] = QUANTILES,
    thresholds: Thresholds = THRESHOLDS,
    *,
    credible: float | None = None,
    draws: int | None = None,
    coupling: str | None = None,
    size: int | None = None,
    history: Data | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Make the table that ``bayes-emos predict`` writes.

    Parameters
    ----------
    fit, data
        The fit, and the cases to forecast.
    quantiles, thresholds
        Levels for the columns ``q0.1`` …, and amounts in mm for ``p_gt_5`` … A threshold such as
        ``"p90"`` is that percentile of the station's record for the time of year.
    credible
        The level of credible bands to add, with the column ``variance_share``.
    draws
        As for ``Fit.predict``.
    coupling, size, seed
        With a coupling or a size, the columns ``scenario_1`` … hold those of :func:`scenarios`.
    history
        Past observations, for the percentiles and the scenarios.
    jobs, scheduler, quiet
        As for :func:`fit`.

    Returns
    -------
    pandas.DataFrame
        A row per case.

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> list(be.forecast_table(be.fit(data, "csg:crps"), data, [0.9], [25]))
    ['date', 'station', 'p_dry', 'mean', 'q0.9', 'p_gt_25']
    """
    fit = as_fit(fit)
    data = fit.accepted(given := fit.as_cases(data))
    fit.predict(data[:0], draws=draws)  # refuses a bad call before any work is sent out
    for caution in fit.cautions(given):
        warn(caution, DataWarning, stacklevel=2)
    require_whole("seed", seed, 0)
    past, ranks = History.of(history), None
    chosen = resolved(thresholds, with_history(fit.with_periods(given), past, fit.record.scale))
    request, light = Request(quantiles, chosen, credible, draws), fit.for_workers(draws)
    if coupling is not None or size is not None:
        ranks = scenario_ranks(fit, data, coupling, size, past, seed)
    step = cases_at_once(fit)
    chunks = [slice(start, start + step) for start in range(0, max(len(data), 1), step)]
    tasks = (
        Task(light, data[c], request.take(c), None if ranks is None else ranks[c]) for c in chunks
    )
    parts = Runner.of(jobs, quiet, scheduler).map(forecast_chunk, tasks, len(chunks), "Forecasting")
    return with_labels(fit.with_periods(data), pd.concat(parts, ignore_index=True))
