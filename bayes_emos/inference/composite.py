"""Fits that are made of others: by station, by lead time, or mixed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.patchwork import join
from bayes_emos.distributions.weighted import WeightedMixture
from bayes_emos.errors import InputError
from bayes_emos.inference.result import Fit
from bayes_emos.inference.single import SingleFit
from bayes_emos.inference.training import Estimate

if TYPE_CHECKING:
    import xarray as xr

REGIONAL = "regional"
_WORST: dict[str, Any] = {
    "max_rhat": np.max,
    "min_ess_bulk": np.min,
    "divergences": np.sum,
    "iterations": np.max,
}


def lead_label(hours: float) -> str:
    """The name of a lead time's part."""
    return f"{hours:g}h"


@dataclass(frozen=True, repr=False, eq=False)
class CompositeFit(Fit):
    """Its labels are those of the parts, each behind the part's name and a slash."""

    _parts: dict[str, Fit]

    @property
    def parts(self) -> dict[str, Fit]:
        return self._parts

    @property
    def is_posterior(self) -> bool:
        return any(part.is_posterior for part in self.parts.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        doubtful = {name: part.warnings for name, part in self.parts.items() if part.warnings}
        first = [f"{name}: {text}" for name in list(doubtful)[:3] for text in doubtful[name]]
        more = f"{len(doubtful):,} of the {len(self.parts):,} parts have such doubts."
        return (*first, more) if len(doubtful) > 3 else tuple(first)

    def _gathered(self, attribute: str) -> dict[str, float]:
        own = {name: getattr(part, attribute) for name, part in self.parts.items()}
        return {f"{name}/{label}": v for name, values in own.items() for label, v in values.items()}

    @property
    def parameters(self) -> dict[str, float]:
        return self._gathered("parameters")

    @property
    def parameter_sd(self) -> dict[str, float]:
        return self._gathered("parameter_sd")

    @property
    def diagnostics(self) -> dict[str, float]:
        """The worst of the parts'."""
        own = [part.diagnostics for part in self.parts.values()]
        found = {key: [d[key] for d in own if key in d] for key in _WORST}
        return {key: _WORST[key](values).item() for key, values in found.items() if values}

    @cached_property
    def idata(self) -> "xr.DataTree":
        """A child for each part."""
        import xarray as xr

        return xr.DataTree(children={n.replace("/", "_"): p.idata for n, p in self.parts.items()})

    def _for_forecasting(self, draws: int | None) -> Fit:
        parts = {name: part._for_forecasting(draws) for name, part in self.parts.items()}
        return replace(self, _trained_on=np.nan, _parts=parts)

    def _routed(self, data: EnsembleData, names: np.ndarray, draws: int | None) -> Forecast:
        rows = rows_by_label(names) or {next(iter(self.parts)): np.arange(0)}
        forecasts = [self.parts[name]._predict(data[own], draws) for name, own in rows.items()]
        return join(forecasts, list(rows.values()))

    def _nested(self, **attrs: Any) -> "xr.DataTree":
        import xarray as xr

        children = {f"part_{i}": part._stored() for i, part in enumerate(self.parts.values())}
        return xr.DataTree(xr.Dataset(attrs={"parts": list(self.parts), **attrs}), children)


class LeadFits(CompositeFit):
    """A fit for each lead time."""

    def _predict(self, data: EnsembleData, draws: int | None) -> Forecast:
        leads, codes = np.unique(data.leads, return_inverse=True)
        for lead in leads[~np.isin(leads, self.record.leads)]:
            cause = "no lead time" if np.isnan(lead) else f"the lead time {lead:g} h"
            raise InputError(
                f"Some cases have {cause}, and the fit has {', '.join(self.parts)}. Add a column "
                "'lead' in hours, choose among those with --leads, or refit."
            )
        return self._routed(data, np.array(list(map(lead_label, leads)))[codes], draws)

    def _training_crps(self, data: EnsembleData) -> float:
        total = sum(part.train_crps * part.record.training_cases for part in self.parts.values())
        return total / len(data)

    def _tree(self) -> "xr.DataTree":
        return self._nested(kind="leads")


@dataclass(frozen=True, repr=False, eq=False)
class StackedFit(CompositeFit):
    """A weighted mixture of its parts."""

    weights: list[float]

    @property
    def parameters(self) -> dict[str, float]:
        shares = zip(self.parts, self.weights, strict=True)
        return {f"weight[{name}]": weight for name, weight in shares} | super().parameters

    def _predict(self, data: EnsembleData, draws: int | None) -> Forecast:
        forecasts = tuple(part._predict(data, draws) for part in self.parts.values())
        return WeightedMixture(forecasts, np.array(self.weights))

    def _tree(self) -> "xr.DataTree":
        return self._nested(kind="stack", weights=self.weights)


@dataclass(frozen=True, repr=False, eq=False)
class PooledFit(CompositeFit):
    """A fit for each station or cluster, and the regional one for all other stations."""

    pool_of: dict[str, str]

    @property
    def _singles(self) -> list[SingleFit]:
        return [part for part in self.parts.values() if isinstance(part, SingleFit)]

    def _predict(self, data: EnsembleData, draws: int | None) -> Forecast:
        names = np.array([self.pool_of.get(station, REGIONAL) for station in data.stations])
        return self._routed(data, names, draws)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The parts' variables along one dimension, ``pool``."""
        from bayes_emos.inference.labelling import labelled

        own = [part.estimate for part in self._singles]
        stats = {
            name: np.array([e.sample_stats[name] for e in own]) for name in own[0].sample_stats
        }
        together = Estimate(np.array([estimate.values for estimate in own]), sample_stats=stats)
        return labelled(together, self._singles[0].design.coefficients, {"pool": list(self.parts)})

    def _tree(self) -> "xr.DataTree":
        own = ("scale", "training_period", "training_cases", "seed", "notes", "forecast_scale")
        pools = [{key: getattr(p.record, key) for key in own} | p.attributes for p in self._singles]
        tree = self.idata.copy()
        tree.attrs = {
            "kind": "pools",
            "parts": list(self.parts),
            "pools": pools,
            "pool_of": self.pool_of,
        }
        return tree
