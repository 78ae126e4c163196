"""Fits from their files, of every format so far."""

import json
from os import PathLike

import numpy as np

from bayes_emos.errors import InputError, UnknownChoice, require_one_of
from bayes_emos.estimators.by_lead import ByLeadFit
from bayes_emos.estimators.by_station import ByStationFit
from bayes_emos.estimators.by_system import BlendFit
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.forecaster import StoredFit
from bayes_emos.estimators.stack_fit import StackFit
from bayes_emos.presets.catalogue import stored_model
from bayes_emos.storage.group import Group
from bayes_emos.storage.netcdf import damaged, read_group

_PLAIN_TEXT = ("units", "package_version", "kind")
_COMPOSITES = {kind.kind: kind for kind in (ByLeadFit, ByStationFit, StackFit, BlendFit)}


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that :meth:`Fit.save` or ``bayes-emos fit`` wrote.

    Parameters
    ----------
    path
        A fit file of this release or of any earlier one.

    Returns
    -------
    Fit

    Examples
    --------
    >>> be.fit(be.simulate(days=60), "csg:crps").save("fit.nc")
    >>> be.load("fit.nc").model.name
    'csg:crps'
    """
    return as_fit(path)


def _from_file(path: str | PathLike[str]) -> Fit:
    group = read_group(path)
    try:
        return _from_group(group)
    except UnknownChoice as error:
        raise InputError(
            f"{path} needs the {error.option} {error.value!r}, which this installation lacks. It "
            f"was written by bayes-emos {group.attrs.get('package_version')}: upgrade, or first "
            "import the code that adds it."
        ) from None
    except (KeyError, IndexError, TypeError, ValueError):
        raise damaged(path) from None


def as_fit(fit: Fit | str | PathLike[str]) -> Fit:
    """A fit as it is, or from its file."""
    if isinstance(fit, Fit):
        return fit
    if not isinstance(fit, str | PathLike):
        raise InputError(
            f"A {type(fit).__name__} stands where the fit belongs. Give what bayes_emos.fit "
            "returned, or the path of a fit file."
        )
    return _from_file(fit)


def _from_group(group: Group) -> Fit:
    attrs = {
        str(name): json.loads(v)
        if isinstance(v, str) and name not in _PLAIN_TEXT
        else np.asarray(v).item()
        for name, v in group.attrs.items()
    }
    model = stored_model(attrs["model"])
    if "kind" in attrs:
        require_one_of("kind of fit", attrs["kind"], _COMPOSITES)
    names = attrs["parts"] if "part_0" in group.children else []
    parts = {name: _from_group(group.children[f"part_{i}"]) for i, name in enumerate(names)}
    fit_class = _COMPOSITES[attrs["kind"]] if "kind" in attrs else model.fit_class
    return fit_class.from_stored(StoredFit(group, attrs, model, parts))
