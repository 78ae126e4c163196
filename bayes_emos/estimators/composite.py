"""What all fits that are made of others share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.patchwork import join
from bayes_emos.estimators.fit import Fit
from bayes_emos.storage.group import Group

if TYPE_CHECKING:
    import xarray as xr

_WORST: dict[str, Any] = {
    "max_rhat": np.max,
    "min_ess_bulk": np.min,
    "divergences": np.sum,
    "iterations": np.max,
    "approximation_error": np.max,
}


@dataclass(frozen=True, repr=False, eq=False)
class CompositeFit(Fit):
    """Its labels are those of the parts, each behind the part's name and a slash."""

    kind: ClassVar[str]  # its name in a file

    _parts: dict[str, Fit]

    @property
    def parts(self) -> dict[str, Fit]:
        return self._parts

    @property
    def is_posterior(self) -> bool:
        return any(part.is_posterior for part in self.parts.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        warned = {name: part.warnings for name, part in self.parts.items() if part.warnings}
        first = [f"{name}: {text}" for name in list(warned)[:3] for text in warned[name]]
        more = f"{len(warned):,} of the {len(self.parts):,} parts have such warnings."
        return (*first, more) if len(warned) > 3 else tuple(first)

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
    def penalised_labels(self) -> list[str]:
        return [f"{n}/{label}" for n, part in self.parts.items() for label in part.penalised_labels]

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

    def for_workers(self, draws: int | None) -> Fit:
        parts = {name: part.for_workers(draws) for name, part in self.parts.items()}
        return replace(self, _trained_on=np.nan, _parts=parts)

    def _groups(self) -> dict[str, Group]:
        return {f"part_{i}": part._stored() for i, part in enumerate(self.parts.values())}

    def _attributes(self) -> dict[str, Any]:
        return {"parts": list(self.parts), "kind": self.kind}


class PartitionedFit(CompositeFit):
    """Each case is forecast by one of the parts."""

    dim: ClassVar[str]  # what the parts are in ArviZ

    @abstractmethod
    def _part_of(self, data: EnsembleData) -> np.ndarray:
        """The name of each case's part."""

    def _part_for_none(self, data: EnsembleData) -> str:
        """The part that gives the empty forecast, if there are no cases."""
        return next(iter(self.parts))

    def distribution_of(self, data: EnsembleData, draws: int | None = None) -> Distribution:
        rows = rows_by_label(self._part_of(data)) or {self._part_for_none(data): np.arange(0)}
        forecasts = [
            self.parts[name].distribution_of(data[own], draws) for name, own in rows.items()
        ]
        return join(forecasts, list(rows.values()))

    def _arviz_groups(
        self, cases: EnsembleData, draws: int, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        from bayes_emos.estimators.arviz_groups import joined_groups

        found = rows_by_label(self._part_of(cases))
        rows = {name: found[name] for name in self.parts if name in found}
        parts = {n: self.parts[n]._arviz_groups(cases[own], draws, rng) for n, own in rows.items()}
        return joined_groups(parts, list(rows.values()), self.dim)
