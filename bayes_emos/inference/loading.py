"""Fits from their files, of every format so far."""

import json
from os import PathLike

import msgspec
import numpy as np
import xarray as xr

from bayes_emos.families.catalogue import model_from
from bayes_emos.families.design import Setting
from bayes_emos.inference.labelling import unlabelled
from bayes_emos.inference.result import Fit, Record
from bayes_emos.inference.single import SingleFit
from bayes_emos.inference.training import Estimate
from bayes_emos.storage.netcdf import damaged, read_tree

_PLAIN_TEXT = ("units", "package_version", "kind")


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that :meth:`Fit.save` or ``bayes-emos fit`` wrote."""
    tree = read_tree(path)
    try:
        return _from_tree(tree)
    except (KeyError, IndexError, TypeError, ValueError):
        raise damaged(path) from None


def _from_tree(tree: xr.DataTree) -> Fit:
    """Format 1 lacks only attributes that have defaults."""
    attrs = {
        name: json.loads(v)
        if isinstance(v, str) and name not in _PLAIN_TEXT
        else np.asarray(v).item()
        for name, v in tree.attrs.items()
    }
    model, record = model_from(attrs["model"]), msgspec.convert(attrs, Record)
    setting = msgspec.convert(attrs, Setting)
    values, stats = unlabelled(tree, model.design(setting).coefficients)
    estimate = Estimate(values, tuple(attrs["warnings"]), attrs["diagnostics"], stats)
    return SingleFit(model, record, float(attrs["train_crps"]), setting, estimate)
