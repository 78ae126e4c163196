"""The posterior predictive distribution: the mixture of one distribution per posterior draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.mixture import Mixture

type FromCoefficients = Callable[[Floats, Floats], Distribution]


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorMixture(Mixture):
    """A mixture over the draws of the coefficients.

    Attributes
    ----------
    distribution
        Takes columns and a row of coefficients per draw, and gives the draws' distributions.
    columns
        What the model needs to know of the cases, with a column for each.
    draws
        A row of coefficients per draw.
    weighted
        Fewer draws and their weights, which give the same probabilities at less cost.
    """

    distribution: FromCoefficients
    columns: Floats
    draws: Floats
    weighted: tuple[Floats, Floats] | None = None

    def __len__(self) -> int:
        return self.columns.shape[1]

    def mean(self) -> Floats:
        """The mean of the draws' means."""
        return self._by_chunk(
            lambda chunk, _: self._average(chunk._components.mean()), np.zeros(len(self))
        )

    def by_draw(self) -> list[Distribution]:
        return [self.distribution(self.columns, draw) for draw in self.draws]

    @property
    def _mixed(self) -> Floats:
        return self.draws if self.weighted is None else self.weighted[0]

    @property
    def _weights(self) -> Floats:
        count = len(self.draws)
        return np.full(count, 1 / count) if self.weighted is None else self.weighted[1]

    def _average(self, values: Floats) -> Floats:
        """Over the draws, which are the last axis but one. No case's sum depends on the others."""
        return np.einsum("d,...dc->...c", self._weights, values)

    @cached_property
    def _components(self) -> Distribution:
        """Asked of chunks alone: for all cases it would take draws times cases of memory."""
        return self.distribution(self.columns, self._mixed)

    @cached_property
    def _specimen(self) -> Distribution:
        """One case under one draw, which shows the kind of the components."""
        return self.distribution(self.columns[:, :1], self.draws[0])

    @property
    def breadth(self) -> int:
        return len(self._mixed) * self._specimen.breadth

    def take(self, cases: Integers) -> Self:
        taken = replace(self, columns=self.columns[:, cases])
        vars(taken)["_specimen"] = self._specimen
        return taken

    def outline(self) -> Distribution:
        return self.distribution(self.columns, self.draws.mean(axis=0)).outline()

    def probabilities(self, y: Floats) -> Floats:
        rows = self._by_chunk(lambda chunk, y: self._average(chunk._components.probabilities(y)), y)
        rows[:2] = np.minimum(rows[:2], 1.0)  # the weights' sum is rounded
        return rows

    def probabilities_of(self, cases: Integers, y: Floats) -> Floats:
        return self._average(self._components.take(cases).probabilities(y))

    def crps(self, obs: Floats) -> Floats:
        """The draws' mean CRPS, less ``∫ Var F(x) dx`` over the draws.

        That is the integral of the mixture's Brier score exactly. The kink at the observation
        lies in the closed-form part, and what is left for quadrature is small and smooth.
        """
        if not self._specimen.has_closed_form_crps:
            return super().crps(obs)

        def score(chunk: PosteriorMixture, obs: Floats) -> Floats:
            def disagreement(x: Floats, i: Integers) -> Floats:
                each = chunk._components.take(i).probabilities(x[:, None])[1]
                return self._average((each - self._average(each)[:, None]) ** 2)

            mean_crps = self._average(chunk._components.crps(obs))
            return np.maximum(mean_crps - chunk.integral(disagreement), 0.0)

        return self._by_chunk(score, obs)

    def log_score(self, obs: Floats) -> Floats:
        def score(chunk: PosteriorMixture, obs: Floats) -> Floats:
            return -logsumexp(-chunk._components.log_score(obs), axis=0, b=self._weights[:, None])

        return self._by_chunk(score, obs)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.integers(len(self.draws), size=(size, len(self)))
        amounts = np.empty(chosen.shape)
        for draw, coefficients in enumerate(self.draws):
            rows, cases = np.nonzero(chosen == draw)
            distribution = self.distribution(self.columns[:, cases], coefficients)
            amounts[rows, cases] = distribution.sample(1, rng)[0]
        return amounts
