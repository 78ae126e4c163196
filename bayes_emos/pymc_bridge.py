"""From a model to PyMC, and from PyMC's draws back to a fit."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_emos.data.ensemble import EnsembleData, usable_cases
from bayes_emos.engines.convergence import diagnosed, sample_stats_of
from bayes_emos.errors import ConvergenceWarning, DataWarning, InputError
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.model import Model
from bayes_emos.model.coefficients import Coefficients
from bayes_emos.model.labelling import vector_of
from bayes_emos.model.objective import Objective
from bayes_emos.presets.catalogue import ModelSpec, resolve_model
from bayes_emos.pymc.builder import build_model, set_cases
from bayes_emos.pymc.scalar_model import build_scalar_model


def _set_up(train: EnsembleData, spec: ModelSpec) -> tuple[Model, Objective]:
    model = resolve_model(spec)
    cases = model.grouped(usable_cases(train))
    model = model.adapted(cases)
    return model, model.bayesian_objective(cases)


def to_pymc(train: EnsembleData, model: ModelSpec = "csg") -> pm.Model:
    """Build an ordinary PyMC model, whose posterior is the one that :func:`fit` samples.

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
    """
    return build_model(_set_up(train, model)[1])


def set_pymc_data(data: EnsembleData, train: EnsembleData, model: ModelSpec = "csg") -> None:
    """Put new cases into the PyMC model of the enclosing ``with`` block, by ``pm.set_data``.

    Parameters
    ----------
    data
        The new cases. They need no observations.
    train, model
        What :func:`to_pymc` was given.
    """
    if (enclosing := pm.Model.get_context(error_if_none=False)) is None:
        raise InputError("Call set_pymc_data inside `with model:`, for the model from to_pymc.")
    if not data.has_forecast.all():
        raise InputError("Some cases have no forecast. Pass data[data.has_forecast].")
    design = _set_up(train, model)[1].design
    set_cases(enclosing, design, design.matched(data))


def _draws(idata: Any, coefficients: Coefficients) -> np.ndarray:
    if "posterior" not in getattr(idata, "children", ()):
        raise InputError("from_pymc needs the result of pm.sample, with its group 'posterior'.")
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
    draws = vector_of(posterior, coefficients)
    low, high = coefficients.limits.T
    if (outside := ~((draws >= low) & (draws <= high)).all(axis=(0, 1))).any():
        i = int(outside.argmax())
        raise InputError(
            f"Some draws of {coefficients.labels[i]} lie outside its range, {low[i]:g} to "
            f"{high[i]:g}. Give it a prior within that range."
        )
    own = tuple(f"{name}_" for name in coefficients.variables)
    if others := [str(name) for name in posterior if not f"{name}_".startswith(own)]:
        warnings.warn(
            f"The fit keeps the model's own coefficients, and ignores {', '.join(others)}. "
            "If those enter the likelihood, forecast with pm.sample_posterior_predictive.",
            DataWarning,
            stacklevel=3,
        )
    return draws


def from_pymc(idata: xr.DataTree, train: EnsembleData, model: ModelSpec = "csg") -> Fit:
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
        It forecasts, is scored and is saved like any other.

    Warns
    -----
    ConvergenceWarning
        If the chains have not converged.
    """
    adapted, objective = _set_up(train, model)
    draws = objective.design.canonical(_draws(idata, objective.coefficients))
    fitted = adapted.fit_from(objective, diagnosed(draws, sample_stats_of(idata)))
    for warning in fitted.warnings:
        warnings.warn(warning, ConvergenceWarning, stacklevel=2)
    return fitted


def pymc_model(train: EnsembleData, model: ModelSpec = "csg") -> pm.Model:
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
    """
    return build_scalar_model(_set_up(train, model)[1])
