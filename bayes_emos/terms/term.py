"""What every term can do."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import msgspec
import numpy as np

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import Derivation, EnsembleData
from bayes_emos.data.groups import Groups
from bayes_emos.errors import InputError
from bayes_emos.terms.variable import Variable


class TrainingSummary(msgspec.Struct, frozen=True):
    """All that a model keeps of its training cases, to rebuild its terms for new ones.

    Attributes
    ----------
    groups
        The exchangeable members.
    scale
        The typical wet amount, which scales starts and default priors.
    state
        What the terms have learnt, as plain data. Single numbers are shown with the coefficients.
    """

    groups: Groups
    scale: float
    state: dict[str, Any] = {}


class Basis(NamedTuple):
    """What multiplies a term's coefficients. The last axis runs over the cases.

    A dense basis has a row of ``weights`` for each coefficient. An indexed one has a few rows, and
    beside each weight the index of its coefficient in ``indices``.
    """

    weights: Floats
    indices: Integers | None = None


class Gap(NamedTuple):
    """Something that a term would read and some cases lack, for a warning that counts them."""

    finding: str
    remedy: str
    is_for_readers: bool = False


class Term(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="term"):
    """A basis times coefficients, in the predictor that ``on`` names.

    A predictor is the sum of its additive terms, times the exponential of the sum of its factors.
    """

    is_factor: ClassVar[bool] = True
    derivations: ClassVar[tuple[Derivation, ...]] = ()  # what it reads of other rows
    reads_other_places: ClassVar[bool] = False

    on: str

    @property
    def extra_columns(self) -> tuple[str, ...]:
        """The columns of the user's that the term reads."""
        return ()

    @property
    def names(self) -> tuple[str, ...]:
        """Those of its variable and of that one's parent.

        A term that a model can switch off by itself gives them, so that their priors go with it.
        """
        return ()

    @property
    def may_learn_from_members(self) -> bool:
        """Whether :meth:`learn` is the user's own. Ours read no more than the ensemble mean."""
        return not type(self).learn.__module__.startswith("bayes_emos.")

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        """The entries that the term needs in the summary's ``state``."""
        return {}

    def gaps(self, data: EnsembleData, summary: TrainingSummary) -> dict[Gap, int]:
        """What it would read beside a case's members, with the number of cases that lack it."""
        return {}

    @abstractmethod
    def variable(self, summary: TrainingSummary) -> Variable:
        """The coefficients, with their prior and their constraint."""

    @abstractmethod
    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis | None:
        """The basis for these cases; None for a constant."""


class Block(NamedTuple):
    """A term bound to training data."""

    term: Term
    variable: Variable

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis | None:
        """The term's basis, checked so that it cannot reach another term's coefficients."""
        basis, size = self.term.basis(data, summary), self.variable.size
        if basis is None:
            fits = size == 1
        elif basis.indices is None:
            fits = np.shape(basis.weights) == (size, len(data))
        else:
            indices = basis.indices
            fits = basis.weights.shape == indices.shape == (len(indices), len(data))
            fits = fits and bool(((indices >= 0) & (indices < size)).all())
        if not fits:
            raise InputError(
                f"The basis of the term {type(self.term).__name__} does not match the {size} "
                f"coefficients of {self.variable.name}. Give it a column for each case, and either "
                f"a row for each coefficient or indices from 0 to {size - 1}."
            )
        return basis
