"""What every engine takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayes_emos.design.objective import Objective
from bayes_emos.design.search_state import SearchState
from bayes_emos.errors import InputError, require_one_of, require_whole
from bayes_emos.execution.runner import Runner


@dataclass(frozen=True)
class Settings:
    """How much to sample, and how. The arguments of ``fit`` with the same names say more."""

    seed: int = 0
    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float = 0.95
    sampler: str = "nutpie"

    def __post_init__(self) -> None:
        for name, least in {"seed": 0, "draws": 4, "tune": 1, "chains": 1}.items():
            require_whole(name, getattr(self, name), least)
        if not 0 < self.target_accept < 1:
            raise InputError("target_accept lies between 0 and 1. Try 0.99.")
        require_one_of("sampler", self.sampler, ("nutpie", "pymc"))


@dataclass(frozen=True)
class Estimate:
    """A vector of coefficients, or draws of shape ``(chain, draw, coefficient)``.

    An engine that can begin where it has ended before also gives the ``search_state``.
    """

    values: np.ndarray
    warnings: tuple[str, ...] = ()
    diagnostics: dict[str, int | float] = field(default_factory=dict)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    search_state: SearchState | None = None


@dataclass(frozen=True)
class Engine:
    """A way from an objective to an estimate.

    Attributes
    ----------
    run
        Does the work, on as many cores as the runner allows.
    score
        What the objective sums: ``"log"`` or ``"crps"``.
    gives_draws
        Whether the estimate is a posterior.
    description
        How it fits, for a report and the help.
    needs_only_sums
        Whether it sees the cases through sums alone, which a cluster's workers can share.
    """

    run: Callable[[Objective, Settings, Runner], Estimate]
    score: str
    gives_draws: bool
    description: str = ""
    needs_only_sums: bool = False

    @property
    def is_bayesian(self) -> bool:
        """Whether the draws are from a prior times a likelihood."""
        return self.gives_draws and self.score == "log"
