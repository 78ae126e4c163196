"""A fit of its own for each station, or each cluster of stations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayes_emos.data import pools
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.engines.engine import Estimate, Settings
from bayes_emos.errors import WARNING
from bayes_emos.estimators.composite import PartitionedFit
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.forecaster import StoredFit
from bayes_emos.estimators.parametric_fit import ParametricFit, stored_summary
from bayes_emos.estimators.plan import Combination, Job, Plan
from bayes_emos.estimators.record import Record
from bayes_emos.estimators.stored_estimate import estimate_arrays, estimate_groups
from bayes_emos.execution.runner import task_seed
from bayes_emos.storage.group import Group

if TYPE_CHECKING:
    import xarray as xr

    from bayes_emos.estimators.parametric import ParametricModel

_REGIONAL = "regional"
_OWN_RECORD = ("scale", "training_period", "training_cases", "seed", "notes", "forecast_scale")


@dataclass(frozen=True, repr=False, eq=False)
class ByStationFit(PartitionedFit):
    """A part for each pool of stations, and the regional one for all other stations."""

    kind, dim = "pools", "pool"

    pool_of: dict[str, str]

    @property
    def _pools(self) -> list[ParametricFit]:
        return [part for part in self.parts.values() if isinstance(part, ParametricFit)]

    def _part_of(self, data: EnsembleData) -> np.ndarray:
        return np.array([self.pool_of.get(station, _REGIONAL) for station in data.stations])

    def _stations_known(self, data: EnsembleData) -> set[str]:
        return set(self.pool_of)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The parts' variables along one dimension, ``pool``."""
        return Group(children=self._groups()).to_tree()

    def _groups(self) -> dict[str, Group]:
        """Thousands of groups would be slow to write, so the pools share their arrays."""
        own = [part.estimate for part in self._pools]
        stats = {
            name: np.stack([estimate.sample_stats[name] for estimate in own], axis=-1)
            for name in own[0].sample_stats
        }
        together = Estimate(np.stack([e.values for e in own], axis=-2), sample_stats=stats)
        return estimate_groups(together, self._pools[0].design.coefficients, list(self.parts))

    def _attributes(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "parts": list(self.parts),
            "pools": [
                {key: getattr(part.record, key) for key in _OWN_RECORD} | part.attributes
                for part in self._pools
            ],
            "pool_of": self.pool_of,
        }

    @classmethod
    def from_stored(cls, stored: StoredFit) -> Self:
        attrs = [stored.attrs | own | {"train_crps": np.nan} for own in stored.attrs["pools"]]
        design = stored.model.design(stored_summary(attrs[0]))
        values, stats = estimate_arrays(stored.group.children, design.coefficients)
        parts: dict[str, Fit] = {
            name: ParametricFit._of(
                stored._replace(attrs=attrs[i]),
                np.ascontiguousarray(values[..., i, :]),
                {key: own[..., i] for key, own in stats.items()},
            )
            for i, name in enumerate(stored.attrs["parts"])
        }
        return cls(*stored.shared_fields, parts, stored.attrs["pool_of"])


@dataclass(frozen=True)
class ByStation:
    """The estimator that fits ``model`` to each station or cluster, as its pooling says."""

    model: "ParametricModel"

    def plan(self, train: EnsembleData, settings: Settings) -> Plan:
        """A job for each pool that has enough cases, and the regional one."""
        data = self.model.grouped(train)
        model, rows = self.model.adapted(data), pools.station_rows(data)
        size = model.objective(data).coefficients.size
        if model.pooling == "local":
            sets = {f"station {name}": [name] for name in rows}
        else:
            found = pools.clusters(data, model.clusters, size, settings.seed)
            sets = {f"cluster {i}": names for i, names in enumerate(found, 1)}
        jobs = {_REGIONAL: Job(model, data, settings)}
        pool_of: dict[str, str] = {}
        for pool, names in sets.items():
            own = data[np.concatenate([rows[name] for name in names])]
            if pools.supports_a_fit(own.obs, size):
                seed = task_seed(settings.seed, pool) if model.is_sampled else settings.seed
                jobs[pool] = Job(model, own, replace(settings, seed=seed))
                pool_of |= dict.fromkeys(names, pool)
        notes = [] if rows else ["The cases name no stations, so the fit is regional."]
        if thin := len(rows) - len(pool_of):
            notes.append(
                f"Stations with too few cases or wet days, which use the regional fit: {thin:,}."
            )
        own_jobs = [job for pool, job in jobs.items() if pool != _REGIONAL and not model.is_sampled]
        if small := sum(
            not pools.supports_a_point_estimate(job.data.obs, size) for job in own_jobs
        ):
            notes.append(
                f"{WARNING}{small:,} of {len(own_jobs):,} {model.pooling} fits have too few cases "
                f"or wet days for {size} coefficients, and may forecast worse than the raw "
                "ensemble. Use the model csg-joint, or regional pooling."
            )
        record = Record.of(data, settings.seed, notes)
        pool_of = dict.fromkeys(rows, _REGIONAL) | pool_of
        return Combination(jobs, lambda parts: ByStationFit(model, record, data, parts, pool_of))
