"""What the uncertainty of the coefficients means for a forecast, and checks of a posterior."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.mixture import integral_over
from bayes_emos.distributions.weighted import Resampled
from bayes_emos.errors import InputError, require_whole
from bayes_emos.execution.runner import Runner
from bayes_emos.families.catalogue import ModelSpec, resolve_model
from bayes_emos.families.priors import draw_from
from bayes_emos.inference.loo import likelihood_posterior, with_log_likelihood
from bayes_emos.inference.planning import plan_by_lead
from bayes_emos.inference.resampling import resampled
from bayes_emos.inference.result import Fit
from bayes_emos.inference.single import SingleFit
from bayes_emos.inference.solving import solve_all
from bayes_emos.inference.training import Sampling, usable_cases
from bayes_emos.scoring.cases import forecast_columns

__all__ = [
    "Bootstrap",
    "bootstrap",
    "credible_bands",
    "predictive_check",
    "prior_sensitivity",
    "variance_share",
]


def _draws_of(forecast: Forecast) -> list[Forecast]:
    if len(draws := forecast.by_draw()) < 2:
        raise InputError(
            "A point fit says nothing of its own uncertainty. Fit with the method bayes or gibbs; "
            "in Python there is also uncertainty.bootstrap."
        )
    return draws


def credible_bands(
    forecast: Forecast,
    level: float = 0.9,
    *,
    quantiles: Sequence[float] = (0.1, 0.5, 0.9),
    thresholds: Sequence[float] = (0, 5),
) -> pd.DataFrame:
    """How far each number of a forecast could move, were the coefficients known.

    Returns
    -------
    pandas.DataFrame
        A row per case, with the ends of central intervals over the draws: ``p_dry_low``,
        ``p_dry_high``, ``mean_low`` …, ``q0.9_low`` …, ``p_gt_5_low`` …
    """
    if not 0 < level < 1:
        raise InputError(f"The credible level is {level}. Give 0.9 for 90%.")
    tables = [forecast_columns(draw, quantiles, thresholds) for draw in _draws_of(forecast)]
    bands = {}
    for name in tables[0]:
        ends = np.quantile(
            [table[name] for table in tables], [(1 - level) / 2, (1 + level) / 2], axis=0
        )
        bands[f"{name}_low"], bands[f"{name}_high"] = ends
    return pd.DataFrame(bands)


def variance_share(forecast: Forecast) -> Floats:
    """For each case, the part of the predictive variance that more training data could remove.

    It is the variance over the draws of their means, divided by the whole forecast's variance.
    """
    means = np.array([draw.mean() for draw in _draws_of(forecast)])
    unit = np.maximum(means.mean(axis=0), 1e-12) / np.maximum(forecast.exceedance(0.0), 1e-12)

    def tail(x: Floats, cases: Integers) -> Floats:
        return 2 * x / unit[cases] * forecast._take(cases).exceedance(x)

    variance = unit * integral_over(forecast, tail) - means.mean(axis=0) ** 2
    return np.minimum(means.var(axis=0) / np.maximum(variance, 1e-300), 1.0)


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
    chosen, sampling = resolve_model(model), Sampling(seed)
    if chosen.is_sampled:
        raise InputError(f"{chosen.name} has its own draws. Use the method crps, ml or em here.")
    usable = usable_cases(train, chosen)
    chosen = chosen.adapted(usable)
    plans = [plan_by_lead(data, chosen, sampling) for data in resampled(usable, resamples, seed)]
    fits = solve_all([job for plan in plans for job in plan.jobs], Runner.of(jobs, quiet))
    solved = iter(list(fits))
    return Bootstrap([plan.assemble(solved) for plan in plans])


def _prior_draws(fit: SingleFit, count: int, rng: np.random.Generator) -> Floats:
    """A row of coefficients per draw from the fit's priors."""
    coefficients = fit.design.coefficients
    pairs = zip(coefficients, fit.model.priors_of(coefficients), strict=True)
    own = {c: draw_from(prior, c.limits, count, rng) for c, prior in pairs}
    values = [own[c] * (own[c.parent] if c.parent else 1.0) for c in coefficients]
    return fit.design.canonical(np.column_stack(values))


def predictive_check(
    fit: Fit, train: EnsembleData, *, prior: bool = False, draws: int = 200, seed: int = 0
) -> pd.DataFrame:
    """Hold the observations against archives simulated from the posterior, or from the priors.

    Returns
    -------
    pandas.DataFrame
        A row per statistic: the ``observed`` value, the 5%, 50% and 95% points of the simulated
        ones as ``low``, ``median`` and ``high``, and the share ``p`` of them that is as large.
    """
    if not fit.is_posterior or (prior and not isinstance(fit, SingleFit)):
        raise InputError("This check needs a posterior; for the priors, one of the fit's parts.")
    require_whole("draws", draws, 2)
    rng, cases = np.random.default_rng(seed), train[train.is_verifiable]
    if prior and isinstance(fit, SingleFit):
        columns = fit.columns(cases)
        forecasts = [fit.design.distribution(columns, row) for row in _prior_draws(fit, draws, rng)]
    else:
        forecasts = fit.predict(cases, draws=draws).by_draw()
    amounts = np.vstack([cases.obs, *(forecast.sample(seed=rng) for forecast in forecasts)])
    statistics = {
        "dry share": (amounts == 0).mean(axis=1),
        "mean (mm)": amounts.mean(axis=1),
        "standard deviation (mm)": amounts.std(axis=1),
        "90th percentile (mm)": np.quantile(amounts, 0.9, axis=1),
        "maximum (mm)": amounts.max(axis=1),
    }
    rows = {
        name: [
            values[0],
            *np.quantile(values[1:], [0.05, 0.5, 0.95]),
            np.mean(values[1:] >= values[0]),
        ]
        for name, values in statistics.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["observed", "low", "median", "high", "p"])


def prior_sensitivity(fit: Fit, train: EnsembleData) -> pd.DataFrame:
    """ArviZ's power-scaling diagnostic, for the coefficients that all stations share.

    Returns
    -------
    pandas.DataFrame
        How much each posterior moves when the ``prior`` or the ``likelihood`` is raised to a
        power near 1, and a ``diagnosis``. Above 0.05 counts as sensitive. Priors that tie
        coefficients to each other are part of the model, and are not scaled.
    """
    import arviz_stats
    import xarray as xr

    posterior, _ = likelihood_posterior(fit, train)
    coefficients, values = posterior.design.coefficients, posterior.estimate.values
    log_prior = sum(
        prior.log_density(values[..., i])
        for i, prior in enumerate(fit.model.priors_of(coefficients))
        if coefficients[i].parent is None
    )
    tree = with_log_likelihood(fit, train)
    tree["log_prior"] = xr.Dataset(
        {"all": (("chain", "draw"), log_prior)}, tree.sample_stats.coords
    )
    shared = list(dict.fromkeys(c.name for c in coefficients if c.dim != "station"))
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's, of xarray
        return arviz_stats.psense_summary(tree, var_names=shared)
