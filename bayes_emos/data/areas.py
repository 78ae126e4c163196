"""Areas, each a weighted mean of some stations."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.stations import listed_pairs, near_matches
from bayes_emos.errors import DataWarning, InputError, did_you_mean, listed, warn


@dataclass(frozen=True, eq=False)
class Areas:
    """``table`` has the columns ``area``, ``station`` and ``weight``. Weights sum to 1 by area."""

    table: pd.DataFrame

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Check a table with those columns, whose weights may be on any scale."""
        if not len(table):
            raise InputError("There are no areas. Give a row for each station of each area.")
        weights = table["weight"].to_numpy(float)
        faults = {
            "has no area. Fill it in": table["area"] == "",
            "names no station. Fill it in": table["station"] == "",
            "has a missing, negative or infinite weight. Give a number from 0 up": ~(
                np.isfinite(weights) & (weights >= 0)
            ),
            "repeats a station of its area. Keep one": table.duplicated(["area", "station"]),
        }
        for text, is_bad in faults.items():
            if is_bad.any():
                row = table[np.asarray(is_bad)].iloc[0]
                raise InputError(f"The row of {row['area']!r} and {row['station']!r} {text}.")
        table = table.sort_values(["area", "station"], ignore_index=True)
        sums = table.groupby("area")["weight"].transform("sum")
        if (empty := table["area"][sums == 0]).size:
            raise InputError(f"The weights of {empty.iloc[0]!r} are all 0. Give one above 0.")
        return cls(table.assign(weight=table["weight"] / sums)[table["weight"] > 0])

    def digests(self, names: np.ndarray) -> Floats:
        """For each of these areas, a number that changes with its stations and their weights."""
        rows = pd.util.hash_pandas_object(self.table.round(6)[["station", "weight"]], index=False)
        return (rows % 2**32).groupby(self.table["area"]).sum().loc[names].to_numpy(float)

    def among(self, stations: Collection[str]) -> Self:
        """With its stations spelt as these are. One that is not among them is refused."""
        own, known = set(self.table["station"]), set(stations)
        if near := near_matches(sorted(own - known), sorted(known - own)):
            text = f"Stations that are spelt differently are taken as one: {listed_pairs(near)}."
            warn(text, DataWarning, stacklevel=4)
        if unknown := sorted(own - known - set(near)):
            raise InputError(
                f"--areas has stations that neither the forecasts nor the fit know: "
                f"{listed(unknown, 8)}.{did_you_mean(unknown[0], known)} Correct or remove them."
            )
        return type(self)(self.table.assign(station=self.table["station"].replace(near)))
