"""What every family can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.errors import require_one_of
from bayes_emos.kernels.compiler import Kernel, in_python

_RELATIVE_STEP = 1e-4
_LEAST_SIZE = 1e-4  # for a parameter that may pass through 0
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}  # the weight of each shift
_LOSSES_IN_PYTHON: dict[object, Kernel] = {}  # by family, so that each is compiled once


class Family(ABC):
    """A distribution of the amount, and the link from the predictors to its parameters.

    Attributes
    ----------
    predictors
        The names that terms can be ``on``, each with its value when it has no additive term.
        The options of an EMOS put factors on ``"mean"``, ``"spread"`` and ``"forecast"``: its
        location, its width, and the parts of both that follow the ensemble.
    scores
        Those that it can be fitted by: ``"log"``, and perhaps ``"crps"``.
    """

    predictors: ClassVar[Mapping[str, float]]
    scores: ClassVar[tuple[str, ...]] = ("log",)

    @abstractmethod
    def link(self, x: Mapping[str, Any]) -> tuple[Any, ...]:
        """The parameters from the predictors ``x``, by ``+ - * / **`` alone.

        It is run once, on symbols. The kernel's program and the PyMC graph are both made from that.
        """

    def loss(self, score: str) -> Kernel:
        """The kernel of one of the ``scores``, case by case.

        It takes a row per parameter and the observations. It returns the loss, and below it a row
        with the derivative in each parameter. The curvature follows from those.

        By default the log score comes from :meth:`distribution`, and its derivatives from
        differences. That is compiled anew in each process and runs in Python, so a family that is
        used much deserves a kernel of its own. :meth:`gradient_error` checks such a one.
        """
        require_one_of("score", score, Family.scores)
        if (key := (type(self), repr(vars(self)))) not in _LOSSES_IN_PYTHON:
            _LOSSES_IN_PYTHON[key] = in_python(partial(self._by_differences, score))
        return _LOSSES_IN_PYTHON[key]

    def _by_differences(self, score: str, parameters: Floats, y: Floats) -> Floats:
        """What a kernel gives, from the distribution alone, by five-point differences."""
        count = len(parameters)
        steps = _RELATIVE_STEP * np.maximum(np.abs(parameters), _LEAST_SIZE)
        shifts = np.vstack([np.zeros(count), *(np.eye(count) * own for own in _STENCIL)])
        moved = parameters[:, None] + shifts.T[:, :, None] * steps[:, None]
        with np.errstate(all="ignore"):
            distribution = self.distribution(moved.reshape(count, -1))
            scored = distribution.crps if score == "crps" else distribution.log_score
            losses = scored(np.tile(y, len(shifts))).reshape(len(shifts), y.size)
            rises = np.tensordot([*_STENCIL.values()], np.split(losses[1:], len(_STENCIL)), 1)
        return np.vstack([losses[0], rises / steps])

    def gradient_error(self, score: str, parameters: Floats, y: Floats) -> float:
        """How far the kernel's loss and derivatives are from those of :meth:`distribution`.

        The error is relative, or absolute for values below 1. Expect less than 1e-6.
        """
        found = self.loss(score)(parameters, y)
        expected = self._by_differences(score, parameters, y)[: len(found)]
        return float(np.max(np.abs(found - expected) / np.maximum(np.abs(expected), 1)))

    @abstractmethod
    def distribution(self, parameters: Floats) -> Distribution:
        """That for parameters along the first axis, and cases along the last."""

    def as_observed(self, amounts: Floats) -> Floats:
        """Amounts as the likelihood takes the gauge to report them."""
        return amounts
