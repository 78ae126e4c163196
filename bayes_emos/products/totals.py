"""Forecasts of totals over several steps, and of means over areas."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd

from bayes_emos.data.areas import Areas
from bayes_emos.data.ensemble import EnsembleData, picked_from, record_of, with_record
from bayes_emos.data.sums import Sums
from bayes_emos.distributions.tabulated import Tabulated
from bayes_emos.errors import DataWarning, InputError, require_whole, warn
from bayes_emos.estimators.fit import Fit
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.joint.totals import distribution_of_sums
from bayes_emos.loading import as_fit
from bayes_emos.products.dependence import copula_for, warn_of_unknown_places
from bayes_emos.readers.areas import AreaSource, read_areas
from bayes_emos.readers.arguments import Data
from bayes_emos.readers.history import History, with_history
from bayes_emos.readers.options import Lengths, lengths_of

_ROW = "_step"  # the extra that finds a step's forecast again


def areas_for(fit: Fit, cases: EnsembleData, source: AreaSource | None) -> Areas | None:
    """Today's run may lack a station that the fit, or the rest of the input, has."""
    if (areas := read_areas(source)) is None:
        return None
    known = {*pd.unique(picked_from(cases).stations), *fit.record.places}
    known |= set(fit.record.stations_without_place)
    if not known >= set(areas.table["station"]):
        known |= {name for own in record_of(cases) for name in pd.unique(own.stations)}
    return areas.among(known)


def steps_of(fit: Fit, cases: EnsembleData) -> EnsembleData:
    """Accepted cases, numbered, with the periods that the fit knows for them."""
    steps = fit.with_periods(cases)
    steps = replace(steps, extras=steps.extras | {_ROW: np.arange(len(steps), dtype=float)})
    return with_record(steps, lambda: picked_from(cases))


@dataclass(frozen=True, eq=False)
class SumForecaster:
    """Forecasts sums of some ``accepted`` cases."""

    fit: Fit
    cases: EnsembleData
    history: History | None
    draws: int | None
    seed: int

    @cached_property
    def steps(self) -> EnsembleData:
        """The cases, as sums are made of them."""
        return steps_of(self.fit, self.cases)

    @cached_property
    def _forecast_of_steps(self) -> Tabulated:
        return Tabulated.like(self.fit.distribution_of(self.cases, self.draws))

    def forecast(self, sums: Sums) -> Forecast:
        """Of sums of all the :attr:`steps`, or of some of them."""
        sums = sums.without_idle_steps()
        copula = copula_for(self.fit, self.cases, self.history, sums)
        if sums.over_places:
            warn_of_unknown_places(copula, sums.steps)
        for note in sums.notes:
            warn(note, DataWarning, stacklevel=3)
        steps = self._forecast_of_steps.take(sums.steps.extras[_ROW].astype(int))
        return Forecast(distribution_of_sums(sums, steps, copula, self.seed), sums.cases)


def totals(
    fit: Fit | str | PathLike[str],
    data: Data,
    *,
    period: Lengths = None,
    areas: AreaSource | None = None,
    history: Data | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> Forecast:
    """Forecast the total over several steps of a run, the mean over an area, or both at once.

    The steps keep their own forecasts, and a Gaussian copula says how their errors go together.

    Parameters
    ----------
    fit, data
        The fit, and the cases to forecast.
    period
        The length of the totals, such as ``"72h"``, ``"7d"`` or ``"3months"``, or a list of
        lengths. There is a total for each stretch of that length in a run. By default the steps
        are not summed.
    areas
        A file or DataFrame with the columns ``station``, ``area`` and any ``weight``; or a dict
        that gives each area a list of stations, or a dict of their weights.
    history
        Past observations, for thresholds such as ``"p90"``. A fit of ``csg-joint`` has its own
        copula. Any other learns it from the history, which must then hold forecasts too.
    draws
        As for ``Fit.predict``.
    seed
        Of the scenarios that are summed. The order of the rows makes no difference.

    Returns
    -------
    Forecast
        Its ``cases`` have the date and the lead time of each total's last step, the summed
        members, and the observed totals. An area's name stands as the station, and the extra
        ``weight_share`` says how much of its weight had a forecast.

    Warns
    -----
    DataWarning
        If totals are left out for a missing step, or an area lacks some of its stations.

    Examples
    --------
    >>> data = be.simulate(days=90, leads=[24, 48, 72], places=True)
    >>> fit = be.fit(data[:"2020-03-20"], "csg-joint")
    >>> run = data[data.dates - data.leads.astype("timedelta64[h]") == np.datetime64("2020-03-25")]
    >>> basin = {"basin": ["synthetic-1", "synthetic-2", "synthetic-3"]}
    >>> forecast = be.totals(fit, run, period="72h", areas=basin)
    >>> forecast.to_dataframe()[["date", "station", "lead", "weight_share"]]
            date station  lead  weight_share
    0 2020-03-28   basin  72.0           1.0
    """
    require_whole("seed", seed, 0)
    fit, past, lengths = as_fit(fit), History.of(history), lengths_of(period)
    if not lengths and areas is None:
        raise InputError('Say what to sum: a period such as "72h", or areas, or both.')
    given = with_history(fit.as_cases(data), past, fit.record.scale)
    cases = fit.accepted(given)
    fit.predict(cases[:0], draws=draws)  # refuses a bad call before any work
    forecaster = SumForecaster(fit, cases, past, draws, seed)
    sums = Sums.of(forecaster.steps, lengths, areas_for(fit, cases, areas))
    for caution in fit.cautions(given):
        warn(caution, DataWarning, stacklevel=2)
    return forecaster.forecast(sums)
