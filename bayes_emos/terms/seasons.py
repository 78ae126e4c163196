"""The annual cycle."""

import numpy as np

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError, require_whole
from bayes_emos.terms.priors import Normal
from bayes_emos.terms.term import Basis, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors

_YEAR = np.timedelta64(31_556_952, "s")
_LEAST_CASES = 300
_WAVES = {"cos": np.cos, "sin": np.sin}


def covers_the_year(train: EnsembleData) -> bool:
    """Whether all twelve months have cases, and enough in all to learn a cycle from."""
    months = train.dates[~np.isnat(train.dates)].astype("datetime64[M]").astype(int) % 12
    return np.unique(months).size == 12 and len(train) >= _LEAST_CASES


class Seasons(Term, frozen=True, kw_only=True, tag="seasons"):
    """A factor made of annual ``harmonics``. A case without a date gets the year's mean."""

    harmonics: int = 1
    sd: tuple[float, ...] = (0.2,)  # of each one's normal prior; the last holds for the rest

    def __post_init__(self) -> None:
        require_whole("harmonics", self.harmonics, 1)
        if not (self.sd and all(0 < sd < np.inf for sd in self.sd)):
            raise InputError(f"sd is {self.sd}. Give positive numbers, such as [0.2, 0.1]")

    @property
    def names(self) -> tuple[str, ...]:
        return (f"season_{self.on}",)

    def variable(self, summary: TrainingSummary) -> Variable:
        labels = tuple(f"{wave}{n + 1}" for n in range(self.harmonics) for wave in _WAVES)
        sds = [self.sd[min(n, len(self.sd) - 1)] for n in range(self.harmonics)]
        priors = tuple(Normal(0, sd) for sd in sds for _ in _WAVES)
        return log_factors(self.names[0], priors, "harmonic", labels)

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        angle = 2 * np.pi * ((data.dates - np.datetime64("2000-01-01")) / _YEAR)
        waves = [wave((n + 1) * angle) for n in range(self.harmonics) for wave in _WAVES.values()]
        return Basis(np.nan_to_num(waves))
