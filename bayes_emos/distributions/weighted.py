"""A weighted mixture of distributions of any kinds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from bayes_emos.arrays import Floats, Integers
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.mixture import Mixture


@dataclass(frozen=True, repr=False, eq=False)
class WeightedMixture(Mixture):
    """The CDF is the weighted mean of the parts' CDFs."""

    parts: tuple[Distribution, ...]
    weights: Floats

    def __len__(self) -> int:
        return len(self.parts[0])

    def _weighted(self, function: Callable[[Distribution], Floats]) -> Floats:
        return np.sum(
            [w * function(p) for w, p in zip(self.weights, self.parts, strict=True)], axis=0
        )

    def mean(self) -> Floats:
        """The weighted mean of the parts' means."""
        return self._weighted(lambda part: part.mean())

    def by_draw(self) -> list[Distribution]:
        """Each draw of the posteriors among the parts, mixed with the point fits as they are."""
        own = [part.by_draw() for part in self.parts]
        count = max(map(len, own))
        return [replace(self, parts=tuple(d[i % len(d)] for d in own)) for i in range(count)]

    @property
    def breadth(self) -> int:
        return sum(part.breadth for part in self.parts)

    def take(self, cases: Integers) -> Self:
        return replace(self, parts=tuple(part.take(cases) for part in self.parts))

    def outline(self) -> Distribution:
        return self.parts[self.weights.argmax()].outline()

    def probabilities(self, y: Floats) -> Floats:
        return self._weighted(lambda part: part.probabilities(y))

    def log_score(self, obs: Floats) -> Floats:
        densities = np.stack([-part.log_score(obs) for part in self.parts], axis=-1)
        return -logsumexp(densities, axis=-1, b=self.weights)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.parts), (size, len(self)), p=self.weights)
        amounts = np.empty(chosen.shape)
        for i, part in enumerate(self.parts):
            rows, cases = np.nonzero(chosen == i)
            amounts[rows, cases] = part.take(cases).sample(1, rng)[0]
        return amounts


class Resampled(WeightedMixture):
    """An equal mixture whose parts stand for the uncertainty of one model, as draws do."""

    def by_draw(self) -> list[Distribution]:
        """The parts."""
        return list(self.parts)
