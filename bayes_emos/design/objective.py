"""What an engine minimises or samples."""

from dataclasses import dataclass
from functools import cached_property

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.design import Design
from bayes_emos.design.search_state import EarlierPosterior
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.program import ModelArrays

type Start = Floats | EarlierPosterior


@dataclass(frozen=True)
class Objective:
    """A design on its training cases, under the ``"log"`` score or the ``"crps"``.

    A search may begin at ``warm_start`` in place of the coefficients' own start. With the
    ``dependence`` ``"dates"``, a posterior allows for cases sharing their weather.
    """

    design: Design
    data: EnsembleData
    score: str
    warm_start: Start | None = None
    dependence: str = "none"

    @cached_property
    def arrays(self) -> ModelArrays:
        """The cases as the loss takes them."""
        return self.design.arrays(self.data)

    @property
    def coefficients(self) -> Coefficients:
        """What is to be estimated, and its prior."""
        return self.design.coefficients

    @property
    def loss(self) -> Kernel:
        """``loss(arrays, values, gradient)``: the summed score. It overwrites ``gradient``."""
        return self.design.loss(self.score)
