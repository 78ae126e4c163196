"""The CSG as an ordinary PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from bayes_emos.errors import InputError
from bayes_emos.inference.kernel_ops import pointwise_loss
from bayes_emos.kernels import csg
from bayes_emos.kernels.compiler import Kernel

_DOMAIN = "shape > 0, scale > 0, shift >= 0"


class _CensoredShiftedGammaRV(SymbolicRandomVariable):
    name = "censored_shifted_gamma"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("CensoredShiftedGamma", "\\operatorname{CensoredShiftedGamma}")

    @classmethod
    def rv_op(cls, k: Any, scale: Any, shift: Any, *, size: Any = None, rng: Any = None) -> Any:
        k, scale, shift = map(pt.as_tensor, (k, scale, shift))
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(k, scale, shift, ndims_params=cls.ndims_params)
        next_rng, gamma = pt.random.gamma(k, scale=scale, size=size, rng=rng, return_next_rng=True)
        inputs = [rng, size, k, scale, shift]
        return cls(inputs=inputs, outputs=[next_rng, pt.maximum(gamma - shift, 0.0)])(*inputs)


def _log_of(kernel: Kernel, at_infinity: float, value: Any, k: Any, scale: Any, shift: Any) -> Any:
    # The kernel never sees an amount outside the support, so no NaN can reach a gradient.
    outside = (value < 0) | pt.isinf(value)
    inner = -pointwise_loss(kernel, pt.switch(outside, 1.0, value), k, scale, shift)
    result = pt.switch(outside, pt.switch(value < 0, -np.inf, at_infinity), inner)
    return check_parameters(result, k > 0, scale > 0, shift >= 0, msg=_DOMAIN)


class CensoredShiftedGamma(pm.Continuous):
    """``max(0, X - shift)`` with a gamma ``X``: a mass at 0, and a density above it.

    Meant for observed variables and for predictive sampling: NUTS cannot sample a free variable
    that has a point mass.

    Parameters
    ----------
    mu, sigma : tensor_like of float
        The mean and the standard deviation of ``X``.
    shape, scale : tensor_like of float
        The shape and the scale of ``X``, in place of ``mu`` and ``sigma``. Beside ``scale``,
        ``shape`` is not the array's: set that with ``size`` or ``dims``.
    shift : tensor_like of float
        Non-negative.
    """

    rv_type = _CensoredShiftedGammaRV
    rv_op = _CensoredShiftedGammaRV.rv_op

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("scale") is not None:
            # PyMC would take `shape` for the array's, before `dist` could see it.
            kwargs["_k"] = kwargs.pop("shape", None)
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(
        cls, mu: Any = None, sigma: Any = None, shift: Any = None, *, scale: Any = None, **kw: Any
    ) -> Any:
        """The distribution outside a model, with the arguments of the class."""
        k = None if scale is None else kw.pop("_k" if "_k" in kw else "shape", None)
        given = [argument is not None for argument in (mu, sigma, k, scale)]
        if shift is None or given not in ([True, True, False, False], [False, False, True, True]):
            raise InputError("Give either mu, sigma and shift, or shape, scale and shift.")
        if scale is None:
            mu, sigma = pt.cast(mu, "float64"), pt.cast(sigma, "float64")
            # The sign lets a negative sigma fail the check of the scale.
            k, scale = (mu / sigma) ** 2, sigma * pt.abs(sigma) / pt.abs(mu)
            k = k * pt.sign(mu)
        return super().dist([pt.cast(x, "float64") for x in (k, scale, shift)], **kw)

    # PyMC registers the four functions below for the random variable; they take no `self`.

    def support_point(rv: Any, size: Any, k: Any, scale: Any, shift: Any) -> Any:
        return pt.full_like(rv, pt.maximum(k * scale - shift, k * scale / 2))

    def logp(value: Any, k: Any, scale: Any, shift: Any) -> Any:
        return _log_of(csg.log_loss, -np.inf, value, k, scale, shift)

    def logcdf(value: Any, k: Any, scale: Any, shift: Any) -> Any:
        return _log_of(csg.negative_log_cdf, 0.0, value, k, scale, shift)

    def icdf(value: Any, k: Any, scale: Any, shift: Any) -> Any:
        amount = check_icdf_value(pt.maximum(scale * pt.gammaincinv(k, value) - shift, 0.0), value)
        return check_icdf_parameters(amount, k > 0, scale > 0, shift >= 0, msg=_DOMAIN)
