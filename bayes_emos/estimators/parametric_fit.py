"""A fit with one set of coefficients, or one posterior."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import has_place
from bayes_emos.data.stations import near_matches
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.mixture import Mixture
from bayes_emos.distributions.posterior import PosteriorMixture
from bayes_emos.engines.engine import Estimate
from bayes_emos.errors import in_callers_terms
from bayes_emos.estimators.fit import Fit, StoredFit
from bayes_emos.estimators.thinning import representative
from bayes_emos.model.design import Design
from bayes_emos.model.posterior import Posterior
from bayes_emos.terms.term import TrainingSummary

if TYPE_CHECKING:
    import xarray as xr

    from bayes_emos.estimators.parametric import ParametricModel

_VALUES_FOR_TRAINING_CRPS = 600_000  # draws times cases


def stored_summary(attrs: dict[str, Any]) -> TrainingSummary:
    """Before format 3 the state had two fixed parts, and format 1 has neither."""
    older = attrs.get("plug_ins", {}) | {"stations": attrs.get("stations", [])}
    return msgspec.convert({"state": older} | attrs, TrainingSummary)


@dataclass(frozen=True, repr=False, eq=False)
class ParametricFit(Fit):
    """What an engine found, and the summary that rebuilds the design."""

    model: "ParametricModel"
    training_summary: TrainingSummary
    estimate: Estimate
    _subsets: dict[int, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def design(self) -> Design:
        """The coefficients and the link."""
        return self.model.design(self.training_summary)

    @property
    def draws(self) -> Floats:
        """A row of coefficients per draw; one row for a point fit."""
        return self.estimate.values.reshape(-1, self.estimate.values.shape[-1])

    @property
    def is_posterior(self) -> bool:
        return self.estimate.values.ndim > 1

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(in_callers_terms, self.estimate.warnings))

    @property
    def parameters(self) -> dict[str, float]:
        state = self.training_summary.state
        fixed = {label: value for label, value in state.items() if isinstance(value, float)}
        return self._by_label(self.draws.mean(axis=0)) | fixed

    @property
    def parameter_sd(self) -> dict[str, float]:
        return self._by_label(self.draws.std(axis=0)) if self.is_posterior else {}

    @property
    def diagnostics(self) -> dict[str, float]:
        return self.estimate.diagnostics

    @cached_property
    def idata(self) -> "xr.DataTree":
        from bayes_emos.estimators.arviz_groups import estimate_tree

        return estimate_tree(self.estimate, self.design.coefficients)

    @property
    def _posterior(self) -> Posterior | None:
        if not self.is_posterior:
            return None
        return Posterior(self.design, self.estimate.values, self.model.engine.is_bayesian)

    @property
    def _warm_start(self) -> Floats | None:
        return None if self.is_posterior else self.estimate.values

    def _by_label(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.design.coefficients.labels, values.tolist(), strict=True))

    def _predict(self, data: EnsembleData, draws: int | None) -> Forecast:
        distribution, columns = self.design.prepare(self.design.matched(data))
        if not self.is_posterior:
            return distribution(columns, self.estimate.values)
        one = distribution(columns[:, :1], self.draws[0])
        breadth = one._breadth if isinstance(one, Mixture) else None
        return PosteriorMixture(distribution, columns, self._subset(draws), breadth)

    def _gaps(self, data: EnsembleData) -> Counter[str]:
        return Counter(self.design.gaps(data))

    def _stations_known(self, data: EnsembleData) -> set[str]:
        state = self.training_summary.state
        is_by_place = "station_points" in state and has_place(data).all()  # as a grid is
        known = set(state.get("stations", ()))
        return (
            set() if is_by_place and not near_matches(set(data.stations) - known, known) else known
        )

    def _training_crps(self, data: EnsembleData) -> float:
        """The mean over many cases needs fewer draws than one forecast does."""
        draws = min(self.model.forecast_draws, max(_VALUES_FOR_TRAINING_CRPS // len(data), 4))
        return float(np.mean(self._predict(data, draws).crps(data.obs)))

    def _subset(self, draws: int | None) -> Floats:
        if (count := draws or self.model.forecast_draws) not in self._subsets:
            self._subsets[count] = representative(self.draws, count)
        return self._subsets[count]

    def _for_forecasting(self, draws: int | None) -> Fit:
        values = self._subset(draws)[None] if self.is_posterior else self.estimate.values
        return replace(self, _trained_on=np.nan, estimate=Estimate(values))

    def _arviz_groups(
        self, cases: EnsembleData, draws: int, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        from bayes_emos.estimators.arviz_groups import all_groups

        groups = all_groups(self.design, self.estimate, self.design.matched(cases), draws, rng)
        unsampled = () if self.model.engine.is_bayesian else ("log_likelihood", "log_prior")
        return {name: group for name, group in groups.items() if name not in unsampled}

    @property
    def attributes(self) -> dict[str, Any]:
        """What is stored beside the record and the arrays."""
        state = self.training_summary.state
        return {"state": state, "diagnostics": self.diagnostics, "warnings": self.estimate.warnings}

    def _tree(self) -> "xr.DataTree":
        tree = self.idata.copy()
        tree.attrs = self.attributes
        return tree

    @classmethod
    def _read(cls, stored: StoredFit) -> Self:
        from bayes_emos.estimators.arviz_groups import estimate_arrays

        design = stored.model.design(stored_summary(stored.attrs))
        return cls._of(stored, *estimate_arrays(stored.tree, design.coefficients))

    @classmethod
    def _of(cls, stored: StoredFit, values: Floats, sample_stats: dict[str, np.ndarray]) -> Self:
        attrs = stored.attrs
        estimate = Estimate(values, tuple(attrs["warnings"]), attrs["diagnostics"], sample_stats)
        return cls(*stored.shared_fields, stored_summary(attrs), estimate)
