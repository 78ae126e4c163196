"""One posterior, for the diagnostics that look at coefficients."""

from typing import NamedTuple

from bayes_emos.arrays import Floats
from bayes_emos.design.design import Design


class Posterior(NamedTuple):
    """Draws of shape ``(chain, draw, coefficient)``; ``is_bayesian`` if from a likelihood."""

    design: Design
    values: Floats
    is_bayesian: bool

    @property
    def draws(self) -> Floats:
        """A row of coefficients per draw."""
        return self.values.reshape(-1, self.values.shape[-1])
