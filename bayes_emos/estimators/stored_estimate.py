"""An estimate as the groups of a fit file, which are also those of ``Fit.idata``."""

import zlib
from collections.abc import Sequence

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.labelling import group_of, labelled, sample_coords, vector_of
from bayes_emos.design.search_state import SearchState
from bayes_emos.engines.engine import Estimate
from bayes_emos.storage.group import Group, Variables

_SEARCH_DIMS = {
    "centre": ("coefficient",),
    "units": ("coefficient",),
    "dense": ("coefficient", "shared_coefficient"),
    "pairs": ("axis", "entry"),
    "entries": ("entry",),
}


def with_joint_energy(stats: Variables, dim: str) -> Variables:
    """ArviZ wants one energy for each draw. That of independent parts is the sum of theirs."""
    if "energy" not in stats:
        return stats
    dims, values = stats["energy"]
    joint = ("chain", "draw"), values.sum(axis=dims.index(dim))
    return stats | {"energy": joint, f"energy_by_{dim}": stats["energy"]}


def estimate_groups(
    estimate: Estimate, coefficients: Coefficients, pools: Sequence[str] = ()
) -> dict[str, Group]:
    """By name. With ``pools``, those are the axis after the chain and the draw."""
    coords = sample_coords(estimate.values.shape[: -2 if pools else -1])
    coords |= {"pool": list(pools)} if pools else {}
    named = group_of(estimate.values, coefficients, coords)
    if "draw" not in coords:
        return {"point_estimate": named}
    stats: Variables = {name: (tuple(coords), own) for name, own in estimate.sample_stats.items()}
    stats = with_joint_energy(stats, "pool") if pools else stats
    return {"posterior": named, "sample_stats": labelled(stats, coords)}


def estimate_arrays(
    groups: dict[str, Group], coefficients: Coefficients
) -> tuple[Floats, dict[str, np.ndarray]]:
    """The values and the sampler's statistics that :func:`estimate_groups` took."""
    if "posterior" not in groups:
        return vector_of(groups["point_estimate"], coefficients), {}
    stats = groups["sample_stats"]
    arrays = {n: stats.array(n) for n, (dims, _) in stats.variables.items() if dims != (n,)}
    if "energy_by_pool" in arrays:
        arrays["energy"] = arrays.pop("energy_by_pool")
    return vector_of(groups["posterior"], coefficients), arrays


def _checksum(coefficients: Coefficients) -> int:
    return zlib.crc32("\n".join(coefficients.labels).encode())


def search_groups(state: SearchState | None, coefficients: Coefficients) -> dict[str, Group]:
    """The group ``search``, which only a later fit reads."""
    if state is None:
        return {}
    arrays = {name: (dims, getattr(state, name)) for name, dims in _SEARCH_DIMS.items()}
    filled: Variables = {name: own for name, own in arrays.items() if own[1].size}
    return {"search": Group(filled, {"labels_crc32": _checksum(coefficients)})}


def stored_search(groups: dict[str, Group], coefficients: Coefficients) -> SearchState | None:
    """Its arrays have no labels, so they serve only while the coefficients keep their order."""
    group = groups.get("search", Group())
    if group.attrs.get("labels_crc32") != _checksum(coefficients):
        return None
    return SearchState(
        **{name: group.array(name) for name in _SEARCH_DIMS & group.variables.keys()}
    )
