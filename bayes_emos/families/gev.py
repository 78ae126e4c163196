"""The generalised extreme value distribution, censored at 0."""

from collections.abc import Mapping
from typing import Any, ClassVar

from bayes_emos.arrays import Floats
from bayes_emos.distributions.gev import GEVDistribution
from bayes_emos.families.family import Family
from bayes_emos.kernels import gev
from bayes_emos.kernels.compiler import Kernel


class GEVFamily(Family):
    """The parameters are the mean before censoring, the scale and the shape ξ, as in Scheuerer."""

    predictors: ClassVar[Mapping[str, float]] = {
        "mean": 1.0,
        "spread": 1.0,
        "forecast": 1.0,
        "baseline": 0.0,
        "ensemble": 0.0,
        "base_spread": 0.0,
        "ensemble_spread": 0.0,
        "shape": 0.0,
    }
    scores: ClassVar[tuple[str, ...]] = ("log", "crps")

    def link(self, x: Mapping[str, Any]) -> tuple[Any, ...]:
        mean = x["mean"] * (x["baseline"] + x["forecast"] * x["ensemble"])
        scale = x["spread"] * (x["base_spread"] + x["forecast"] * x["ensemble_spread"])
        return mean, scale, x["shape"]

    def loss(self, score: str) -> Kernel:
        return {"crps": gev.crps_by_mean, "log": gev.log_loss_by_mean}[score]

    def distribution(self, parameters: Floats) -> GEVDistribution:
        located = gev.with_location(parameters.reshape(len(parameters), -1))
        return GEVDistribution(*located.reshape(parameters.shape))
