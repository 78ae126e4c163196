"""Estimates as the groups that ArviZ takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.design import Design
from bayes_emos.design.labelling import group_of, sample_coords
from bayes_emos.engines.engine import Estimate
from bayes_emos.errors import InputError
from bayes_emos.estimators.stored_estimate import estimate_groups, with_joint_energy
from bayes_emos.storage.group import Group

type Groups = dict[str, xr.Dataset]

_PRIOR_DRAWS = 500


def by_case(
    values: Floats, shape: Sequence[int], dim: str = "case", labels: Any = None
) -> xr.Dataset:
    """The variable ``obs``, from a row per draw; ``shape`` is that of the chains and draws."""
    coords = sample_coords(shape) | {dim: np.arange(values.shape[-1]) if labels is None else labels}
    return xr.Dataset({"obs": (tuple(coords), values.reshape(*shape, values.shape[-1]))}, coords)


def log_prior_group(coefficients: Coefficients, values: Floats) -> xr.Dataset:
    """The group ``log_prior`` of draws of shape ``(chain, draw, coefficient)``."""
    coords, variables = sample_coords(values.shape[:2]), {}
    for name, density in coefficients.log_prior(values).items():
        variable = coefficients.variables[name]
        variables[name] = (("chain", "draw", variable.dim)[: density.ndim], density)
        coords |= {variable.dim: list(variable.labels)} if variable.dim and density.ndim > 2 else {}
    return xr.Dataset(variables, coords)


def all_groups(
    design: Design,
    estimate: Estimate,
    cases: EnsembleData,
    draws: int,
    rng: np.random.Generator,
) -> Groups:
    """Every group of one posterior, with at most ``draws`` of each chain."""
    kept = slice(None, None, -(-estimate.values.shape[1] // draws))
    stats = {name: array[:, kept] for name, array in estimate.sample_stats.items()}
    estimate = replace(estimate, values=estimate.values[:, kept], sample_stats=stats)
    coefficients, shape = design.coefficients, estimate.values.shape[:2]
    posterior = estimate.values.reshape(-1, coefficients.size)
    prior = design.draw_prior(min(_PRIOR_DRAWS, len(posterior)), rng)
    labels = {"date": cases.dates, "station": cases.stations.astype(str), "lead": cases.leads}
    constants = {name: (("case",), own) for name, own in labels.items()} | design.inputs(cases)
    coords = {v.dim: list(v.labels) for v in coefficients if v.dim}
    used = {dim for dims, _ in constants.values() for dim in dims}
    return {
        **{name: own.to_dataset() for name, own in estimate_groups(estimate, coefficients).items()},
        "observed_data": by_case(cases.obs, ()),
        "constant_data": xr.Dataset(
            constants, {d: c for d, c in coords.items() if d in used} | {"case": range(len(cases))}
        ),
        "log_likelihood": by_case(design.log_likelihood(cases, posterior), shape),
        "log_prior": log_prior_group(coefficients, estimate.values),
        "prior": group_of(prior[None], coefficients, sample_coords((1, len(prior)))).to_dataset(),
        "prior_predictive": by_case(design.simulate(cases, prior, rng), (1, len(prior))),
        "posterior_predictive": by_case(design.simulate(cases, posterior, rng), shape),
    }


def joined_groups(parts: Mapping[str, Groups], rows: Sequence[Integers], dim: str) -> Groups:
    """The groups of independent parts as one: coefficients along ``dim``, and cases in order."""
    joined, labels = {}, pd.Index(list(parts), name=dim)
    for name, first in next(iter(parts.values())).items():
        datasets = [groups[name] for groups in parts.values()]
        if any(set(dataset) != set(first) for dataset in datasets) or any(
            not dataset.indexes[own].equals(index)
            for dataset in datasets
            for own, index in first.indexes.items()
            if own != "case"
        ):
            raise InputError(
                "The parts of this fit differ in their coefficients or stations. Take one part, as "
                f"in fit.parts[{labels[0]!r}].to_arviz(data)."
            )
        if "case" in first.dims:
            placed = [own.assign_coords(case=r) for own, r in zip(datasets, rows, strict=True)]
            joined[name] = xr.concat(placed, "case").sortby("case")
        else:
            joined[name] = xr.concat(datasets, labels).transpose("chain", "draw", dim, ...)
    stats = with_joint_energy(Group.of(joined["sample_stats"]).variables, dim)
    return joined | {"sample_stats": xr.Dataset(stats)}
