"""Forecasts as rows of the table ``issued``, which hold enough to score them without their fit."""

import hashlib
import json

import numpy as np
import pandas as pd

from bayes_emos.data.dates import timestamp
from bayes_emos.data.ensemble import AREA_DIGEST, SUMMED, EnsembleData
from bayes_emos.distributions.tabulated import LOGITS, Tabulated, wet_quantiles
from bayes_emos.estimators.fit import Fit
from bayes_emos.forecasts.forecast import Forecast, cases_of
from bayes_emos.readers.archived import case_labels
from bayes_emos.readers.arguments import Data
from bayes_emos.storage.plain import as_plain

AREA = "area:"  # stands before the name of an area
_QUANTILES = [f"wet_{i:02}" for i in range(LOGITS.size)]


def identity(fit: Fit) -> str:
    """A digest of the model, its training and its coefficients, which saving does not change."""
    content = as_plain([fit.model, fit.record, fit.parameters, fit.train_crps])
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def issued_labels(cases: EnsembleData) -> pd.DataFrame:
    """An area is kept apart from any station of the same name."""
    labels = case_labels(cases).assign(is_sum=SUMMED in cases.extras)
    if AREA_DIGEST not in cases.extras:
        return labels
    return labels.assign(station=AREA + labels["station"], area_digest=cases.extras[AREA_DIGEST])


def issued_rows(fit: Fit, data: Data | Forecast, draws: int | None) -> pd.DataFrame:
    """A row for each case that has a forecast."""
    if isinstance(data, Forecast):
        labels, distribution = issued_labels(cases_of(data)), data.distribution
    else:
        labels = issued_labels(fit.with_periods(cases := fit.accepted(data)))
        distribution = fit.distribution_of(cases, draws)
    made = np.flatnonzero(~np.isnan(distribution.p_dry()))
    distribution, period = distribution.take(made), fit.record.training_period
    rows = labels.iloc[made].reset_index(drop=True)
    return rows.assign(
        fit=identity(fit),
        model=fit.model.name,
        trained_until=timestamp(period[1]) if period else np.datetime64("NaT", "s"),
        p_dry=distribution.p_dry(),
        mean=distribution.mean(),
    ).join(pd.DataFrame(wet_quantiles(distribution), columns=_QUANTILES))


def distribution_of(rows: pd.DataFrame) -> Tabulated:
    """The forecasts that the rows stand for."""
    return Tabulated.of(rows["p_dry"].to_numpy(float), rows[_QUANTILES].to_numpy(float))
