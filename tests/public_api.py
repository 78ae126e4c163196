"""Everything that is reached from ``bayes_emos.__all__``, for the tests and the API reference."""

import inspect
from functools import cached_property

import bayes_emos as be
from bayes_emos.estimators.forecaster import Forecaster
from bayes_emos.estimators.model import Model

# PyMC calls these itself, from pm.draw, pm.logp and the like.
_PYMC_HOOKS = ("rv_op", "support_point", "logp", "logcdf", "icdf")


def _exported(module):
    if hasattr(module, "__all__"):
        return module.__all__
    return [
        name
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__
    ]


def members(cls):
    """The methods and properties of a class that the package itself defines, by name.

    To its user a model is plain data. Its methods are the interface for adding a model, which
    takes internal types and is not stable. The same holds for the base class of a fit.
    """
    if issubclass(cls, Model):
        return {}
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        name: value
        for base in reversed(cls.__mro__)
        if base.__module__.startswith("bayes_emos") and base is not Forecaster
        for name, value in vars(base).items()
        if not name.startswith("_") and name not in _PYMC_HOOKS
        if inspect.isfunction(value) or isinstance(value, kinds)
    }


def public_objects(module=be, prefix="bayes_emos"):
    """Functions, classes, methods and properties by their dotted names.

    What a class has from another public class is listed under that one alone.
    """
    found = {}
    for name in _exported(module):
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= public_objects(value, f"{prefix}.{name}")
            continue
        found[f"{prefix}.{name}"] = value
        if inspect.isclass(value):
            bases = (be.scoring.Verification, be.priors.Prior)
            inherited = {own for base in bases if base in value.__mro__[1:] for own in vars(base)}
            for own in members(value).keys() - inherited:
                found[f"{prefix}.{name}.{own}"] = getattr(value, own)
    return dict(sorted(found.items()))
