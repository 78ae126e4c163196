"""The same model and priors as a PyMC model, with the compiled loss as its likelihood."""

import msgspec
import pymc as pm
import pytensor.tensor as pt

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError
from bayes_emos.families.catalogue import ModelSpec, resolve_model
from bayes_emos.families.priors import AnyPrior, TruncatedNormal
from bayes_emos.inference.kernel_ops import total_loss
from bayes_emos.inference.training import Training


def _variable(label: str, prior: AnyPrior, start: float) -> pt.TensorVariable:
    bounds = {"lower": 0.0} if isinstance(prior, TruncatedNormal) else {}
    distribution = getattr(pm, type(prior).__name__)
    return distribution(label, **msgspec.structs.asdict(prior), **bounds, initval=start)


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
        raise InputError(f"{training.model.name} has no posterior. Use the method bayes.")
    with pm.Model() as built:
        variables = [
            _variable(c.label.replace("/", "_"), prior, c.start)  # PyMC forbids a slash
            for c, prior in zip(training.coefficients, training.priors, strict=True)
        ]
        loss = total_loss(training.model.loss(), training.problem, pt.stack(variables))
        pm.Potential("likelihood", -loss)
    return built
