"""The table of a forecast."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import DataWarning
from bayes_emos.execution.runner import Runner
from bayes_emos.inference.result import Fit
from bayes_emos.scoring.cases import forecast_columns
from bayes_emos.uncertainty import credible_bands, variance_share

_CASES_AT_ONCE = 100_000
_POSTERIOR_CASES_AT_ONCE = 10_000


@dataclass(frozen=True)
class Request:
    """The columns that are wanted."""

    quantiles: Sequence[float] = (0.1, 0.5, 0.9)
    thresholds: Sequence[float] = (0, 5)
    credible: float | None = None
    draws: int | None = None

    def columns(self, fit: Fit, data: EnsembleData) -> pd.DataFrame:
        """Their values for some cases."""
        forecast = fit._predict(data, self.draws)
        table = pd.DataFrame(forecast_columns(forecast, self.quantiles, self.thresholds))
        if self.credible is None:
            return table
        bands = credible_bands(
            forecast, self.credible, quantiles=self.quantiles, thresholds=self.thresholds
        )
        return table.join(bands).assign(variance_share=variance_share(forecast))


def _chunk(task: tuple[Fit, EnsembleData, Request], _runner: Runner) -> pd.DataFrame:
    fit, data, request = task
    return request.columns(fit, data)


def with_labels(data: EnsembleData, values: pd.DataFrame) -> pd.DataFrame:
    """``date`` and ``station`` before the values, and any lead and coordinates after them."""
    known = {
        name: data.extras[name] for name in ("lead", "latitude", "longitude") if name in data.extras
    }
    return data.labels()[["date", "station"]].join(values).assign(**known)


def forecast_table(
    fit: Fit,
    data: EnsembleData,
    quantiles: Sequence[float] = Request.quantiles,
    thresholds: Sequence[float] = Request.thresholds,
    *,
    credible: float | None = None,
    draws: int | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """What ``bayes-emos predict`` writes, with a row per case.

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
    jobs, scheduler, quiet
        As for :func:`fit`.
    """
    fit.predict(data[:0], draws=draws)  # refuses a bad call before any work is sent out
    for caution in fit.cautions(data):
        warnings.warn(caution, DataWarning, stacklevel=2)
    request, light = Request(quantiles, thresholds, credible, draws), fit._for_forecasting(draws)
    step = _POSTERIOR_CASES_AT_ONCE if fit.is_posterior else _CASES_AT_ONCE
    starts = range(0, max(len(data), 1), step)
    tasks = ((light, data[start : start + step], request) for start in starts)
    parts = Runner.of(jobs, quiet, scheduler).map(_chunk, tasks, len(starts), "Forecasting")
    return with_labels(data, pd.concat(parts, ignore_index=True))
