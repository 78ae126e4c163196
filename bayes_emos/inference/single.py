"""A fit with one set of coefficients, or one posterior."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import regrouped
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.mixture import Mixture
from bayes_emos.distributions.posterior import PosteriorMixture
from bayes_emos.families.design import Design, Setting
from bayes_emos.inference.result import Fit
from bayes_emos.inference.thinning import representative
from bayes_emos.inference.training import Estimate

if TYPE_CHECKING:
    import xarray as xr

_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, repr=False, eq=False)
class SingleFit(Fit):
    """The kind that all other fits are made of."""

    setting: Setting
    estimate: Estimate
    _subsets: dict[int, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def design(self) -> Design:
        """The coefficients and the link."""
        return self.model.design(self.setting)

    @property
    def draws(self) -> Floats:
        """A row of coefficients per draw; one row for a point fit."""
        return self.estimate.values.reshape(-1, self.estimate.values.shape[-1])

    @property
    def is_posterior(self) -> bool:
        return self.estimate.values.ndim > 1

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.estimate.doubts

    @property
    def parameters(self) -> dict[str, float]:
        return self._by_label(self.draws.mean(axis=0)) | self.setting.plug_ins

    @property
    def parameter_sd(self) -> dict[str, float]:
        return self._by_label(self.draws.std(axis=0)) if self.is_posterior else {}

    @property
    def diagnostics(self) -> dict[str, float]:
        return self.estimate.diagnostics

    @cached_property
    def idata(self) -> "xr.DataTree":
        from bayes_emos.inference.labelling import labelled

        return labelled(self.estimate, self.design.coefficients, {})

    def _by_label(self, values: Floats) -> dict[str, float]:
        return dict(zip((c.label for c in self.design.coefficients), values.tolist(), strict=True))

    def columns(self, data: EnsembleData) -> Floats:
        """What the design needs to know of the cases."""
        return self.design.columns(regrouped(data, self.setting.groups))

    def _predict(self, data: EnsembleData, draws: int | None) -> Forecast:
        columns, distribution = self.columns(data), self.design.distribution
        if not self.is_posterior:
            return distribution(columns, self.estimate.values)
        one = distribution(columns[:, :1], self.draws[0])
        breadth = one._breadth if isinstance(one, Mixture) else None
        return PosteriorMixture(distribution, columns, self._subset(draws), breadth)

    def _subset(self, draws: int | None) -> Floats:
        if (count := draws or self.model.forecast_draws) not in self._subsets:
            self._subsets[count] = representative(self.draws, count)
        return self._subsets[count]

    def _for_forecasting(self, draws: int | None) -> Fit:
        values = self._subset(draws)[None] if self.is_posterior else self.estimate.values
        return replace(self, _trained_on=np.nan, estimate=Estimate(values))

    def log_likelihood(self, data: EnsembleData) -> Floats:
        """A row per draw and a column per case, on one measure for all families."""
        columns = self.columns(data)
        out = np.empty((len(self.draws), len(data)))
        step = max(1, _VALUES_AT_ONCE // (len(self.draws) * len(columns)))
        for start in range(0, len(data), step):
            part = slice(start, start + step)
            out[:, part] = self.design.log_likelihood(columns[:, part], self.draws, data.obs[part])
        return out

    @property
    def attributes(self) -> dict[str, Any]:
        """What is stored beside the record and the arrays."""
        return {
            "plug_ins": self.setting.plug_ins,
            "stations": self.setting.stations,
            "diagnostics": self.diagnostics,
            "warnings": self.warnings,
        }

    def _tree(self) -> "xr.DataTree":
        tree = self.idata.copy()
        tree.attrs = self.attributes
        return tree
