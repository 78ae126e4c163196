"""The censored shifted gamma."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.families.family import Family
from bayes_emos.kernels import csg
from bayes_emos.kernels.compiler import Kernel


@dataclass(frozen=True)
class CSGFamily(Family):
    """The parameters are the gamma's shape and scale, the shift, and any ``resolution``.

    Attributes
    ----------
    scale
        The typical amount. Dividing by it frees the link's powers from the unit.
    spread_is_variance
        Whether the spread predictors add up to σ², as in the paper, or to σ.
    resolution
        The step in which the gauge reports, if the likelihood is to take readings as intervals.
    """

    predictors: ClassVar[Mapping[str, float]] = {
        "mean": 1.0,
        "spread": 1.0,
        "forecast": 1.0,
        "shift": 0.0,
        "baseline": 0.0,
        "ensemble": 0.0,
        "ensemble_power": 1.0,
        "base_spread": 0.0,
        "ensemble_spread": 0.0,
        "spread_by_mean": 0.0,
        "mean_power": 1.0,
    }
    scores: ClassVar[tuple[str, ...]] = ("log", "crps")

    scale: float
    spread_is_variance: bool = True
    resolution: float = 0.0

    def _powered(self, amount: Any, power: Any) -> Any:
        return amount if power == 1.0 else self.scale * (amount / self.scale) ** power

    def link(self, x: Mapping[str, Any]) -> tuple[Any, ...]:
        ensemble = self._powered(x["ensemble"], x["ensemble_power"])
        mean = x["mean"] * (x["baseline"] + x["forecast"] * ensemble)
        by_mean = x["spread_by_mean"] * self._powered(mean, x["mean_power"])
        spread = x["spread"] * (x["base_spread"] + x["forecast"] * x["ensemble_spread"] + by_mean)
        scale = (spread if self.spread_is_variance else spread * spread) / mean
        return mean / scale, scale, x["shift"], *([self.resolution] if self.resolution else [])

    def loss(self, score: str) -> Kernel:
        log_loss = csg.rounded_log_loss if self.resolution else csg.log_loss
        return {"crps": csg.crps, "log": log_loss}[score]

    def distribution(self, parameters: Floats) -> CSGDistribution:
        return CSGDistribution(*parameters[:3])

    def as_observed(self, amounts: Floats) -> Floats:
        if not (step := self.resolution):
            return amounts
        # The decimals make 3 · 0.1 equal to a reading of 0.3, so that ties are seen as ties.
        return np.round(step * np.maximum(np.round(amounts / step), amounts > 0), 10)
