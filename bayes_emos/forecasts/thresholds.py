"""Thresholds: amounts in mm, or percentiles of each case's own climate such as ``"p90"``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.normals import UNKNOWN, normals
from bayes_emos.errors import DataWarning, InputError, warn
from bayes_emos.forecasts.table import plain

type Thresholds = Sequence[float | str]


class Threshold(NamedTuple):
    """Its name in a table's columns, such as ``5`` or ``p90``, and its amount in mm.

    The amount of a percentile has a value for each case.
    """

    name: str
    amount: float | Floats

    @property
    def is_percentile(self) -> bool:
        """Whether the amount differs from case to case."""
        return self.name.startswith("p")

    @property
    def column(self) -> str:
        """The name of the column with the chance of passing it."""
        return f"p_gt_{self.name}"

    @property
    def text(self) -> str:
        """For a legend."""
        return f"over {self.name}" + " mm" * (not self.is_percentile)

    def take(self, rows: slice | np.ndarray) -> "Threshold":
        """For some of the cases."""
        return self._replace(amount=np.asarray(self.amount)[rows]) if self.is_percentile else self


def percentile_of(threshold: object) -> float | None:
    """90 for ``"p90"``, and None for an amount."""
    if not isinstance(threshold, str) or re.fullmatch(r"\s*\d+\.?\d*\s*", threshold):
        return None
    found = re.fullmatch(r"\s*[pP](\d{1,2}(\.\d+)?)\s*", threshold)
    if not found or not float(found[1]):
        raise InputError(
            f"The threshold {threshold!r} is neither an amount in mm, such as 25, nor a percentile "
            "between p0 and p100, such as p90."
        )
    return float(found[1])


def percentiles_among(thresholds: Iterable[object]) -> list[float]:
    """Those of the thresholds, each once and in rising order."""
    return sorted({p for own in thresholds if (p := percentile_of(own))})


def threshold_of(given: float | str | Threshold, percentiles: Mapping[float, Floats]) -> Threshold:
    """With its name and its amount. A percentile takes its amounts from ``percentiles``."""
    if isinstance(given, Threshold):
        return given
    if p := percentile_of(given):
        return Threshold(f"p{plain(p)}", percentiles[p])
    return Threshold(plain(float(given)), float(given))


def resolved(
    thresholds: Sequence[float | str | Threshold],
    cases: EnsembleData,
) -> list[Threshold]:
    """Look each percentile up in the record of the cases, and warn where that is too short."""
    thresholds = thresholds.split(",") if isinstance(thresholds, str) else thresholds
    wanted = percentiles_among(thresholds)
    amounts = {}
    if wanted:
        found = normals(cases, [p / 100 for p in wanted])
        if len(cases) and (found.origin == UNKNOWN).all():
            raise InputError(
                f"The threshold p{plain(wanted[0])} needs the observations from before the run was "
                "issued, and there are too few. Give past readings with --history, or forecast "
                "from an archive folder."
            )
        if caution := found.caution(cases):
            warn(f"{caution} Give a longer --history.", DataWarning, stacklevel=3)
        amounts = dict(zip(wanted, found.amounts, strict=True))
    return [threshold_of(own, amounts) for own in thresholds]
