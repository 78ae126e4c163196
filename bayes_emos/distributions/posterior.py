"""The Bayesian forecast: the mixture of one distribution per posterior draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.mixture import Mixture

type Distribution = Callable[[Floats, Floats], Forecast]


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorMixture(Mixture):
    """A mixture over the draws of the coefficients.

    Attributes
    ----------
    distribution
        Takes columns and a row of coefficients per draw, and gives the draws' forecasts.
    columns
        What the model needs to know of the cases, with a column for each.
    draws
        A row of coefficients per draw.
    components_per_draw
        Their number, if the forecast of each draw is a mixture itself.
    weighted
        Fewer draws and their weights, which give the same probabilities at less cost.
    """

    distribution: Distribution
    columns: Floats
    draws: Floats
    components_per_draw: int | None = None
    weighted: tuple[Floats, Floats] | None = None

    def __len__(self) -> int:
        return self.columns.shape[1]

    def mean(self) -> Floats:
        """The mean of the draws' means."""
        return self._by_chunk(
            lambda chunk, _: self._average(chunk._components.mean()), np.zeros(len(self))
        )

    def by_draw(self) -> list[Forecast]:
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
    def _components(self) -> Forecast:
        """Asked of chunks alone: for all cases it would take draws times cases of memory."""
        return self.distribution(self.columns, self._mixed)

    @property
    def _breadth(self) -> int:
        return len(self._mixed) * (self.components_per_draw or 1)

    def _take(self, cases: Integers) -> Self:
        return replace(self, columns=self.columns[:, cases])

    def _outline(self) -> Forecast:
        return self.distribution(self.columns, self.draws.mean(axis=0))._outline()

    def _probabilities(self, y: Floats) -> Floats:
        rows = self._by_chunk(
            lambda chunk, y: self._average(chunk._components._probabilities(y)), y
        )
        rows[:2] = np.minimum(rows[:2], 1.0)  # the weights' sum is rounded
        return rows

    def _probabilities_of(self, cases: Integers, y: Floats) -> Floats:
        return self._average(self._components._take(cases)._probabilities(y))

    def _crps(self, obs: Floats) -> Floats:
        """The draws' mean CRPS, less ``∫ Var F(x) dx`` over the draws.

        That is the integral of the mixture's Brier score exactly. The kink at the observation
        lies in the closed-form part, and what is left for quadrature is small and smooth.
        """
        if self.components_per_draw:  # the draws are mixtures, with no closed form
            return super()._crps(obs)

        def score(chunk: PosteriorMixture, obs: Floats) -> Floats:
            def disagreement(x: Floats, i: Integers) -> Floats:
                each = chunk._components._take(i)._probabilities(x[:, None])[1]
                return self._average((each - self._average(each)[:, None]) ** 2)

            mean_crps = self._average(chunk._components._crps(obs))
            return np.maximum(mean_crps - chunk._integral(disagreement), 0.0)

        return self._by_chunk(score, obs)

    def _log_score(self, obs: Floats) -> Floats:
        def score(chunk: PosteriorMixture, obs: Floats) -> Floats:
            return -logsumexp(-chunk._components._log_score(obs), axis=0, b=self._weights[:, None])

        return self._by_chunk(score, obs)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.integers(len(self.draws), size=(size, len(self)))
        amounts = np.empty(chosen.shape)
        for draw, coefficients in enumerate(self.draws):
            rows, cases = np.nonzero(chosen == draw)
            forecast = self.distribution(self.columns[:, cases], coefficients)
            amounts[rows, cases] = forecast._sample(1, rng)[0]
        return amounts
