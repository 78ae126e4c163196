"""The uncertainty of a point estimate, from refits to resampled dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData, usable_cases
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.weighted import Resampled
from bayes_emos.engines.engine import Settings
from bayes_emos.engines.resampling import resampled
from bayes_emos.errors import InputError, require_whole
from bayes_emos.estimators.by_lead import ByLead
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.plan import run_plans
from bayes_emos.execution.runner import Runner
from bayes_emos.presets.catalogue import ModelSpec, resolve_model


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap:
    """Point fits to resamples of the training dates."""

    fits: list[Fit]

    @property
    def parameters(self) -> pd.DataFrame:
        """A row per resample and a column per coefficient."""
        return pd.DataFrame([fit.parameters for fit in self.fits])

    def predict(self, data: EnsembleData) -> Forecast:
        """The mixture of the fits' forecasts, for :func:`credible_bands` or any other use."""
        weights = np.full(len(self.fits), 1 / len(self.fits))
        return Resampled(tuple(fit.predict(data) for fit in self.fits), weights)


def bootstrap(
    train: EnsembleData,
    model: ModelSpec = "csg:crps",
    *,
    resamples: int = 200,
    seed: int = 0,
    jobs: int | None = None,
    quiet: bool = False,
) -> Bootstrap:
    """Refit a point estimator to resamples of blocks of dates, each date with all its cases."""
    require_whole("resamples", resamples, 2)
    chosen, settings = resolve_model(model), Settings(seed)
    if chosen.is_sampled:
        raise InputError(f"{chosen.name} has its own draws. Use the method crps, ml or em here.")
    usable = usable_cases(train)
    estimator = ByLead(chosen.adapted(usable))
    plans = [estimator.plan(data, settings) for data in resampled(usable, resamples, seed)]
    return Bootstrap(run_plans(plans, Runner.of(jobs, quiet)))
