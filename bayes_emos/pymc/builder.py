"""A design as an ordinary PyMC model: a variable for each block, data inputs, and ``obs``."""

from collections.abc import Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.additive import AdditiveDesign
from bayes_emos.design.bma import BMADesign
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.design import Design
from bayes_emos.design.expression import LINEAR, evaluate
from bayes_emos.design.objective import Objective
from bayes_emos.kernels.program import ADD, CONSTANT, DIVIDE, EXP, MULTIPLY, POWER
from bayes_emos.pymc.likelihoods import observe_bma, observe_family
from bayes_emos.pymc.ops import total_loss
from bayes_emos.pymc.priors import random_variable
from bayes_emos.terms.term import Block

type Tensors = Mapping[str, pt.TensorVariable]


def _power(base: Any, exponent: Any) -> Any:
    """A base of 0, which a dry ensemble gives, must not put a NaN in the gradient."""
    return pt.switch(base > 0, pt.switch(base > 0, base, 1.0) ** exponent, 0.0)


_OPERATIONS = {
    CONSTANT: lambda value: pt.constant(value, dtype="float64"),
    ADD: pt.add,
    MULTIPLY: pt.mul,
    DIVIDE: pt.true_div,
    POWER: _power,
    EXP: pt.exp,
}


def _add_variables(coefficients: Coefficients, unnormalised: str | None = None) -> Tensors:
    made: dict[str, Any] = {}
    for v in sorted(coefficients, key=lambda v: v.parent is not None):
        if not (v.parent or v.centred):
            made[v.name] = random_variable(f"{v.name}_raw" if v.name == unnormalised else v.name, v)
            continue
        value = random_variable(f"{v.name}_ratio" if v.parent else f"{v.name}_raw", v)
        value = made[v.parent.name] * value if v.parent else value
        value = value - value[: v.centred].mean() if v.centred else value
        made[v.name] = pm.Deterministic(v.name, value, dims=v.dim)
    return made


@singledispatch
def _add_likelihood(design: Design, inputs: Tensors, observed: Any) -> None:
    """Add the design's variables, and ``obs``."""
    raise NotImplementedError


@_add_likelihood.register
def _(design: AdditiveDesign, inputs: Tensors, observed: Any) -> None:
    variables = _add_variables(design.coefficients)

    def contribution(block: Block) -> Any:
        name = block.variable.name
        values, basis = variables[name], inputs.get(f"{name}_basis")
        if f"{name}_index" in inputs:
            return (values[inputs[f"{name}_index"]] * basis).sum(axis=-1)
        if basis is None:
            return values
        return pt.dot(basis, values) if block.variable.dim else basis * values

    def step(operation: int, *operands: Any) -> Any:
        if operation == LINEAR:
            return sum(map(contribution, operands[1:]), contribution(operands[0]))
        return _OPERATIONS[operation](*operands)

    observe_family(design.family, evaluate(design.link, step), observed)


@_add_likelihood.register
def _(design: BMADesign, inputs: Tensors, observed: Any) -> None:
    variables = _add_variables(design.coefficients, unnormalised="w")
    total = pt.dot(variables["w"], design.sizes)
    weights = pm.Deterministic("w", variables["w"] / total, dims="member")
    if design.coefficients.variables["w"].prior != design.flat_prior:
        # As in the kernel: other priors are meant for weights that sum to 1. Under the flat one
        # the total is independent of the shares, so this would change nothing.
        pm.Potential("w_total", -observed.size * (total - 1 - pt.log(total)))
    observe_bma(weights, variables["c0"], variables["c1"], inputs, observed)


def build_model(objective: Objective, learning_rate: float = 1.0) -> pm.Model:
    """The model of ``prior · exp(-learning_rate · loss)``; an observed one for a likelihood."""
    design, data = objective.design, objective.data
    coords = {v.dim: v.labels for v in design.coefficients if v.dim}
    with pm.Model(coords=coords | {"case": np.arange(len(data))}, model=None) as model:
        if (objective.score, learning_rate) == ("log", 1.0):
            arrays = design.inputs(data)
            inputs = {name: pm.Data(name, own, dims=dims) for name, (dims, own) in arrays.items()}
            _add_likelihood(design, inputs, pm.Data("observed", data.obs, dims="case"))
        else:
            variables = _add_variables(design.coefficients)
            values = pt.concatenate([variables[v.name].ravel() for v in design.coefficients])
            pm.Potential(
                "loss", -learning_rate * total_loss(objective.loss, objective.arrays, values)
            )
    return model


def set_cases(model: pm.Model, design: Design, data: EnsembleData) -> None:
    """Put other cases into a model that was built from ``design``."""
    arrays = {name: array for name, (_, array) in design.inputs(data).items() if name in model}
    coords = {"case": np.arange(len(data))}
    pm.set_data(arrays | {"observed": np.nan_to_num(data.obs)}, model=model, coords=coords)
    model["observed"].set_value(data.obs)  # pm.set_data would refuse a missing observation
