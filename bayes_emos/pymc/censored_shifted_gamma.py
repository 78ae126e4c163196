"""The CSG as an ordinary PyMC distribution."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import convert_observed_data, normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from bayes_emos.errors import DataWarning, InputError
from bayes_emos.kernels import csg
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.pymc.ops import on_support, pointwise_loss

_DOMAIN = "shape > 0, scale > 0, shift >= 0"


def _step(resolution: Any) -> float:
    return float(pt.get_underlying_scalar_constant_value(resolution))


def _rounded(amount: Any, step: float) -> Any:
    """A wet reading is never rounded down to 0."""
    return step * pt.maximum(pt.floor(amount / step + 0.5), amount > 0) if step else amount


class _CensoredShiftedGammaRV(SymbolicRandomVariable):
    name = "censored_shifted_gamma"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("CensoredShiftedGamma", "\\operatorname{CensoredShiftedGamma}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        k, scale, shift, resolution = parameters = tuple(map(pt.as_tensor, parameters))
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        next_rng, gamma = pt.random.gamma(k, scale=scale, size=size, rng=rng, return_next_rng=True)
        amount = _rounded(pt.maximum(gamma - shift, 0.0), _step(resolution))
        symbolic = resolution.type()  # the inner graph cannot take a constant as an input
        op = cls(inputs=[rng, size, k, scale, shift, symbolic], outputs=[next_rng, amount])
        return op(rng, size, *parameters)


def _log_of(kernel: Kernel, at_infinity: float, value: Any, *parameters: Any) -> Any:
    k, scale, shift, *_ = parameters
    result = on_support(
        value, lambda y: -pointwise_loss(kernel, y, *parameters, shift_row=2), at_infinity
    )
    return check_parameters(result, k > 0, scale > 0, shift >= 0, msg=_DOMAIN)


def _keeping_gaps(name: str, observed: Any) -> Any:
    """Hide missing values from PyMC, which would make them a variable that NUTS cannot sample."""
    given = np.asarray(observed, float) if isinstance(observed, list | tuple) else observed
    if not np.ma.is_masked(values := convert_observed_data(given)):
        return observed
    warnings.warn(
        f"Missing values in the observed {name!r}, left out of the likelihood: "
        f"{values.mask.sum():,}. Drop those cases before cross-validation with az.loo.",
        DataWarning,
        stacklevel=3,
    )
    return pt.as_tensor(values.astype(float).filled(np.nan))


class CensoredShiftedGamma(pm.Continuous):
    """A PyMC distribution: ``max(0, X - shift)`` with a gamma ``X``, so it has a mass at 0.

    Meant for observed variables and for predictive sampling: NUTS cannot sample a free variable
    that has a point mass. So a missing observation is not imputed while sampling. It adds nothing
    to the likelihood, and predictive sampling fills it in.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    mu, sigma : tensor_like of float
        The mean and the standard deviation of ``X``.
    shape, scale : tensor_like of float
        The shape and the scale of ``X``, in place of ``mu`` and ``sigma``. Beside ``scale``,
        ``shape`` is not the array's: set that with ``size`` or ``dims``.
    shift : tensor_like of float
        Non-negative.
    resolution : float, optional
        The step in which the gauge reports. A wet reading then stands for the amounts that round
        to it, the lowest down to 0, and its probability is divided by the step as a density is.
    args, kwargs
        PyMC's usual ones, such as ``observed`` and ``dims``.

    References
    ----------
    Scheuerer and Hamill (2015). Statistical postprocessing of ensemble precipitation forecasts by
    fitting censored, shifted gamma distributions. Monthly Weather Review 143, 4578–4596.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     mu = pm.HalfNormal("mu", 5)
    ...     rain = be.CensoredShiftedGamma("rain", mu=mu, sigma=3, shift=1, observed=[0, 2.5])
    >>> model.observed_RVs
    [rain]
    """

    rv_type = _CensoredShiftedGammaRV
    rv_op = _CensoredShiftedGammaRV.rv_op

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("scale") is not None:
            # PyMC would take `shape` for the array's, before `dist` could see it.
            kwargs["_k"] = kwargs.pop("shape", None)
        if kwargs.get("observed") is not None:
            kwargs["observed"] = _keeping_gaps(name, kwargs["observed"])
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(
        cls,
        mu: Any = None,
        sigma: Any = None,
        shift: Any = None,
        *,
        scale: Any = None,
        resolution: float = 0.0,
        **kw: Any,
    ) -> Any:
        """Make the distribution outside a model, for ``pm.draw``, ``pm.logp`` and the like.

        Parameters
        ----------
        mu, sigma, shift, scale, resolution
            As for :class:`CensoredShiftedGamma`.
        kw
            The gamma's ``shape``, beside ``scale``; and PyMC's usual arguments, such as ``size``.

        Returns
        -------
        pytensor.tensor.TensorVariable

        Examples
        --------
        >>> be.CensoredShiftedGamma.dist(mu=3.0, sigma=2.0, shift=0.5, size=4).type.shape
        (4,)
        """
        k = None if scale is None else kw.pop("_k" if "_k" in kw else "shape", None)
        given = [argument is not None for argument in (mu, sigma, k, scale)]
        if shift is None or given not in ([True, True, False, False], [False, False, True, True]):
            raise InputError("Give either mu, sigma and shift, or shape, scale and shift.")
        if not (isinstance(resolution, int | float) and 0 <= resolution < np.inf):
            raise InputError(f"The resolution is {resolution!r}. Give one number from 0 up.")
        if scale is None:
            mu, sigma = pt.cast(mu, "float64"), pt.cast(sigma, "float64")
            # The sign lets a negative sigma fail the check of the scale.
            k, scale = (mu / sigma) ** 2, sigma * pt.abs(sigma) / pt.abs(mu)
            k = k * pt.sign(mu)
        parameters = [pt.cast(x, "float64") for x in (k, scale, shift)]
        return super().dist([*parameters, pt.constant(resolution, dtype="float64")], **kw)

    # PyMC registers the four functions below for the random variable; they take no `self`.

    def support_point(rv: Any, size: Any, k: Any, scale: Any, shift: Any, resolution: Any) -> Any:
        amount = pt.maximum(k * scale - shift, k * scale / 2)
        return pt.full_like(rv, _rounded(amount, _step(resolution)))

    def logp(value: Any, k: Any, scale: Any, shift: Any, resolution: Any) -> Any:
        if _step(resolution):
            return _log_of(csg.rounded_log_loss, -np.inf, value, k, scale, shift, resolution)
        return _log_of(csg.log_loss, -np.inf, value, k, scale, shift)

    def logcdf(value: Any, k: Any, scale: Any, shift: Any, resolution: Any) -> Any:
        if step := _step(resolution):  # the top of the last whole reading's interval
            readings = pt.floor(value / step + 1e-9)
            value = step * pt.switch(readings > 0, readings + 0.5, readings)
        return _log_of(csg.negative_log_cdf, 0.0, value, k, scale, shift)

    def icdf(value: Any, k: Any, scale: Any, shift: Any, resolution: Any) -> Any:
        amount = _rounded(
            pt.maximum(scale * pt.gammaincinv(k, value) - shift, 0.0), _step(resolution)
        )
        return check_icdf_parameters(
            check_icdf_value(amount, value), k > 0, scale > 0, shift >= 0, msg=_DOMAIN
        )
