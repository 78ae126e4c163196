"""The part of a forecast that people look at."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_emos.arrays import Integers, codes_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.runs import issue_times
from bayes_emos.diagnostics.bands import credible_bands
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.scoring.cases import exceedance_column

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_DATES = 31


def latest_rows(data: EnsembleData) -> Integers:
    """Each station's latest whole run, or its last dates if there is one lead time; in order."""
    runs = np.nan_to_num(issue_times(data)) if len(data.lead_times) > 1 else np.zeros(len(data))
    columns = {"station": codes_of(data.stations), "run": runs, "date": data.dates}
    table = pd.DataFrame(columns | {"lead": data.leads})[data.has_forecast]
    table = table.sort_values(list(table), kind="stable")
    if len(data.lead_times) < 2:
        known = table.drop_duplicates(keep="last") if data.period else table
        return known.groupby("station").tail(_MOST_DATES).index.to_numpy()
    table = table.drop_duplicates(keep="last")
    sizes = table.groupby(["station", "run"]).run.transform("size")
    whole = table[sizes == sizes.groupby(table.station).transform("max")]
    return whole.index[whole.run == whole.groupby("station").run.transform("max")].to_numpy()


def chances(forecast: Forecast, thresholds: Sequence[float], credible: float) -> pd.DataFrame:
    """The columns ``p_gt_5`` …, with the ends of their credible bands if the forecast has draws."""
    names = list(map(exceedance_column, thresholds))
    table = pd.DataFrame(forecast.exceedances(thresholds).T, columns=names)
    if len(forecast.by_draw()) < 2:
        return table
    return table.join(credible_bands(forecast, credible, quantiles=(), thresholds=thresholds))
