"""The annual cycle."""

import numpy as np

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import require_whole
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

    def __post_init__(self) -> None:
        require_whole("harmonics", self.harmonics, 1)

    def variable(self, summary: TrainingSummary) -> Variable:
        labels = tuple(f"{wave}{n + 1}" for n in range(self.harmonics) for wave in _WAVES)
        return log_factors(f"season_{self.on}", Normal(0, 0.2), "harmonic", labels)

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        angle = 2 * np.pi * ((data.dates - np.datetime64("2000-01-01")) / _YEAR)
        waves = [wave((n + 1) * angle) for n in range(self.harmonics) for wave in _WAVES.values()]
        return Basis(np.nan_to_num(waves))
