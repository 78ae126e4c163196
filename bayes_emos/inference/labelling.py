"""Arrays of coefficients to and from xarray's named variables."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayes_emos.arrays import Floats
from bayes_emos.families.design import Coefficient
from bayes_emos.inference.training import Estimate


def _variables(coefficients: Sequence[Coefficient]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for i, coefficient in enumerate(coefficients):
        positions.setdefault(coefficient.name, []).append(i)
    return positions


def labelled(
    estimate: Estimate, coefficients: Sequence[Coefficient], outer: Mapping[str, Sequence[str]]
) -> xr.DataTree:
    """ArviZ's groups for an estimate whose arrays begin with the dimensions in ``outer``."""
    values, sampled = estimate.values, estimate.values.ndim > len(outer) + 1
    coords = {dim: np.asarray(labels) for dim, labels in outer.items()}
    if sampled:
        coords |= {"chain": np.arange(values.shape[-3]), "draw": np.arange(values.shape[-2])}
    dims, variables, inner = tuple(coords), {}, {}
    for name, own in _variables(coefficients).items():
        if (first := coefficients[own[0]]).at is None:
            variables[name] = (dims, values[..., own[0]].copy())
        else:
            variables[name] = ((*dims, first.dim), values[..., own])
            inner[first.dim] = [coefficients[i].at for i in own]
    named = xr.Dataset(variables, {**coords, **inner})
    if not sampled:
        return xr.DataTree.from_dict({"point_estimate": named})
    stats = {name: (dims, array) for name, array in estimate.sample_stats.items()}
    return xr.DataTree.from_dict({"posterior": named, "sample_stats": xr.Dataset(stats, coords)})


def unlabelled(
    tree: xr.DataTree, coefficients: Sequence[Coefficient]
) -> tuple[Floats, dict[str, np.ndarray]]:
    """The values and the sampler's statistics that :func:`labelled` took."""
    sampled = "posterior" in tree.children
    stored = tree["posterior" if sampled else "point_estimate"].to_dataset()
    blocks, order = [], []
    for name, own in _variables(coefficients).items():
        if (first := coefficients[own[0]]).at is None:
            blocks.append(stored[name].to_numpy()[..., None])
        else:
            blocks.append(
                stored[name].sel({first.dim: [coefficients[i].at for i in own]}).to_numpy()
            )
        order += own
    stats = tree["sample_stats"].to_dataset() if sampled else {}
    values = np.ascontiguousarray(np.concatenate(blocks, axis=-1)[..., np.argsort(order)])
    return values, {str(name): array.to_numpy() for name, array in stats.items()}
