"""The same model and priors as a PyMC model, with the compiled loss as its likelihood."""

import math
from typing import Any

import msgspec
import pymc as pm
import pytensor.tensor as pt

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError
from bayes_emos.families.catalogue import ModelSpec, resolve_model
from bayes_emos.families.design import Coefficient
from bayes_emos.families.priors import AnyPrior, LogNormal, Normal, TruncatedNormal
from bayes_emos.inference.kernel_ops import total_loss
from bayes_emos.inference.training import Training


def _variable(coefficient: Coefficient, prior: AnyPrior, unit: Any) -> pt.TensorVariable:
    """The coefficient, as ``unit`` times a variable with its prior."""
    label, (low, high) = coefficient.label.replace("/", "_"), coefficient.limits  # no slash in PyMC
    cut = isinstance(prior, TruncatedNormal) or (isinstance(prior, Normal) and high < math.inf)
    distribution = pm.TruncatedNormal if cut else getattr(pm, type(prior).__name__)
    bounds = {"lower": low, "upper": high if high < math.inf else None} if cut else {}
    arguments = msgspec.structs.asdict(prior) | bounds
    if isinstance(prior, LogNormal) and high < math.inf:
        return pm.Truncated(label, distribution.dist(**arguments), upper=high)
    if unit is None:
        return distribution(label, **arguments, initval=coefficient.start)
    return pm.Deterministic(label, unit * distribution(f"{label}_ratio", **arguments))


def pymc_model(train: EnsembleData, model: ModelSpec = "csg") -> pm.Model:
    """Build the PyMC model whose posterior :func:`bayes_emos.fit` samples.

    Parameters
    ----------
    train
        The training cases.
    model
        A name, a model file or a model object, with the method ``bayes``.

    Returns
    -------
    pymc.Model
        A variable for each coefficient, named as in ``Fit.parameters``, for ``pm.sample`` or any
        other of PyMC's methods.
    """
    training = Training.prepare(train, resolve_model(model))
    if training.model.method != "bayes":
        raise InputError(
            f"{training.model.name} has no likelihood to sample. Use the method bayes."
        )
    if training.model.pooling in ("local", "clustered"):
        raise InputError("That pooling makes several models. Use regional or partial pooling.")
    with pm.Model() as built:
        made: dict[Coefficient | None, Any] = {None: None}
        pairs = zip(training.coefficients, training.priors, strict=True)
        for c, prior in sorted(pairs, key=lambda pair: pair[0].parent is not None):
            made[c] = _variable(c, prior, made[c.parent])
        variables = pt.stack([made[c] for c in training.coefficients])
        loss = total_loss(training.loss, training.problem, variables)
        pm.Potential("likelihood", -loss)
    return built
