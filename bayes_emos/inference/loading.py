"""Fits from their files, of every format so far."""

import json
from os import PathLike
from typing import Any

import msgspec
import numpy as np
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.families.catalogue import model_from
from bayes_emos.families.design import Setting
from bayes_emos.families.model import Model
from bayes_emos.inference.composite import LeadFits, PooledFit, StackedFit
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
        str(name): json.loads(v)
        if isinstance(v, str) and name not in _PLAIN_TEXT
        else np.asarray(v).item()
        for name, v in tree.attrs.items()
    }
    model, kind = model_from(attrs["model"]), attrs.get("kind")
    shared = model, msgspec.convert(attrs, Record), float(attrs["train_crps"])
    if kind in ("leads", "stack"):
        parts = {
            name: _from_tree(tree.children[f"part_{i}"]) for i, name in enumerate(attrs["parts"])
        }
        return (
            LeadFits(*shared, parts)
            if kind == "leads"
            else StackedFit(*shared, parts, attrs["weights"])
        )
    if kind is None:
        return _single(model, attrs, *_arrays(tree, model, attrs))
    pools = [attrs | pool | {"train_crps": np.nan} for pool in attrs["pools"]]
    values, stats = _arrays(tree, model, pools[0])
    parts = {
        name: _single(model, pools[i], values[i], {key: stats[key][i] for key in stats})
        for i, name in enumerate(attrs["parts"])
    }
    return PooledFit(*shared, parts, attrs["pool_of"])


def _arrays(
    tree: xr.DataTree, model: Model, attrs: dict[str, Any]
) -> tuple[Floats, dict[str, np.ndarray]]:
    return unlabelled(tree, model.design(msgspec.convert(attrs, Setting)).coefficients)


def _single(
    model: Model, attrs: dict[str, Any], values: Floats, stats: dict[str, np.ndarray]
) -> Fit:
    estimate = Estimate(values, tuple(attrs["warnings"]), attrs["diagnostics"], stats)
    record = msgspec.convert(attrs, Record)
    setting = msgspec.convert(attrs, Setting)
    return SingleFit(model, record, float(attrs["train_crps"]), setting, estimate)
