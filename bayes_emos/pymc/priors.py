"""The variables of a model as PyMC's random variables."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_emos.terms.priors import AnyPrior, Normal, TruncatedNormal
from bayes_emos.terms.variable import GaussianPrior, Variable


def with_priors(
    name: str, priors: Sequence[AnyPrior], limits: tuple[float, float], **options: Any
) -> pt.TensorVariable:
    """A variable whose coefficients have priors of one kind, cut to ``limits``."""
    kind, (low, high) = type(priors[0]), limits
    values = np.array([msgspec.structs.astuple(prior) for prior in priors], dtype=float)
    values = values[0] if (values == values[0]).all() else values.T
    arguments = dict(zip(kind.__struct_fields__, values, strict=True))
    bounds = {"lower": low, "upper": high if high < math.inf else None}
    if kind in (Normal, TruncatedNormal) and low > -math.inf:
        return pm.TruncatedNormal(name, **arguments, **bounds, **options)
    distribution = getattr(pm, kind.__name__)
    if high < math.inf:
        return pm.Truncated(name, distribution.dist(**arguments), **bounds, **options)
    return distribution(name, **arguments, **options)


def random_variable(name: str, variable: Variable) -> pt.TensorVariable:
    """What has the variable's prior: the variable itself, or its ratio to its parent."""
    if isinstance(variable.prior, GaussianPrior):
        root = np.linalg.cholesky(np.linalg.inv(variable.prior.precision.toarray()))
        return pm.MvNormal(name, np.zeros(variable.size), chol=root, dims=variable.dim)
    priors, kinds = variable.priors, {}  # type: ignore[var-annotated]
    for i, prior in enumerate(priors):
        kinds.setdefault(type(prior).__name__, []).append(i)
    if len(kinds) == 1:
        return with_priors(name, priors, variable.limits, dims=variable.dim)
    parts = [
        with_priors(f"{name}_{kind}", [priors[i] for i in own], variable.limits, shape=len(own))
        for kind, own in kinds.items()
    ]
    order = np.argsort(np.concatenate(list(kinds.values())))
    return pm.Deterministic(name, pt.concatenate(parts)[order], dims=variable.dim)
