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
    """An equal mixture over the draws of the coefficients.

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
    """

    distribution: Distribution
    columns: Floats
    draws: Floats
    components_per_draw: int | None = None

    def __len__(self) -> int:
        return self.columns.shape[1]

    def mean(self) -> Floats:
        """The mean of the draws' means."""
        return self._by_chunk(
            lambda chunk, _: chunk._components.mean().mean(0), np.zeros(len(self))
        )

    def by_draw(self) -> list[Forecast]:
        return [self.distribution(self.columns, draw) for draw in self.draws]

    @cached_property
    def _components(self) -> Forecast:
        """Asked of chunks alone: for all cases it would take draws times cases of memory."""
        return self.distribution(self.columns, self.draws)

    @property
    def _breadth(self) -> int:
        return len(self.draws) * (self.components_per_draw or 1)

    def _take(self, cases: Integers) -> Self:
        return replace(self, columns=self.columns[:, cases])

    def _outline(self) -> Forecast:
        return self.distribution(self.columns, self.draws.mean(axis=0))._outline()

    def _probabilities(self, y: Floats) -> Floats:
        return self._by_chunk(lambda chunk, y: chunk._components._probabilities(y).mean(axis=1), y)

    def _crps(self, obs: Floats) -> Floats:
        """The draws' mean CRPS, less ``∫ Var F(x) dx`` over the draws.

        That is the integral of the mixture's Brier score exactly. The kink at the observation
        lies in the closed-form part, and what is left for quadrature is small and smooth.
        """
        if self.components_per_draw:  # the draws are mixtures, with no closed form
            return super()._crps(obs)

        def score(chunk: PosteriorMixture, obs: Floats) -> Floats:
            def disagreement(x: Floats, i: Integers) -> Floats:
                return chunk._components._take(i)._probabilities(x[:, None])[1].var(axis=1)

            mean_crps = chunk._components._crps(obs).mean(axis=0)
            return np.maximum(mean_crps - chunk._integral(disagreement), 0.0)

        return self._by_chunk(score, obs)

    def _log_score(self, obs: Floats) -> Floats:
        def score(chunk: PosteriorMixture, obs: Floats) -> Floats:
            return np.log(len(self.draws)) - logsumexp(-chunk._components._log_score(obs), axis=0)

        return self._by_chunk(score, obs)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.integers(len(self.draws), size=(size, len(self)))
        amounts = np.empty(chosen.shape)
        for draw, coefficients in enumerate(self.draws):
            rows, cases = np.nonzero(chosen == draw)
            forecast = self.distribution(self.columns[:, cases], coefficients)
            amounts[rows, cases] = forecast._sample(1, rng)[0]
        return amounts
