"""The uncertainty of a point estimate, from refits to resampled dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import usable_cases
from bayes_emos.display import Displayed, Overview
from bayes_emos.distributions.weighted import Resampled
from bayes_emos.engines.engine import Settings
from bayes_emos.engines.resampling import resampled
from bayes_emos.errors import InputError, require_whole
from bayes_emos.estimators.by_lead import ByLead
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.plan import run_plans
from bayes_emos.execution.runner import Runner
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.presets.catalogue import ModelSpec, resolve_model
from bayes_emos.readers.arguments import Data, as_data


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Displayed):
    """Point fits to resamples of the training dates, from :func:`bootstrap`.

    Attributes
    ----------
    fits
        A :class:`bayes_emos.Fit` for each resample.

    Examples
    --------
    >>> resampled = be.uncertainty.bootstrap(be.simulate(days=60), resamples=10, quiet=True)
    >>> standard_errors = resampled.parameters.std()
    """

    fits: list[Fit]

    def _overview(self) -> Overview:
        table = self.parameters.agg(["mean", "std"]).T.reset_index(names="coefficient")
        return Overview(
            f"Bootstrap of {self.fits[0].model.name}, {len(self.fits)} resamples", {}, table
        )

    @property
    def parameters(self) -> pd.DataFrame:
        """A row per resample and a column per coefficient."""
        return pd.DataFrame([fit.parameters for fit in self.fits])

    def predict(self, data: Data) -> Forecast:
        """Forecast by the mixture of the fits, for :func:`credible_bands` or any other use.

        Parameters
        ----------
        data
            As for :meth:`bayes_emos.Fit.predict`.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> resampled = be.uncertainty.bootstrap(data, resamples=10, quiet=True)
        >>> len(resampled.predict(data[:5]).by_draw())
        10
        """
        weights = np.full(len(self.fits), 1 / len(self.fits))
        first = self.fits[0].predict(data)
        cases = self.fits[0].accepted(first.cases)
        parts = tuple(fit.distribution_of(cases) for fit in self.fits)
        return Forecast(Resampled(parts, weights), first.cases)


def bootstrap(
    train: Data,
    model: ModelSpec = "csg:crps",
    *,
    resamples: int = 200,
    seed: int = 0,
    jobs: int | None = None,
    quiet: bool = False,
) -> Bootstrap:
    """Refit a point estimator to resamples of blocks of dates, each date with all its cases.

    Parameters
    ----------
    train
        As for :func:`bayes_emos.fit`.
    model
        One with the method ``crps``, ``ml`` or ``em``.
    resamples
        The number of fits.
    seed
        Of the resampling.
    jobs, quiet
        As for :func:`bayes_emos.fit`.

    Returns
    -------
    Bootstrap

    References
    ----------
    Künsch (1989). The jackknife and the bootstrap for general stationary observations. The Annals
    of Statistics 17, 1217–1241.

    Examples
    --------
    >>> resampled = be.uncertainty.bootstrap(be.simulate(days=60), resamples=10, quiet=True)
    >>> resampled.parameters.shape
    (10, 6)
    """
    require_whole("resamples", resamples, 2)
    chosen, settings = resolve_model(model), Settings(seed)
    if chosen.is_sampled:
        raise InputError(f"{chosen.name} has its own draws. Use the method crps, ml or em here.")
    usable = usable_cases(as_data(train, chosen.extra_columns))
    estimator = ByLead(chosen.adapted(usable))
    plans = [estimator.plan(data, settings) for data in resampled(usable, resamples, seed)]
    return Bootstrap(run_plans(plans, Runner.of(jobs, quiet)))
