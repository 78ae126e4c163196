"""The fit of a stack."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.weighted import WeightedMixture
from bayes_emos.errors import InputError
from bayes_emos.estimators.composite import CompositeFit
from bayes_emos.estimators.forecaster import StoredFit
from bayes_emos.terms.term import Gap

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False)
class StackFit(CompositeFit):
    """A weighted mixture of its parts."""

    kind = "stack"

    weights: list[float]

    @property
    def parameters(self) -> dict[str, float]:
        shares = zip(self.parts, self.weights, strict=True)
        return {f"weight[{name}]": weight for name, weight in shares} | super().parameters

    def distribution_of(self, data: EnsembleData, draws: int | None = None) -> Distribution:
        forecasts = tuple(part.distribution_of(data, draws) for part in self.parts.values())
        return WeightedMixture(forecasts, np.array(self.weights))

    def _arviz_groups(
        self, cases: EnsembleData, draws: int, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        raise InputError(
            "A stack has no one posterior. Take a component from its parts, which are "
            f"{', '.join(self.parts)}; with several lead times, from those of one lead time."
        )

    def gaps(self, data: EnsembleData) -> Counter[Gap]:
        return reduce(or_, (part.gaps(data) for part in self.parts.values()))

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"weights": self.weights}

    @classmethod
    def from_stored(cls, stored: StoredFit) -> Self:
        return cls(*stored.shared_fields, stored.parts, stored.attrs["weights"])
