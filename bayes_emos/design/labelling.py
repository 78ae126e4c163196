"""Vectors of coefficients to and from named variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.storage.group import Group, Variables


def sample_coords(shape: Sequence[int]) -> dict[str, Any]:
    """The coordinates ``chain`` and ``draw``; none for an empty shape."""
    return {dim: np.arange(size) for dim, size in zip(("chain", "draw"), shape, strict=False)}


def labelled(variables: Variables, coords: Mapping[str, Any]) -> Group:
    """Variables with the labels of their dimensions."""
    return Group(variables | {dim: ((dim,), np.asarray(own)) for dim, own in coords.items()})


def group_of(values: Floats, coefficients: Coefficients, coords: Mapping[str, Any]) -> Group:
    """A variable for each name. The axes of ``values`` are those of ``coords``, then the vector."""
    variables: Variables = {}
    for variable in coefficients:
        own = values[..., coefficients.slices[variable.name]]
        variables[variable.name] = (
            ((*coords, variable.dim), own) if variable.dim else (tuple(coords), own[..., 0])
        )
    return labelled(variables, {**coords, **{v.dim: v.labels for v in coefficients if v.dim}})


def vector_of(group: Group, coefficients: Coefficients) -> Floats:
    """The inverse of :func:`group_of`, with ``chain`` and ``draw`` as the first axes, if any."""
    arrays = []
    for variable in coefficients:
        array = group.array(variable.name, last=variable.dim)
        if variable.dim:
            place = {label: i for i, label in enumerate(group.array(variable.dim).tolist())}
            arrays.append(array[..., [place[label] for label in variable.labels]])
        else:
            arrays.append(array[..., None])
    return np.ascontiguousarray(np.concatenate(arrays, axis=-1), dtype=float)
