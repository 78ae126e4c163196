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
from bayes_emos.design.design import Design
from bayes_emos.design.posterior import Posterior
from bayes_emos.design.search_state import EarlierPosterior, SearchState
from bayes_emos.distributions.condensed import condensed
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.posterior import PosteriorMixture
from bayes_emos.engines.engine import Estimate
from bayes_emos.errors import in_callers_terms
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.forecaster import StoredFit
from bayes_emos.estimators.stored_estimate import (
    estimate_arrays,
    estimate_groups,
    search_groups,
    stored_search,
)
from bayes_emos.estimators.thinning import (
    MOST_PAIRED_DIRECTIONS,
    WeightedDraws,
    representative,
    sparse_weights,
    with_moments_of,
)
from bayes_emos.joint.copula import Copula
from bayes_emos.storage.group import Group
from bayes_emos.terms.term import Gap, TrainingSummary

if TYPE_CHECKING:
    import xarray as xr

    from bayes_emos.estimators.parametric import ParametricModel

_VALUES_FOR_TRAINING_CRPS = 300_000  # draws times cases
_CASES_AT_ONCE = 25_000  # more would leave the CPU's cache
_CASES_TO_SEARCH = 2000  # for those on which draws disagree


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
    _stored_weights: WeightedDraws | None = None
    _stored_copula: Copula = field(default_factory=Copula)
    _uses_moments: bool = True  # a file from before that shortcut forecasts as it always did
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

    @property
    def penalised_labels(self) -> list[str]:
        return [
            label for v in self.design.coefficients if v.is_penalised for label in v.full_labels
        ]

    @property
    def single_posterior(self) -> Posterior | None:
        if not self.is_posterior:
            return None
        return Posterior(self.design, self.estimate.values, self.model.engine.is_bayesian)

    @property
    def warm_start(self) -> Floats | None:
        return None if self.is_posterior else self.estimate.values

    def as_start(self) -> EarlierPosterior | None:
        if not self.is_posterior:
            return None
        draws, state = self.draws, self.estimate.search_state
        state = state or SearchState(draws.mean(axis=0), draws.std(axis=0))  # as of an older file
        return EarlierPosterior(self.design.coefficients.labels, state)

    def _by_label(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.design.coefficients.labels, values.tolist(), strict=True))

    def distribution_of(self, data: EnsembleData, draws: int | None = None) -> Distribution:
        distribution, columns = self.design.prepare(self.design.matched(data))
        if not self.is_posterior:
            return distribution(columns, self.estimate.values)
        few = self._weighted if draws is None else None
        weighted = few and (few.values, few.weights)
        whole = PosteriorMixture(distribution, columns, self._subset(draws), weighted)
        if draws or few or not self._uses_moments:
            return whole
        return condensed(whole, self._draws_for_moments)

    @cached_property
    def _draws_for_moments(self) -> Floats:
        """Barely more draws than a case has coefficients, moved to the covariance of all."""
        draws, coefficients = self._subset(None), self.design.coefficients
        if (count := 3 * coefficients.shared // 2 + 8) >= len(draws):
            return draws
        some = draws[np.linspace(0, len(draws) - 1, count).astype(int)]
        return with_moments_of(some, draws, coefficients, draws_a_coefficient=1.5)

    @cached_property
    def own_copula(self) -> Copula:
        train = self._trained_on
        if isinstance(train, EnsembleData) and self.model.keeps_copula:
            return self.copula_from(train)
        return self._stored_copula

    def gaps(self, data: EnsembleData) -> Counter[Gap]:
        return Counter(self.design.gaps(data))

    def _stations_known(self, data: EnsembleData) -> set[str]:
        state = self.training_summary.state
        is_by_place = "station_points" in state and has_place(data).all()  # as a grid is
        known = set(state.get("stations", ()))
        return (
            set() if is_by_place and not near_matches(set(data.stations) - known, known) else known
        )

    def _training_crps(self, data: EnsembleData) -> float:
        """Of many cases, a sample shows what the mixture changes in the mean draw's score."""
        few = self._weighted
        count = _VALUES_FOR_TRAINING_CRPS // (few.rows.size if few else self.model.forecast_draws)
        if not self.is_posterior or len(data) <= count:
            return super()._training_crps(data)
        mean, scores = self.draws.mean(axis=0), []
        for start in range(0, len(data), _CASES_AT_ONCE):
            part = self.design.matched(data[start : start + _CASES_AT_ONCE])
            scores.append(self.design.distribution(part, mean).crps(part.obs))
        plain = np.concatenate(scores)
        rows = np.random.default_rng(0).choice(len(data), count, replace=False)
        mixed = self.distribution_of(some := data[rows]).crps(some.obs)
        return float(plain.mean() + (mixed - plain[rows]).mean())

    def _subset(self, draws: int | None) -> Floats:
        """So many draws that stand for all."""
        if (count := draws or self.model.forecast_draws) not in self._subsets:
            subset = self.draws[representative(self.draws, count)]
            if len(subset) < len(self.draws) and self._weighted is None:
                subset = with_moments_of(subset, self.draws, self.design.coefficients)
            self._subsets[count] = subset
        return self._subsets[count]

    @cached_property
    def _weighted(self) -> WeightedDraws | None:
        """As few draws as keep the forecasts of the training cases."""
        train, size = self._trained_on, self.draws.shape[1]
        if not isinstance(train, EnsembleData):
            return self._stored_weights
        if size > MOST_PAIRED_DIRECTIONS or min(len(self.draws), self.model.forecast_draws) < 100:
            return None
        rows, some = (
            representative(self.draws, self.model.forecast_draws),
            train[:: -(-len(train) // _CASES_TO_SEARCH)],
        )
        distribution, columns = self.design.prepare(self.design.matched(some))
        if (weights := sparse_weights(distribution, columns, self.draws[rows])) is None:
            return None
        return WeightedDraws(rows[weights > 0], self.draws[rows[weights > 0]], weights[weights > 0])

    def for_workers(self, draws: int | None) -> Fit:
        values = self._subset(draws)[None] if self.is_posterior else self.estimate.values
        return replace(
            self, _trained_on=np.nan, estimate=Estimate(values), _stored_weights=self._weighted
        )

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
        own: dict[str, Any] = {"state": state, "diagnostics": self.diagnostics}
        own["warnings"] = self.estimate.warnings
        if self.is_posterior and self._uses_moments:
            own["uses_moments"] = 1
        if few := self._weighted:
            own["weighted_draws"] = {"rows": few.rows.tolist(), "weights": few.weights.tolist()}
        return own | ({"copula": self.own_copula} if self.model.keeps_copula else {})

    def _attributes(self) -> dict[str, Any]:
        return self.attributes

    def _groups(self) -> dict[str, Group]:
        return estimate_groups(self.estimate, self.design.coefficients)

    def _stored(self) -> Group:
        group = super()._stored()
        group.children |= search_groups(self.estimate.search_state, self.design.coefficients)
        return group

    @classmethod
    def from_stored(cls, stored: StoredFit) -> Self:
        coefficients = stored.model.design(stored_summary(stored.attrs)).coefficients
        fit = cls._of(stored, *estimate_arrays(stored.group.children, coefficients))
        state = stored_search(stored.group.children, coefficients)
        return replace(fit, estimate=replace(fit.estimate, search_state=state))

    @classmethod
    def _of(cls, stored: StoredFit, values: Floats, sample_stats: dict[str, np.ndarray]) -> Self:
        attrs = stored.attrs
        estimate = Estimate(values, tuple(attrs["warnings"]), attrs["diagnostics"], sample_stats)
        few = None
        if given := attrs.get("weighted_draws"):
            rows, weights = np.array(given["rows"]), np.array(given["weights"], dtype=float)
            few = WeightedDraws(rows, values.reshape(-1, values.shape[-1])[rows], weights)
        copula = msgspec.convert(attrs.get("copula", {}), Copula)
        by_moments = bool(attrs.get("uses_moments"))
        return cls(*stored.shared_fields, stored_summary(attrs), estimate, few, copula, by_moments)
