"""The Bayesian forecast: the mixture of one distribution per posterior draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.numerics import integrate, invert_cdf

_VALUES_AT_ONCE = 50_000  # draws times cases
_CRPS_TOLERANCE = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorMixture(Forecast):
    """An equal mixture over the draws of the coefficients.

    Parameters are worked out for a few cases at a time, so memory does not grow with draws times
    cases.

    Attributes
    ----------
    distribution
        Takes columns and a row of coefficients per draw, and gives the draws' forecasts.
    columns
        What the coefficients multiply: a row per coefficient and a column per case.
    draws
        A row of coefficients per draw.
    """

    distribution: Callable[[Floats, Floats], Forecast]
    columns: Floats
    draws: Floats

    def __len__(self) -> int:
        return self.columns.shape[1]

    def mean(self) -> Floats:
        """The mean of the draws' means."""
        everywhere = np.zeros(len(self))
        return self._by_chunk(lambda cases, _: self._components(cases).mean().mean(0), everywhere)

    def _components(self, cases: Integers) -> Forecast:
        return self.distribution(self.columns[:, cases], self.draws)

    def _central(self, cases: Integers) -> Forecast:
        """The forecast of the mean coefficients: close to the mixture, and cheap."""
        return self.distribution(self.columns[:, cases], self.draws.mean(axis=0))

    def _by_chunk(self, function: Callable[[Integers, Floats], Floats], values: Floats) -> Floats:
        """Apply ``function(cases, values)`` to flat chunks, and restore the shape of ``values``."""
        flat, step = values.ravel(), max(1, _VALUES_AT_ONCE // len(self.draws))
        chunks = np.split(np.arange(flat.size), range(step, flat.size, step))
        joined = np.concatenate([function(i % len(self), flat[i]) for i in chunks], axis=-1)
        return joined.reshape(*joined.shape[:-1], *values.shape)

    def _mean_probabilities(self, cases: Integers, y: Floats) -> Floats:
        return self._components(cases)._probabilities(y).mean(axis=1)

    def _probabilities(self, y: Floats) -> Floats:
        return self._by_chunk(self._mean_probabilities, y)

    def _quantile(self, level: Floats) -> Floats:
        def invert(cases: Integers, level: Floats) -> Floats:
            p_dry = self._mean_probabilities(cases, np.zeros(cases.size))[0]
            amount = np.where(np.isnan(p_dry + level), np.nan, np.where(level < 1, 0.0, np.inf))
            wet = (level > p_dry) & (level < 1)
            central = self._central(cases[wet])
            guess = np.maximum(central.quantile(level[wet]), 1e-3 * central.mean() + 1e-12)
            amount[wet] = invert_cdf(
                lambda x, i: self._mean_probabilities(cases[wet][i], x), level[wet], guess
            )
            return amount

        return self._by_chunk(invert, level)

    def _crps(self, obs: Floats) -> Floats:
        """The draws' mean CRPS, less ``∫ Var F(x) dx`` over the draws.

        That is the integral of the mixture's Brier score exactly. The kink at the observation
        lies in the closed-form part, and what is left for quadrature is small and smooth.
        """

        def score(cases: Integers, obs: Floats) -> Floats:
            def disagreement(x: Floats, i: Integers) -> Floats:
                return self._components(cases[i])._probabilities(x[:, None])[1].var(axis=1)

            central = self._central(cases)
            p_dry = np.minimum(central.p_dry(), 1 - 1e-9)
            breaks = central.quantile(p_dry + (1 - p_dry) * np.array([[0.02], [0.98]]))
            scale = np.maximum(breaks.mean(axis=0), self._components(cases).mean().mean(0) + 1e-12)
            spread = integrate(disagreement, breaks, scale, _CRPS_TOLERANCE)
            return np.maximum(self._components(cases)._crps(obs).mean(axis=0) - spread, 0.0)

        return self._by_chunk(score, obs)

    def _log_score(self, obs: Floats) -> Floats:
        def score(cases: Integers, obs: Floats) -> Floats:
            log_densities = -self._components(cases)._log_score(obs)
            return np.log(len(self.draws)) - logsumexp(log_densities, axis=0)

        return self._by_chunk(score, obs)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.integers(len(self.draws), size=(size, len(self)))
        amounts = np.empty(chosen.shape)
        for draw, coefficients in enumerate(self.draws):
            rows, cases = np.nonzero(chosen == draw)
            forecast = self.distribution(self.columns[:, cases], coefficients)
            amounts[rows, cases] = forecast._sample(1, rng)[0]
        return amounts
