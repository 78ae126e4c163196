"""What an engine minimises or samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.shared_weather import DATE_BLOCK, likelihood_power
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.design import Design
from bayes_emos.design.search_state import EarlierPosterior
from bayes_emos.execution.parts import Recipe
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.program import ModelArrays

type Start = Floats | EarlierPosterior


class StreamedCases(NamedTuple):
    """Training cases that are too many to hold, and what an engine must know of their whole.

    Each of the ``parts`` gives some cases, with the numbers of their blocks of dates as an extra.
    """

    parts: list[Recipe]
    cases: int
    date_blocks: int
    likelihood_power: float


@dataclass(frozen=True)
class Objective:
    """A design on its training cases, under the ``"log"`` score or the ``"crps"``.

    A search may begin at ``warm_start`` in place of the coefficients' own start. With the
    ``dependence`` ``"dates"``, a posterior allows for cases sharing their weather. If the cases are
    ``streamed``, then ``data`` holds none, and only an engine that needs nothing but sums can work.
    """

    design: Design
    data: EnsembleData
    score: str
    warm_start: Start | None = None
    dependence: str = "none"
    streamed: StreamedCases | None = None

    @property
    def case_count(self) -> int:
        """The number of training cases."""
        return self.streamed.cases if self.streamed else len(self.data)

    @property
    def allows_for_dates(self) -> bool:
        """Whether that is asked for, and the cases have dates."""
        has_dates = self.streamed is not None or not np.isnat(self.data.dates).all()
        return self.dependence == "dates" and has_dates

    @property
    def block_count(self) -> int:
        """The number of blocks of dates."""
        if self.streamed:
            return self.streamed.date_blocks
        return int(self.data.extras[DATE_BLOCK].max()) + 1

    @property
    def likelihood_power(self) -> float:
        """The power that allows for each observation being there at several lead times."""
        return self.streamed.likelihood_power if self.streamed else likelihood_power(self.data)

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
