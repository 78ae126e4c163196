"""The censored logistic, on the square-root scale."""

from collections.abc import Mapping
from typing import Any, ClassVar

from bayes_emos.arrays import Floats
from bayes_emos.distributions.logistic import LogisticDistribution
from bayes_emos.families.family import Family
from bayes_emos.kernels import logistic
from bayes_emos.kernels.compiler import Kernel


class LogisticFamily(Family):
    """The parameters are the location and the scale of the amount's square root."""

    predictors: ClassVar[Mapping[str, float]] = {
        "mean": 1.0,
        "spread": 1.0,
        "forecast": 1.0,
        "baseline": 0.0,
        "ensemble": 0.0,
    }

    def link(self, x: Mapping[str, Any]) -> tuple[Any, ...]:
        return x["mean"] * (x["baseline"] + x["forecast"] * x["ensemble"]), x["spread"]

    def loss(self, score: str) -> Kernel:
        return logistic.log_loss

    def distribution(self, parameters: Floats) -> LogisticDistribution:
        return LogisticDistribution(*parameters)
