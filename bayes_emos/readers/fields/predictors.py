"""A dataset's other variables as predictors."""

import warnings
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.data.predictors import SPREAD, is_wanted, may_be_wanted
from bayes_emos.readers.fields.axes import Axes

OWN_MEMBERS = "_member"  # ends the dimension of a variable whose members are not the rain's


def _by_level(own: xr.DataArray, known: Collection) -> Iterator[tuple[str, xr.DataArray]]:
    """A variable along further dimensions gives one for each of their values, such as ``t850``."""
    dims = [d for d in own.dims if d not in known and not str(d).endswith(OWN_MEMBERS)]
    for at in np.ndindex(*(own.sizes[dim] for dim in dims)):
        part = own.isel(dict(zip(dims, at, strict=True)))
        levels = [
            own[dim].to_numpy()[i] for dim, i in zip(dims, at, strict=True) if own.sizes[dim] > 1
        ]
        labels = [f"{v:g}" if isinstance(v, np.number) else f"_{v}" for v in levels]
        yield f"{own.name}{'_'.join(labels)}", part


def is_asked_for(variable: str, name: str, patterns: Sequence[str]) -> bool:
    """Whether the patterns match a variable, the ``name`` of one of its levels, or its spread."""
    return is_wanted(variable, patterns) or is_wanted(name + SPREAD, patterns)


def predictors_in(
    dataset: xr.Dataset, array: xr.DataArray, axes: Axes, patterns: Sequence[str]
) -> Axes:
    """Those that the patterns match, by name. A label counts only if it is named in full."""
    labels = {own.name for own in axes.values()} | set(dataset.coords)
    labels |= {own.attrs.get("bounds") for own in dataset.variables.values()}
    return {
        name: part
        for variable in map(str, dataset.variables if patterns else ())
        if variable != array.name and dataset[variable].dtype.kind in "fiub"
        if variable in patterns or variable not in labels
        for name, part in _by_level(dataset[variable], array.dims)
        if is_asked_for(variable, name, patterns)
    }


def mean_and_spread(name: str, members: Floats) -> dict[str, Floats]:
    """From a column for each member. A variable without members has no spread."""
    if members.shape[1] == 1:
        return {name: members[:, 0]}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a case may lack all
        return {
            name: np.nanmean(members, axis=1),
            name + SPREAD: np.nanstd(members, axis=1, ddof=1),
        }


def _agree(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Whether two datasets are of the same run and places, as far as their coordinates tell."""
    for name in first.coords.keys() & second.coords.keys():
        own, theirs = first[name], second[name]
        if own.ndim == theirs.ndim == 0 and own.dtype.kind in "Mm" and not own.equals(theirs):
            return False
        if name in first.indexes and not np.isin(own, theirs).any():
            return False
    return all(d in first.indexes or first.sizes.get(d, n) == n for d, n in second.sizes.items())


def with_variables_of(
    dataset: xr.Dataset, others: Sequence[xr.Dataset], patterns: Sequence[str]
) -> xr.Dataset:
    """With the wanted variables of other files, where their coordinates are the same."""
    if any(dataset is other for other in others):
        return dataset
    for other in (own for own in others if _agree(dataset, own)):
        shared = {d: index for d, index in dataset.indexes.items() if d in other.indexes}
        for name in map(str, other.data_vars):
            if may_be_wanted(name, patterns):
                own = other[name].reset_coords(drop=True).reindex(shared)
                dataset = dataset.assign(
                    {name: dataset[name].fillna(own) if name in dataset else own}
                )
    return dataset
