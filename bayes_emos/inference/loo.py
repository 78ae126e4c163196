"""Posteriors compared by ArviZ's leave-one-out cross-validation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import EnsembleData, date_text
from bayes_emos.errors import InputError
from bayes_emos.families.model import require_one_of
from bayes_emos.inference.result import Fit
from bayes_emos.inference.single import SingleFit

if TYPE_CHECKING:
    import xarray as xr


def likelihood_posterior(fit: Fit, train: EnsembleData) -> tuple[SingleFit, EnsembleData]:
    """The fit and its usable cases, if it is one posterior of a likelihood on just those."""
    if not isinstance(fit, SingleFit) or fit.model.method != "bayes":
        raise InputError(
            f"This fit of {fit.model.name} is not one posterior from a likelihood. Use the method "
            "bayes, with regional or partial pooling and one lead time."
        )
    usable = train[train.is_verifiable]
    if (len(usable), usable.period) != (fit.record.training_cases, fit.record.training_period):
        raise InputError(
            f"These are not the {fit.record.training_cases:,} cases that the fit was trained on. "
            "Give its training set."
        )
    return fit, usable


def with_log_likelihood(fit: Fit, train: EnsembleData, *, by: str = "case") -> "xr.DataTree":
    """``fit.idata`` with the group ``log_likelihood``, for any function of ArviZ.

    All families are on one measure: the mass at 0, and the density per mm above it.

    Parameters
    ----------
    fit, train
        A posterior, and the cases that it was trained on.
    by
        ``"case"``, or ``"date"`` for the sum over each date's cases.
    """
    import xarray as xr

    require_one_of("by", by, ["case", "date"])
    posterior, usable = likelihood_posterior(fit, train)
    labels: Any = np.arange(len(usable))
    if by == "case":
        values = posterior.log_likelihood(usable)
    elif np.isnat(usable.dates).any():
        raise InputError("Some cases have no date. Leave out by case.")
    else:
        days = rows_by_label(np.array(date_text(usable.dates)))
        labels, values = list(days), np.empty((len(posterior.draws), len(days)))
        for i, rows in enumerate(days.values()):
            values[:, i] = posterior.log_likelihood(usable[rows]).sum(axis=1)
    tree = posterior.idata.copy()
    chains = values.reshape(*posterior.estimate.values.shape[:2], -1)
    coords = {"chain": tree.posterior["chain"], "draw": tree.posterior["draw"], by: labels}
    tree["log_likelihood"] = xr.Dataset({"obs": (tuple(coords), chains)}, coords)
    return tree


def loo(fit: Fit, train: EnsembleData, *, by: str = "case") -> Any:
    """PSIS-LOO, as ``arviz.loo`` gives it and with its warnings of high Pareto k.

    The cases of a date share their weather, so leaving out one is optimistic, and ``by="date"``
    is the check. The arguments are those of :func:`with_log_likelihood`.
    """
    import arviz_stats

    return arviz_stats.loo(with_log_likelihood(fit, train, by=by), pointwise=True)


def compare_loo(fits: Mapping[str, Fit], train: EnsembleData, *, by: str = "case") -> pd.DataFrame:
    """``arviz.compare`` on posteriors of one training set, with its stacking weights.

    Returns
    -------
    pandas.DataFrame
        A row per name, best first. ``high_pareto_k`` counts the cases or dates, out of ``points``,
        whose estimate is unreliable; ``max_pareto_k`` is the worst.
    """
    import arviz_stats

    if len(fits) < 2:
        raise InputError("Give two or more fits by name. For one, use bayes_emos.loo.")
    results = {name: loo(fit, train, by=by) for name, fit in fits.items()}
    return arviz_stats.compare(results, round_to="none").assign(
        points=pd.Series({name: r.n_data_points for name, r in results.items()}),
        high_pareto_k=pd.Series(
            {n: int((r.pareto_k > r.good_k).sum()) for n, r in results.items()}
        ),
        max_pareto_k=pd.Series({name: float(r.pareto_k.max()) for name, r in results.items()}),
    )
