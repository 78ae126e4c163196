"""What every family can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from bayes_emos.arrays import Floats
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.kernels.compiler import Kernel


class Family(ABC):
    """A distribution of the amount, and the link from the predictors to its parameters.

    Attributes
    ----------
    predictors
        The names that terms can be ``on``, each with its value when it has no additive term.
        The options of an EMOS put factors on ``"mean"``, ``"spread"`` and ``"forecast"``: its
        location, its width, and the parts of both that follow the ensemble.
    """

    predictors: ClassVar[Mapping[str, float]]

    @abstractmethod
    def link(self, x: Mapping[str, Any]) -> tuple[Any, ...]:
        """The parameters from the predictors ``x``, by ``+ - * / **`` alone.

        It is run once, on symbols. The kernel's program and the PyMC graph are both made from that.
        """

    @abstractmethod
    def loss(self, score: str) -> Kernel:
        """The pointwise ``"log"`` score or ``"crps"``.

        The kernel takes a row per parameter and the observations. It returns the loss, and below
        it a row with the derivative in each parameter. The curvature follows from those.
        """

    @abstractmethod
    def distribution(self, parameters: Floats) -> Distribution:
        """That for parameters along the first axis, and cases along the last."""

    def as_observed(self, amounts: Floats) -> Floats:
        """Amounts as the likelihood takes the gauge to report them."""
        return amounts
