"""Coefficients of one name, with their range and their prior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayes_emos.errors import InputError
from bayes_emos.terms.priors import AnyPrior, Gamma, Normal, standard_deviation

NON_NEGATIVE = (0.0, math.inf)
ANY_SIGN = (-math.inf, math.inf)

_STEP_IN_AN_EXPONENT = 0.25


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """A joint normal prior of mean 0, by its sparse, positive definite ``precision`` matrix.

    ``order`` lists the coefficients so that the matrix's Cholesky factor does not fill in. By
    default their own order does, as it does for a banded matrix.
    """

    precision: Any
    order: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "precision", sparse.csr_array(self.precision))


type BlockPrior = AnyPrior | tuple[AnyPrior, ...] | GaussianPrior


@dataclass(frozen=True, eq=False)
class Variable:
    """One coefficient, or a vector of them. It is a variable in PyMC and in ArviZ.

    Attributes
    ----------
    name, dim, labels
        A vector has a label for each coefficient along its dimension.
    prior
        One prior for all coefficients, one for each, or a joint one. It is normal if they may take
        any sign.
    start
        Where searches begin: one value for all coefficients, or one for each.
    step_scale
        The size of a typical step for the optimiser. By default it is the size of the start, or
        the prior's standard deviation if that is 0.
    limits, margin
        The range, and how far a point estimate keeps from ends where the model is undefined.
    parent
        A positive variable that scales this one. The prior is then that of their ratio, so a
        precision ``K`` becomes ``K / parent²``. See :func:`penalised`.
    is_sparse
        Whether each case touches only a few of the coefficients, and they are too many for dense
        matrices. This affects the cost of a fit, and not its result.
    centred
        The constraint: the mean of this many first coefficients is subtracted from all.
    dispersion
        Of a penalised block: how much noisier each coefficient is than the likelihood says.
        ``laplace`` discounts the evidence for a larger scale by that.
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
    is_sparse: bool = False
    centred: int = 0
    dispersion: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        if fault := self._fault():
            raise InputError(f"The variable {self.name} {fault}.")

    def _fault(self) -> str | None:
        is_joint = isinstance(self.prior, GaussianPrior)
        for what, own in {"start": self.start, "prior": self.prior}.items():
            if isinstance(own, tuple) and len(own) != self.size:
                return f"has {self.size} coefficients. Give one {what}, or one for each"
        if isinstance(self.prior, GaussianPrior) and self.prior.precision.shape != (self.size,) * 2:
            return f"has {self.size} coefficients. Give its precision a row and a column for each"
        if not all(self.limits[0] <= own <= self.limits[1] for own in np.atleast_1d(self.start)):
            return f"starts outside its limits, {self.limits}. Move the start, or the limits"
        if self.step_scale is not None and not 0 < self.step_scale < math.inf:
            return "needs a positive step_scale"
        if self.limits != ANY_SIGN:
            is_gaussian = is_joint or self.is_sparse or self.centred
            return (
                "is joint, sparse or centred, so it needs limits=ANY_SIGN" if is_gaussian else None
            )
        priors = self.prior if isinstance(self.prior, tuple) else (self.prior,)
        if not (is_joint or all(isinstance(own, Normal) for own in priors)):
            return "may be negative, so give it a Normal prior"
        return None

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.labels) if self.dim else 1

    @property
    def is_penalised(self) -> bool:
        """Whether the coefficients have a Gaussian prior whose scale, the parent, is learnt."""
        return self.parent is not None and self.limits == ANY_SIGN

    @property
    def full_labels(self) -> list[str]:
        """Each coefficient's name as ArviZ prints it, such as ``a[gfs]``."""
        return [f"{self.name}[{label}]" for label in self.labels] if self.dim else [self.name]

    @property
    def priors(self) -> tuple[AnyPrior, ...]:
        """Each coefficient's own prior; none under a joint prior."""
        if isinstance(self.prior, GaussianPrior):
            return ()
        return self.prior if isinstance(self.prior, tuple) else (self.prior,) * self.size

    @property
    def steps(self) -> Any:
        """The ``step_scale`` with its default, for all coefficients or for each."""
        if np.all(steps := self.step_scale or np.abs(self.start)):
            return steps
        if isinstance(self.prior, GaussianPrior):
            spread = self.prior.precision.diagonal() ** -0.5
        else:
            spread = np.array([standard_deviation(prior) for prior in self.priors])
        spread *= self.parent.start if self.parent else 1.0
        return np.where(steps, steps, np.minimum(spread, np.ptp(self.limits) / 2))


def log_factors(
    name: str, prior: BlockPrior, dim: str | None, labels: tuple[str, ...], **options: Any
) -> Variable:
    """Coefficients in an exponent: of any sign, and without effect at the start."""
    return Variable(name, prior, 0.0, _STEP_IN_AN_EXPONENT, ANY_SIGN, 0.0, dim, labels, **options)


def penalised(
    name: str,
    dim: str,
    labels: tuple[str, ...],
    *,
    scale_name: str,
    usual_scale: float,
    scale_shape: float = 3.0,
    prior: BlockPrior | None = None,
    **options: Any,
) -> Variable:
    """A penalised block in an exponent: ``u ~ N(0, τ² K⁻¹)``, where the prior scale τ is learnt.

    Station effects, a field and a spline are all such blocks, and every engine treats them alike.
    ``K`` is the precision of the ``prior``, by default the identity. The prior of τ is gamma, with
    the mean ``usual_scale`` and the shape ``scale_shape``. That keeps τ off 0, where a sampler
    would meet a funnel.
    """
    scale = Variable(scale_name, Gamma(scale_shape, scale_shape / usual_scale), usual_scale)
    return log_factors(name, prior or Normal(0, 1), dim, labels, parent=scale, **options)
