"""Vectors of coefficients to and from xarray's named variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.model.coefficients import Coefficients


def sample_coords(shape: Sequence[int]) -> dict[str, Any]:
    """The coordinates ``chain`` and ``draw``; none for an empty shape."""
    return {dim: np.arange(size) for dim, size in zip(("chain", "draw"), shape, strict=False)}


def dataset_of(values: Floats, coefficients: Coefficients, coords: Mapping[str, Any]) -> xr.Dataset:
    """A variable for each name. The axes of ``values`` are those of ``coords``, then the vector."""
    variables, labels = {}, {}
    for variable in coefficients:
        own = values[..., coefficients.slices[variable.name]]
        if variable.dim:
            variables[variable.name] = ((*coords, variable.dim), own.copy())
            labels[variable.dim] = list(variable.labels)
        else:
            variables[variable.name] = (tuple(coords), own[..., 0].copy())
    return xr.Dataset(variables, {**coords, **labels})


def vector_of(dataset: xr.Dataset, coefficients: Coefficients) -> Floats:
    """The inverse of :func:`dataset_of`, with ``chain`` and ``draw`` as the first axes, if any."""
    arrays = []
    for variable in coefficients:
        array = dataset[variable.name].transpose("chain", "draw", ..., missing_dims="ignore")
        if variable.dim:
            array = array.sel({variable.dim: list(variable.labels)}).transpose(..., variable.dim)
        arrays.append(array.to_numpy() if variable.dim else array.to_numpy()[..., None])
    return np.ascontiguousarray(np.concatenate(arrays, axis=-1), dtype=float)
