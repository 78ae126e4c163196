"""The table that a forecaster hands on."""

from collections.abc import Sequence

import pandas as pd

from bayes_emos import console
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.inference.result import Fit
from bayes_emos.scoring.cases import exceedance_column, plain

_CASES_AT_ONCE = 10_000


def forecast_table(
    fit: Fit,
    data: EnsembleData,
    quantiles: Sequence[float],
    thresholds: Sequence[float],
    *,
    draws: int | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """A row per case: ``date``, ``station``, ``p_dry``, ``mean``, ``q0.1`` …, ``p_gt_5`` …"""
    parts = []
    brief = len(data) <= _CASES_AT_ONCE
    with console.progress("Forecasting", len(data), quiet=quiet or brief) as show:
        for start in range(0, len(data), _CASES_AT_ONCE):
            forecast = fit.predict(data[start : start + _CASES_AT_ONCE], draws=draws)
            columns = {"p_dry": forecast.p_dry(), "mean": forecast.mean()}
            columns |= {f"q{plain(level)}": forecast.quantile(level) for level in quantiles}
            columns |= {exceedance_column(t): forecast.exceedance(t) for t in thresholds}
            parts.append(pd.DataFrame(columns))
            show(start + len(forecast))
    return data.labels().join(pd.concat(parts, ignore_index=True))
