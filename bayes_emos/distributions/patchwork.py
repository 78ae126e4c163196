"""One distribution from several that each cover some of the cases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_emos.arrays import Floats, Integers, rows_by_label
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.parametric import Parametric


def join(parts: Sequence[Distribution], rows: Sequence[Integers]) -> Distribution:
    """The distribution whose cases ``rows[i]`` are those of ``parts[i]``."""
    order = np.argsort(np.concatenate(rows))
    plain = [part for part in parts if isinstance(part, Parametric)]
    if len(plain) == len(parts) and len({type(part) for part in parts}) == 1:
        arrays = zip(*(part._parameters for part in plain), strict=True)
        return type(plain[0])(*(np.concatenate(same, axis=-1)[..., order] for same in arrays))
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    place = np.concatenate([np.arange(len(part)) for part in parts])
    return Patchwork(tuple(parts), owner[order], place[order])


@dataclass(frozen=True, repr=False, eq=False)
class Patchwork(Distribution):
    """Case ``i`` is case ``place[i]`` of ``parts[owner[i]]``."""

    parts: tuple[Distribution, ...]
    owner: Integers
    place: Integers

    def __len__(self) -> int:
        return self.owner.size

    def _each(self, function: Callable[[Distribution, Floats], Floats], values: Floats) -> Floats:
        rows = rows_by_label(self.owner) or {0: self.place}
        results = [
            function(self.parts[owner].take(self.place[own]), values[..., own])
            for owner, own in rows.items()
        ]
        return np.concatenate(results, axis=-1)[..., np.argsort(np.concatenate([*rows.values()]))]

    def mean(self) -> Floats:
        """The expected amount."""
        return self._each(lambda part, _: part.mean(), np.zeros(len(self)))

    def by_draw(self) -> list[Distribution]:
        draws = zip(*(part.by_draw() for part in self.parts), strict=True)
        return [replace(self, parts=parts) for parts in draws]

    def take(self, cases: Integers) -> Self:
        return replace(self, owner=self.owner[cases], place=self.place[cases])

    def outline(self) -> Distribution:
        return replace(self, parts=tuple(part.outline() for part in self.parts))

    def probabilities(self, y: Floats) -> Floats:
        return self._each(lambda part, y: part.probabilities(y), y)

    def p_dry(self) -> Floats:
        return self._each(lambda part, _: part.p_dry(), np.zeros(len(self)))

    def quantile(self, level: Floats) -> Floats:
        return self._each(lambda part, level: part.quantile(level), level)

    def crps(self, obs: Floats) -> Floats:
        return self._each(lambda part, obs: part.crps(obs), obs)

    def crps_above(self, obs: Floats, threshold: float) -> Floats:
        return self._each(lambda part, obs: part.crps_above(obs, threshold), obs)

    def cdf_limits(self, y: Floats) -> Floats:
        return self._each(lambda part, y: part.cdf_limits(y), y)

    def log_score(self, obs: Floats) -> Floats:
        return self._each(lambda part, obs: part.log_score(obs), obs)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._each(lambda part, _: part.sample(size, rng), np.zeros(len(self)))
