"""The table of a forecast."""

from collections.abc import Sequence

import pandas as pd

from bayes_emos import console
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.inference.result import Fit
from bayes_emos.uncertainty import credible_bands, variance_share
from bayes_emos.scoring.cases import forecast_columns

_CASES_AT_ONCE = 10_000


def forecast_table(
    fit: Fit,
    data: EnsembleData,
    quantiles: Sequence[float],
    thresholds: Sequence[float],
    *,
    draws: int | None = None,
    credible: float | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """A row per case: ``date``, ``station``, ``p_dry``, ``mean``, ``q0.1`` …, ``p_gt_5`` …"""
    parts = []
    brief = len(data) <= _CASES_AT_ONCE
    with console.progress("Forecasting", len(data), quiet=quiet or brief) as show:
        for start in range(0, len(data), _CASES_AT_ONCE):
            forecast = fit.predict(data[start : start + _CASES_AT_ONCE], draws=draws)
            part = pd.DataFrame(forecast_columns(forecast, quantiles, thresholds))
            if credible is not None:
                bands = credible_bands(
                    forecast, credible, quantiles=quantiles, thresholds=thresholds
                )
                part = part.join(bands).assign(variance_share=variance_share(forecast))
            parts.append(part)
            show(start + len(forecast))
    return data.labels().join(pd.concat(parts, ignore_index=True))
