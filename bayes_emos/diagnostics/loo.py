"""Posteriors compared by ArviZ's leave-one-out cross-validation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import EnsembleData, date_text
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.estimators.fit import Fit
from bayes_emos.loading import as_fit
from bayes_emos.model.posterior import Posterior
from bayes_emos.readers.arguments import as_data

if TYPE_CHECKING:
    import xarray as xr


def supports_loo(fit: Fit) -> bool:
    """Whether the fit is one posterior from a likelihood."""
    return fit._posterior is not None and fit._posterior.is_bayesian


def likelihood_posterior(fit: Fit, train: EnsembleData) -> tuple[Posterior, EnsembleData]:
    """The fit's posterior and its usable cases, if it is one of a likelihood on just those."""
    if (posterior := fit._posterior) is None or not posterior.is_bayesian:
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
