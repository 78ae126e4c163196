"""A design as a PyMC model with a scalar for each coefficient, and its loss as a potential."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayes_emos.design.objective import Objective
from bayes_emos.errors import InputError
from bayes_emos.pymc.ops import total_loss
from bayes_emos.pymc.priors import with_priors


def build_scalar_model(objective: Objective) -> pm.Model:
    """Each variable is named by its coefficient's label."""
    coefficients, made = objective.coefficients, dict[int, Any]()
    parents, start = coefficients.prior_arrays.parents, coefficients.start
    with pm.Model() as model:
        for variable in sorted(coefficients, key=lambda v: v.parent is not None):
            if not (priors := variable.priors):
                raise InputError(f"{variable.name} has a joint prior, so use to_pymc.")
            for i, prior in enumerate(priors, coefficients.slices[variable.name].start):
                label = coefficients.labels[i].replace("/", "_")  # PyMC allows no slash
                if variable.parent:
                    ratio = with_priors(f"{label}_ratio", [prior], variable.limits)
                    made[i] = pm.Deterministic(label, made[parents[i]] * ratio)
                else:
                    made[i] = with_priors(label, [prior], variable.limits, initval=start[i])
        values = pt.stack([made[i] for i in range(coefficients.size)])
        pm.Potential("likelihood", -total_loss(objective.loss, objective.arrays, values))
    return model
