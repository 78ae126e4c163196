"""Checks of a posterior against its data and its priors."""

import warnings

import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.diagnostics.loo import likelihood_posterior, with_log_likelihood
from bayes_emos.errors import InputError, require_whole
from bayes_emos.estimators.fit import Fit, warn_of_unknown_priors
from bayes_emos.loading import as_fit


def predictive_check(
    fit: Fit, train: EnsembleData, *, prior: bool = False, draws: int = 200, seed: int = 0
) -> pd.DataFrame:
    """Compare the observations with archives simulated from the posterior, or from the priors.

    Parameters
    ----------
    fit, train
        A posterior, and the cases that it was trained on.
    prior
        Simulate from the priors.
    draws
        The number of simulated archives.
    seed
        Of the simulation.

    Returns
    -------
    pandas.DataFrame
        A row per statistic: the ``observed`` value, the 5%, 50% and 95% points of the simulated
        ones as ``low``, ``median`` and ``high``, and the share ``p`` of them that is as large.

    Examples
    --------
    >>> train = be.simulate(days=60)
    >>> check = be.uncertainty.predictive_check(be.fit(train, "csg:laplace"), train)
    >>> list(check.loc["dry share"].index)
    ['observed', 'low', 'median', 'high', 'p']
    """
    train = (fit := as_fit(fit)).accepted(train)
    if not fit.is_posterior or (prior and fit.single_posterior is None):
        raise InputError("This check needs a posterior; for the priors, one of the fit's parts.")
    require_whole("draws", draws, 2)
    rng, cases = np.random.default_rng(seed), train[train.is_verifiable]
    if prior and fit.single_posterior:
        warn_of_unknown_priors(fit)
        design = fit.single_posterior.design
        simulated = design.simulate(design.matched(cases), design.draw_prior(draws, rng), rng)
    else:
        forecasts = fit.predict(cases, draws=draws).by_draw()
        simulated = np.vstack([forecast.sample(seed=rng) for forecast in forecasts])
    amounts = np.vstack([cases.obs, simulated])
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
    """Run ArviZ's power-scaling diagnostic on the coefficients that all stations share.

    Parameters
    ----------
    fit, train
        A posterior, and the cases that it was trained on.

    Returns
    -------
    pandas.DataFrame
        How much each posterior moves when the ``prior`` or the ``likelihood`` is raised to a
        power near 1, and a ``diagnosis``. Above 0.05 counts as sensitive. Priors that tie
        coefficients to each other are part of the model, and are not scaled.

    References
    ----------
    Kallioinen, Paananen, Bürkner and Vehtari (2024). Detecting and diagnosing prior and likelihood
    sensitivity with power-scaling. Statistics and Computing 34, 57.

    Examples
    --------
    >>> train = be.simulate(days=60)
    >>> list(be.uncertainty.prior_sensitivity(be.fit(train, "csg:laplace"), train))
    ['prior', 'likelihood', 'diagnosis']
    """
    import arviz_stats

    from bayes_emos.estimators.arviz_groups import log_prior_group

    posterior, _ = likelihood_posterior(fit := as_fit(fit), train)
    warn_of_unknown_priors(fit)
    coefficients, tree = posterior.design.coefficients, with_log_likelihood(fit, train)
    tree["log_prior"] = log_prior_group(coefficients, posterior.values)
    shared = [variable.name for variable in coefficients if not variable.is_penalised]
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's, of xarray
        return arviz_stats.psense_summary(tree, var_names=shared)
