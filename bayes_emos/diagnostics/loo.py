"""Posteriors compared by ArviZ's leave-one-out cross-validation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.dates import date_text
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.posterior import Posterior
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.estimators.fit import Fit
from bayes_emos.loading import as_fit
from bayes_emos.readers.arguments import as_data

if TYPE_CHECKING:
    import xarray as xr


def supports_loo(fit: Fit) -> bool:
    """Whether the fit is one posterior from a likelihood."""
    return fit.single_posterior is not None and fit.single_posterior.is_bayesian


def likelihood_posterior(fit: Fit, train: EnsembleData) -> tuple[Posterior, EnsembleData]:
    """The fit's posterior and its usable cases, if it is one of a likelihood on just those."""
    if (posterior := fit.single_posterior) is None or not posterior.is_bayesian:
        raise InputError(
            f"This fit of {fit.model.name} is not one posterior from a likelihood. Use the method "
            "bayes, with regional or partial pooling and one lead time."
        )
    train = as_data(train, fit.model.extra_columns)
    if not fit.record.describes(usable := train[train.is_verifiable]):
        raise InputError(
            f"These are not the {fit.record.training_cases:,} cases that the fit was trained on. "
            "Give its training set."
        )
    return posterior, posterior.design.matched(usable)


def with_log_likelihood(fit: Fit, train: EnsembleData, *, by: str = "case") -> "xr.DataTree":
    """``fit.idata`` with the group ``log_likelihood``, for any function of ArviZ.

    All families are on one measure: the mass at 0, and the density per mm above it.

    Parameters
    ----------
    fit, train
        A posterior, and the cases that it was trained on.
    by
        ``"case"``, or ``"date"`` for the sum over each date's cases.

    Returns
    -------
    xarray.DataTree

    Examples
    --------
    >>> train = be.simulate(days=30)
    >>> tree = be.with_log_likelihood(be.fit(train, "csg:laplace"), train, by="date")
    >>> tree["log_likelihood"].sizes["date"]
    30
    """
    from bayes_emos.estimators.arviz_groups import by_case

    require_one_of("by", by, ["case", "date"])
    posterior, usable = likelihood_posterior(fit := as_fit(fit), train)
    design, draws, labels = posterior.design, posterior.draws, None
    if by == "case":
        values = design.log_likelihood(usable, draws)
    elif np.isnat(usable.dates).any():
        raise InputError("Leave-one-date-out needs a date for every case. Pass by='case'.")
    else:
        days = rows_by_label(np.array(date_text(usable.dates)))
        sums = [design.log_likelihood(usable[rows], draws).sum(axis=1) for rows in days.values()]
        labels, values = list(days), np.column_stack(sums)
    tree = fit.idata.copy()
    tree["log_likelihood"] = by_case(values, posterior.values.shape[:2], by, labels)
    return tree


def loo(fit: Fit, train: EnsembleData, *, by: str = "case") -> Any:
    """Estimate a posterior's predictive skill by leave-one-out cross-validation (PSIS-LOO).

    The cases of a date share their weather, so leaving out one is optimistic, and ``by="date"``
    is the check. ArviZ warns where a high Pareto k makes the estimate unreliable.

    Parameters
    ----------
    fit, train, by
        As for :func:`with_log_likelihood`.

    Returns
    -------
    arviz.ELPDData
        As from ``arviz.loo``. ``elpd`` is the expected log predictive density; higher is better.

    References
    ----------
    Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out cross-
    validation and WAIC. Statistics and Computing 27, 1413–1432.

    Examples
    --------
    >>> train = be.simulate(days=60)
    >>> result = be.loo(be.fit(train, "csg:bayes", quiet=True), train)
    >>> print(result.n_data_points)
    360
    """
    import arviz_stats

    return arviz_stats.loo(with_log_likelihood(fit, train, by=by), pointwise=True)


def compare_loo(fits: Mapping[str, Fit], train: EnsembleData, *, by: str = "case") -> pd.DataFrame:
    """Rank posteriors by leave-one-out cross-validation, with ``arviz.compare`` and its weights.

    Parameters
    ----------
    fits
        Two or more posteriors of one training set, by name.
    train, by
        As for :func:`with_log_likelihood`.

    Returns
    -------
    pandas.DataFrame
        A row per name, best first. ``high_pareto_k`` counts the cases or dates, out of ``points``,
        whose estimate is unreliable; ``max_pareto_k`` is the worst.

    References
    ----------
    Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out cross-
    validation and WAIC. Statistics and Computing 27, 1413–1432.

    Yao, Vehtari, Simpson and Gelman (2018). Using stacking to average Bayesian predictive
    distributions. Bayesian Analysis 13, 917–1007.

    Examples
    --------
    >>> train = be.simulate(days=60)
    >>> links = ("mean", "mean-difference")
    >>> fits = {link: be.fit(train, be.CSG(variance_link=link), quiet=True) for link in links}
    >>> be.compare_loo(fits, train)["rank"].tolist()
    [0, 1]
    """
    import arviz_stats

    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError("Give two or more fits by name. For one, use bayes_emos.loo.")
    results = {name: loo(fit, train, by=by) for name, fit in fits.items()}
    return arviz_stats.compare(results, round_to="none").assign(
        points=pd.Series({name: r.n_data_points for name, r in results.items()}),
        high_pareto_k=pd.Series(
            {n: int((r.pareto_k > r.good_k).sum()) for n, r in results.items()}
        ),
        max_pareto_k=pd.Series({name: float(r.pareto_k.max()) for name, r in results.items()}),
    )
