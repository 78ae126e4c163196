"""Coefficients of one name, with their range and their prior."""

import math
from dataclasses import dataclass
from typing import Any

from bayes_emos.terms.priors import AnyPrior

NON_NEGATIVE = (0.0, math.inf)
ANY_SIGN = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """A joint normal prior of mean 0, by its sparse, positive definite ``precision`` matrix."""

    precision: Any


type BlockPrior = AnyPrior | tuple[AnyPrior, ...] | GaussianPrior


@dataclass(frozen=True, eq=False)
class Variable:
    """One coefficient, or a vector of them. It is a variable in PyMC and in ArviZ.

    Attributes
    ----------
    name, dim, labels
        A vector has a label for each coefficient along its dimension.
    prior
        One prior for all coefficients, one for each, or a joint one.
    start
        Where searches begin: one value for all coefficients, or one for each.
    step_scale
        The size of a typical step for the optimiser; by default that of the start.
    limits, margin
        The range, and how far a point estimate keeps from ends where the model is undefined.
    parent
        A positive variable that scales this one. The prior is then that of their ratio, so a
        precision ``K`` becomes ``K / parent²``.
    is_random_effect
        Whether the coefficients are many, each with a few cases of its own. They need a
        posterior, and summaries leave them out.
    centred
        The constraint: the mean of this many first coefficients is subtracted from all.
    """

    name: str
    prior: BlockPrior
    start: float | tuple[float, ...]
    step_scale: float | None = None
    limits: tuple[float, float] = NON_NEGATIVE
    margin: float = 0.0
    dim: str | None = None
    labels: tuple[str, ...] = ()
    parent: "Variable | None" = None
    is_random_effect: bool = False
    centred: int = 0

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.labels) if self.dim else 1

    @property
    def full_labels(self) -> list[str]:
        """Each coefficient's name as ArviZ prints it, such as ``a[gfs]``."""
        return [f"{self.name}[{label}]" for label in self.labels] if self.dim else [self.name]


def log_factors(
    name: str, prior: BlockPrior, dim: str, labels: tuple[str, ...], **options: Any
) -> Variable:
    """Coefficients in an exponent: of any sign, and without effect at the start."""
    return Variable(name, prior, 0.0, 0.25, ANY_SIGN, dim=dim, labels=labels, **options)
