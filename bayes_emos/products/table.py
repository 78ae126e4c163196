"""The table of a forecast."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.diagnostics.bands import credible_bands, variance_share
from bayes_emos.errors import DataWarning, require_whole, warn
from bayes_emos.estimators.fit import Fit
from bayes_emos.execution.runner import Runner
from bayes_emos.forecasts.forecast import Forecast, forecast_columns
from bayes_emos.forecasts.table import with_labels
from bayes_emos.loading import as_fit
from bayes_emos.products.scenarios import reordered, template_for
from bayes_emos.readers.arguments import Data


@dataclass(frozen=True)
class Request:
    """The columns that are wanted."""

    quantiles: Sequence[float] = (0.1, 0.5, 0.9)
    thresholds: Sequence[float] = (0, 5)
    credible: float | None = None
    draws: int | None = None


@dataclass(frozen=True)
class Task:
    """Some cases to forecast, with the ranks of their scenarios if those are wanted."""

    fit: Fit
    data: EnsembleData
    request: Request
    ranks: Floats | None


def cases_at_once(fit: Fit) -> int:
    """How many cases make a task."""
    return 10_000 if fit.is_posterior else 100_000


def forecast_chunk(task: Task, _runner: Runner) -> pd.DataFrame:
    """The requested columns."""
    quantiles, thresholds, credible, draws = astuple(task.request)
    forecast = Forecast(task.fit.distribution_of(task.data, draws))
    table = pd.DataFrame(forecast_columns(forecast, quantiles, thresholds))
    if credible is not None:
        bands = credible_bands(forecast, credible, quantiles=quantiles, thresholds=thresholds)
        table = table.join(bands).assign(variance_share=variance_share(forecast))
    if task.ranks is not None:
        names = [f"scenario_{i + 1}" for i in range(task.ranks.shape[1])]
        table = table.join(pd.DataFrame(reordered(forecast, task.ranks), columns=names))
    return table


def forecast_table(
    fit: Fit | str | PathLike[str],
    data: Data,
    quantiles: Sequence[float] = Request.quantiles,
    thresholds: Sequence[float] = Request.thresholds,
    *,
    credible: float | None = None,
    draws: int | None = None,
    coupling: str | None = None,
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
        Levels for the columns ``q0.1`` …, and amounts in mm for ``p_gt_5`` …
    credible
        The level of credible bands to add, with the column ``variance_share``.
    draws
        As for ``Fit.predict``.
    coupling, history, seed
        With a coupling, the columns ``scenario_1`` … hold the members of :func:`scenarios`.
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
    request = Request(quantiles, thresholds, credible, draws)
    light = fit.for_workers(draws)
    require_whole("seed", seed, 0)
    rng, step = np.random.default_rng(seed), cases_at_once(fit)
    ranks = None if coupling is None else template_for(data, coupling, history, rng)
    chunks = [slice(start, start + step) for start in range(0, max(len(data), 1), step)]
    tasks = (Task(light, data[c], request, None if ranks is None else ranks[c]) for c in chunks)
    parts = Runner.of(jobs, quiet, scheduler).map(forecast_chunk, tasks, len(chunks), "Forecasting")
    return with_labels(fit.with_periods(data), pd.concat(parts, ignore_index=True))
