"""Columns of the user's as predictors."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import coordinate
from bayes_emos.data.shared_weather import slope_tests
from bayes_emos.errors import InputError, listed
from bayes_emos.terms.field import heights_in_training
from bayes_emos.terms.priors import Normal
from bayes_emos.terms.term import Basis, Gap, Term, TrainingSummary
from bayes_emos.terms.variable import Variable, log_factors, penalised

_USUAL_SLOPE = 0.03
_MOST_DEVIATIONS = 4  # since the column enters an exponent


def missing_columns(names: Iterable[str], data: EnsembleData) -> dict[Gap, int]:
    """The cases that lack some of the user's columns."""
    lacking = {n: np.isnan(coordinate(data, n)) & data.has_forecast for n in names}
    if not (absent := [name for name, own in lacking.items() if own.any()]):
        return {}
    finding = (
        f"Cases that lack a predictor ({listed(absent, 5)}), for which its usual value stands in"
    )
    gap = Gap(finding, "Add it to the input for the best forecast.", True)
    return {gap: int(np.any(list(lacking.values()), axis=0).sum())}


class Covariates(Term, frozen=True, kw_only=True, tag="covariates"):
    """A factor for each of the ``columns``, standardised. A missing value counts as the mean."""

    columns: tuple[str, ...]

    def __post_init__(self) -> None:
        if isinstance(self.columns, str) or not 0 < len(set(self.columns)) == len(self.columns):
            raise InputError('Name each of the columns once, as in columns = ["temp"]')

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def gaps(self, data: EnsembleData, summary: TrainingSummary) -> dict[Gap, int]:
        gaps = missing_columns(self.extra_columns, data)
        for name in self.extra_columns:
            is_far = np.abs(self._standardised(name, data, summary)) > _MOST_DEVIATIONS
            if 2 * is_far.sum() > len(data):
                finding = f"Cases whose predictor {name} is far outside its range in training"
                gaps[Gap(finding, "Check its unit.", True)] = int(is_far.sum())
        return gaps

    @staticmethod
    def _column(name: str, data: EnsembleData, summary: TrainingSummary) -> Floats:
        return coordinate(data, name)

    def _standardised(self, name: str, data: EnsembleData, summary: TrainingSummary) -> Floats:
        mean, sd = summary.state[f"mean[{name}]"], summary.state[f"sd[{name}]"]
        return (self._column(name, data, summary) - mean) / sd

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        state = {}
        for name in self.columns:
            column = coordinate(train, name)
            known = np.zeros(1) if np.isnan(column).all() else column[~np.isnan(column)]
            state[f"mean[{name}]"] = float(known.mean())
            state[f"sd[{name}]"] = float(known.std()) or 1.0
        return state

    def variable(self, summary: TrainingSummary) -> Variable:
        return log_factors(f"slope_{self.on}", Normal(0, 0.3), "predictor", tuple(self.columns))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        deviations = [self._standardised(name, data, summary) for name in self.columns]
        return Basis(np.clip(np.nan_to_num(deviations), -_MOST_DEVIATIONS, _MOST_DEVIATIONS))


class ShrunkCovariates(Covariates, frozen=True, kw_only=True, tag="shrunk-covariates"):
    """As :class:`Covariates`, but the slopes share a prior whose scale is learnt.

    If the columns tell nothing, the scale goes to nearly 0, and they do no harm. With ``by_dates``
    a column counts for less the more its values are shared by the cases of a date.
    """

    by_dates: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return f"slope_{self.on}", f"tau_slope_{self.on}"

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        state = super().learn(train)
        columns = self.basis(train, TrainingSummary(train.groups, 1.0, state)).weights
        effects, z = slope_tests(train, columns, of_spread="spread" in self.on)
        # Noise alone gives a mean z² of 1 ± √(2/n). Unless it is far above, the scale is held back.
        noise = math.sqrt(2 / z.size)
        is_clear = np.mean(z**2) > 1 + 3 * noise
        effects = effects if self.by_dates else np.ones(z.size)
        # Where a few columns hold the signal, those get most of the prior's variance.
        shares = (1 + z**2) / np.mean(1 + z**2) if is_clear else 1.0
        learnt = {
            "sd": np.sqrt(shares / effects).round(4).tolist(),
            "dispersion": (effects * (1 if is_clear else 1 + 4 * noise)).round(3).tolist(),
        }
        return state | {self.names[0]: learnt}

    def variable(self, summary: TrainingSummary) -> Variable:
        name, scale_name = self.names
        return penalised(
            name,
            "predictor",
            tuple(self.columns),
            scale_name=scale_name,
            usual_scale=_USUAL_SLOPE,
            scale_shape=2.0,
            prior=tuple(Normal(0, sd) for sd in summary.state[name]["sd"]),
            dispersion=tuple(summary.state[name]["dispersion"]),
        )


def has_heights(train: EnsembleData) -> bool:
    """Whether the cases' elevations are known, and differ."""
    heights = coordinate(train, "elevation")
    return np.unique(heights[~np.isnan(heights)]).size > 1


class Elevation(Covariates, frozen=True, kw_only=True, tag="elevation"):
    """A factor for the height. A case without one counts as at the mean height.

    A known station keeps that of training, since its own effect was learnt together with that. Any
    other ``columns`` are the user's, and each gets a slope of its own.
    """

    columns: tuple[str, ...] = ("elevation",)

    @property
    def names(self) -> tuple[str, ...]:
        return (f"height_{self.on}",)

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name != "elevation")

    @staticmethod
    def _column(name: str, data: EnsembleData, summary: TrainingSummary) -> Floats:
        given = coordinate(data, name)
        if name != "elevation":
            return given
        trained = heights_in_training(data, summary)  # rounded to centimetres
        return np.where(np.isnan(trained) | (np.abs(given - trained) < 0.01), given, trained)

    def gaps(self, data: EnsembleData, summary: TrainingSummary) -> dict[Gap, int]:
        """A field knows which stations had no height in training either, so those need none."""
        lacks = np.isnan(self._column("elevation", data, summary)) & data.has_forecast
        if "station_points" in summary.state:
            lacks &= ~pd.Index(data.stations).isin(summary.state["stations"])
        gap = Gap(
            "Cases with no height, which are taken to lie at the gauges' mean height",
            "The fit has learnt an effect of the height, so give it in metres as 'elevation'.",
            True,
        )
        own = {gap: int(lacks.sum())} if "elevation" in self.columns else {}
        return super().gaps(data, summary) | own

    def variable(self, summary: TrainingSummary) -> Variable:
        slopes = replace(super().variable(summary), name=self.names[0])
        return slopes if self.columns[1:] else replace(slopes, dim=None, labels=())
