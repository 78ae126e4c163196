"""From a model to PyMC, and from PyMC's draws back to a fit."""

import zlib
from dataclasses import replace
from itertools import product
from typing import Any, get_args

import msgspec
import numpy as np
import pymc as pm
import xarray as xr

from bayes_emos.data.ensemble import usable_cases
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.labelling import vector_of
from bayes_emos.design.objective import Objective
from bayes_emos.engines.convergence import diagnosed, sample_stats_of
from bayes_emos.errors import DataWarning, InputError, warn
from bayes_emos.estimators.fit import Fit, announce
from bayes_emos.estimators.model import Model
from bayes_emos.presets.catalogue import ModelSpec, resolve_model
from bayes_emos.pymc.builder import build_model, set_cases
from bayes_emos.pymc.scalar_model import build_scalar_model
from bayes_emos.readers.arguments import Data, as_data
from bayes_emos.storage.group import Group
from bayes_emos.storage.plain import as_plain
from bayes_emos.terms.priors import AnyPrior

_DIGEST = "model_digest"
_FREE_FORMS = ("", "_ratio", "_raw")
_KINDS = ("", *(f"_{kind.__name__}" for kind in get_args(AnyPrior)))


def _set_up(train: Data, spec: ModelSpec) -> tuple[Model, Objective]:
    model = resolve_model(spec)
    cases = model.grouped(usable_cases(as_data(train, model.extra_columns)))
    model = model.adapted(cases)
    return model, model.bayesian_objective(cases)


def _digest(model: Model, objective: Objective) -> int:
    """A number for what gives the coefficients their meaning: the link, terms and training set."""
    options = as_plain(model) | dict.fromkeys(("method", "dependence", "priors", "groups"))
    return zlib.crc32(msgspec.json.encode(as_plain((options, objective.design.summary)))) // 2


def _require_same(found: Any, model: Model, objective: Objective) -> None:
    if np.any(found != _digest(model, objective)):
        raise InputError(
            f"The PyMC model was not built for {model.name} on these {len(objective.data):,} "
            "cases. Give the same train and model as to to_pymc."
        )


def to_pymc(train: Data, model: ModelSpec = "csg") -> pm.Model:
    """Build an ordinary PyMC model: the one that :func:`fit` samples with ``pool_leads=True``.

    Its likelihood takes the cases as independent, whatever the model's ``dependence``:
    it is neither tempered for repeated observations nor widened.

    Parameters
    ----------
    train
        The training cases, of any lead times. Those without an observation or a forecast are
        left out.
    model
        A name, a model file or a model object, with the method ``bayes``.

    Returns
    -------
    pymc.Model
        It has a variable for each name in ``Fit.idata``, a ``pm.Data`` for each input, and the
        observed variable ``obs`` along the dimension ``case``.

    See Also
    --------
    from_pymc, set_pymc_data

    Examples
    --------
    >>> model = be.to_pymc(be.simulate(days=30), "csg")
    >>> [variable.name for variable in model.free_RVs]
    ['a0', 'a', 'b0', 'b1', 'delta']
    """
    adapted, objective = _set_up(train, model)
    with build_model(objective) as built:
        pm.Data(_DIGEST, _digest(adapted, objective))
    return built


def set_pymc_data(data: Data, train: Data, model: ModelSpec = "csg") -> None:
    """Put new cases into the PyMC model of the enclosing ``with`` block, by ``pm.set_data``.

    Parameters
    ----------
    data
        The new cases. They need no observations.
    train, model
        What :func:`to_pymc` was given.

    Examples
    --------
    >>> train, test = be.simulate(days=31).split("2020-01-31")
    >>> with be.to_pymc(train, "csg") as model:
    ...     be.set_pymc_data(test, train, "csg")
    >>> len(model.coords["case"])
    6
    """
    if (enclosing := pm.Model.get_context(error_if_none=False)) is None or _DIGEST not in enclosing:
        raise InputError("Call set_pymc_data inside `with model:`, for the model from to_pymc.")
    adapted, objective = _set_up(train, model)
    if not (data := as_data(data, adapted.extra_columns)).has_forecast.all():
        raise InputError("Give only cases that have a forecast: data[data.has_forecast].")
    _require_same(enclosing[_DIGEST].get_value(), adapted, objective)
    set_cases(enclosing, objective.design, objective.design.matched(adapted.with_context(data)))


def _draws(idata: Any, coefficients: Coefficients) -> np.ndarray:
    posterior = idata["posterior"].to_dataset()
    fixed = idata["constant_data"].to_dataset() if "constant_data" in idata.children else {}
    for name, variable in coefficients.variables.items():
        if name not in posterior and name in fixed:  # where pm.do leaves its values
            value = fixed[name] if variable.dim else fixed[name].squeeze(drop=True)
            posterior[name] = value + xr.zeros_like(posterior["chain"] + posterior["draw"])
        if name not in posterior or set(posterior[name].dims) != {"chain", "draw", variable.dim} - {
            None
        }:
            shape = f"along {variable.dim!r}" if variable.dim else "as a scalar"
            raise InputError(
                f"The posterior has no {name!r} {shape}. Give the same train and model as to "
                "to_pymc, and keep the name of a variable that you replace."
            )
        if variable.dim and set(posterior[variable.dim].to_numpy()) != set(variable.labels):
            raise InputError(
                f"The posterior's {name!r} has other labels along {variable.dim!r}. Give the same "
                "train and model as to to_pymc."
            )
    draws = vector_of(Group.of(posterior), coefficients)
    low, high = coefficients.limits.T
    if (outside := ~((draws >= low) & (draws <= high)).all(axis=(0, 1))).any():
        i = int(outside.argmax())
        raise InputError(
            f"Some draws of {coefficients.labels[i]} lie outside its range, {low[i]:g} to "
            f"{high[i]:g}. Give it a prior within that range."
        )
    for name, variable in coefficients.variables.items():
        effects = draws[..., coefficients.slices[name]][..., : variable.centred]
        if not np.allclose(effects.sum(axis=-1), 0, atol=1e-6):
            raise InputError(
                f"The first {variable.centred} values of {name!r} must sum to 0. Centre them."
            )
    own = set(map("".join, product(coefficients.variables, _FREE_FORMS, _KINDS)))
    if others := [str(name) for name in posterior if name not in own]:
        warn(
            f"The fit keeps the model's own coefficients, and ignores {', '.join(others)}. "
            "If those enter the likelihood, forecast with pm.sample_posterior_predictive.",
            DataWarning,
            stacklevel=3,
        )
    return draws


def from_pymc(idata: xr.DataTree, train: Data, model: ModelSpec = "csg") -> Fit:
    """Make a fit from your own sampling of the model from :func:`to_pymc`.

    Priors may have been replaced, and variables fixed with ``pm.do``. The forecast is still the
    model's, from the draws of its coefficients.

    Parameters
    ----------
    idata
        What ``pm.sample`` returned.
    train, model
        What :func:`to_pymc` was given.

    Returns
    -------
    Fit
        It forecasts, is scored and is saved like any other. It does not know the priors that you
        gave in PyMC, so whatever uses its priors takes those of ``model``, with a warning.

    Warns
    -----
    ConvergenceWarning
        If the chains have not converged.

    Examples
    --------
    Here the draws of a quick fit stand in for those of ``pm.sample``.

    >>> train = be.simulate(days=60)
    >>> idata = be.fit(train, "csg:laplace").idata
    >>> fit = be.from_pymc(idata, train, "csg")
    >>> len(fit.predict(train))
    360
    """
    if (
        "posterior" not in getattr(idata, "children", ())
        or idata["posterior"].sizes.get("draw", 0) < 4
    ):
        raise InputError("from_pymc needs the result of pm.sample, with four draws or more.")
    adapted, objective = _set_up(train, model)
    if _DIGEST in idata.children.get("constant_data", ()):
        _require_same(idata["constant_data"][_DIGEST], adapted, objective)
    draws = objective.design.canonical(_draws(idata, objective.coefficients))
    adapted = msgspec.structs.replace(adapted, method="bayes", dependence="none")
    fitted = adapted.fit_from(objective, diagnosed(draws, sample_stats_of(idata)))
    fitted = replace(fitted, record=msgspec.structs.replace(fitted.record, is_from_pymc=True))
    announce(fitted)
    return fitted


def pymc_model(train: Data, model: ModelSpec = "csg") -> pm.Model:
    """Build the same posterior as :func:`to_pymc`, with a scalar variable for each coefficient.

    Parameters
    ----------
    train
        The training cases.
    model
        A name, a model file or a model object, with the method ``bayes``.

    Returns
    -------
    pymc.Model
        The variables are named as in ``Fit.parameters``. The likelihood is one potential, so
        there is no predictive sampling.

    Examples
    --------
    >>> model = be.pymc_model(be.simulate(days=30), "csg")
    >>> [variable.name for variable in model.free_RVs]
    ['a0', 'a[CTR]', 'a[P*]', 'b0', 'b1', 'delta']
    """
    return build_scalar_model(_set_up(train, model)[1])
