"""The copula that a forecast is made with: the fit's own, or one learnt from a history."""

import numpy as np

from bayes_emos.data.ensemble import EnsembleData, picked_from
from bayes_emos.data.places import has_place
from bayes_emos.data.spacing import issued_at, period_hours
from bayes_emos.errors import DataWarning, InputError, listed, warn
from bayes_emos.estimators.fit import Fit
from bayes_emos.joint.copula import Copula, Need
from bayes_emos.readers.history import History


class NoCopula(InputError):
    """Neither the fit nor a history tells how the errors go together."""


def _past_cases(fit: Fit, cases: EnsembleData, history: History | None) -> EnsembleData:
    try:
        past = fit.accepted(picked_from(cases) if history is None else history.source)
    except InputError as error:
        raise NoCopula(
            f"This fit of {fit.model.name} learns how its errors go together from --history, "
            f"which must hold past forecasts with their observations. {error.args[0]}"
        ) from None
    return past[past.is_verifiable]


def copula_for(fit: Fit, cases: EnsembleData, history: History | None, need: Need) -> Copula:
    """With the parts that are asked for. Without a history, the input's own earlier cases serve."""
    copula = fit.own_copula
    if not copula.lacks(need):
        return copula
    past = _past_cases(fit, cases, history)
    if len(past) and cases.period:
        copula |= fit.copula_from(past[period_hours(past)[1] <= np.nanmin(issued_at(cases))])
    if copula.lacks(need):
        copula |= fit.copula_from(past)
        if lacking := copula.lacks(need):
            raise NoCopula(
                f"This fit of {fit.model.name} does not know how its errors go together over "
                f"{lacking}. Give --history with the forecasts and observations of "
                "at least five such runs, or fit csg-joint to them."
            )
        if cases.period:
            warn(
                "Too few runs were observed before the first forecast, so the copula is learnt "
                "from later ones too. For an honest test, give an earlier --history.",
                DataWarning,
                stacklevel=4,
            )
    return copula


def warn_of_unknown_places(copula: Copula, cases: EnsembleData) -> None:
    """A station without coordinates gets only the correlation that far places have."""
    if copula.places and copula.places.share and (is_unknown := ~has_place(cases)).any():
        names = listed(list(dict.fromkeys(cases.stations[is_unknown])), 5) or "some cases"
        warn(
            f"There are no coordinates for {names}, so those count as far from all other places, "
            "and sums over them are too certain. Add latitude and longitude.",
            DataWarning,
            stacklevel=4,
        )
