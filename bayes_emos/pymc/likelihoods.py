"""The observed variable ``obs`` of each family."""

from collections.abc import Mapping, Sequence
from functools import partial, singledispatch
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_emos.arrays import Floats
from bayes_emos.families.csg import CSGFamily
from bayes_emos.families.family import Family
from bayes_emos.families.gev import GEVFamily
from bayes_emos.pymc.censored_shifted_gamma import CensoredShiftedGamma
from bayes_emos.pymc.ops import on_support, pointwise_loss


def _logp(family: Family, value: Any, *parameters: Any) -> Any:
    return on_support(value, lambda y: -pointwise_loss(family.loss("log"), y, *parameters))


def _random(family: Family, *parameters: Floats, rng: np.random.Generator, size: Any) -> Floats:
    arrays = np.broadcast_arrays(*parameters, np.empty(size or ()))[:-1]
    amounts = family.distribution(np.array(arrays).reshape(len(arrays), -1)).sample(1, rng)
    return family.as_observed(amounts).reshape(arrays[0].shape)


@singledispatch
def observe_family(family: Family, parameters: Sequence[Any], observed: Any) -> None:
    """Any family: the density is its kernel, and draws come from its forecast."""
    functions = {"logp": partial(_logp, family), "random": partial(_random, family)}
    pm.CustomDist("obs", *parameters, **functions, observed=observed, dims="case")


@observe_family.register
def _(family: CSGFamily, parameters: Sequence[Any], observed: Any) -> None:
    arguments = dict(zip(("shape", "scale", "shift"), parameters, strict=False))
    CensoredShiftedGamma(
        "obs", **arguments, resolution=family.resolution, observed=observed, dims="case"
    )


def _gev_amount(mean: Any, scale: Any, xi: Any, size: Any) -> Any:
    xi = pt.switch(pt.abs(xi) < 1e-7, 1e-7, xi)
    standard = (pm.Exponential.dist(1.0, size=size) ** -xi - pt.gamma(1 - xi)) / xi
    return pt.maximum(mean + scale * standard, 0.0)


@observe_family.register
def _(family: GEVFamily, parameters: Sequence[Any], observed: Any) -> None:
    functions = {"logp": partial(_logp, family), "dist": _gev_amount}
    pm.CustomDist(
        "obs", *parameters, **functions, observed=observed, dims="case", class_name="CensoredGEV"
    )


def _bma_amount(weight: Any, p_dry: Any, shape: Any, rate: Any, size: Any) -> Any:
    chosen = pm.Categorical.dist(weight)[..., None]
    p_dry, shape, rate = (pt.take_along_axis(x, chosen, -1)[..., 0] for x in (p_dry, shape, rate))
    return pm.Gamma.dist(shape, rate) ** 3 * (1 - pm.Bernoulli.dist(p_dry))


def _bma_logp(value: Any, weight: Any, p_dry: Any, shape: Any, rate: Any) -> Any:
    def log_density(y: Any) -> Any:
        root = pt.switch(y > 0, y, 1.0)[..., None] ** (1 / 3)
        # The gamma's density of the cube root, times the Jacobian 1 / (3 root²).
        each = shape * pt.log(rate) - pt.gammaln(shape) + (shape - 3) * pt.log(root) - rate * root
        highest = pt.switch(weight > 0, each, -np.inf).max(axis=-1, keepdims=True)
        relative = pt.exp(pt.switch(weight > 0, each - highest, 0.0))
        wet = highest[..., 0] + pt.log((weight * (1 - p_dry) * relative).sum(axis=-1) / 3)
        return pt.switch(y > 0, wet, pt.log((weight * p_dry).sum(axis=-1)))

    return on_support(value, log_density)


def observe_bma(weights: Any, c0: Any, c1: Any, inputs: Mapping[str, Any], observed: Any) -> None:
    """Gamma BMA, with the components summed out."""
    weight = weights[inputs["component_group"]] * inputs["component_share"]
    mean = inputs["component_wet_mean"]
    rate = mean / (c0 + c1 * inputs["component_forecast"])
    pm.CustomDist(
        "obs",
        *(
            weight / weight.sum(axis=-1, keepdims=True),
            inputs["component_p_dry"],
            mean * rate,
            rate,
        ),
        dist=_bma_amount,
        logp=_bma_logp,
        signature="(m),(m),(m),(m)->()",
        observed=observed,
        dims="case",
        class_name="GammaBMA",
    )
