"""A smooth effect of one of the user's columns."""

from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import coordinate
from bayes_emos.data.shared_weather import slope_tests
from bayes_emos.errors import InputError, require_whole
from bayes_emos.terms.covariates import missing_columns
from bayes_emos.terms.term import Basis, Gap, Term, TrainingSummary
from bayes_emos.terms.variable import GaussianPrior, Variable, penalised

_DEGREE = 3
_QUANTILES = np.linspace(0, 1, 11)
_LEVEL_SD = 0.05  # of the scale; the level belongs to the coefficients that the factor multiplies


class Smooth(Term, frozen=True, kw_only=True, tag="smooth"):
    """A factor whose logarithm is a penalised cubic spline of a ``column``, with ``size`` pieces.

    The pieces hold about equal shares of the training cases. The curve is constant beyond their
    range, and a missing value gives no factor. Its prior scale is learnt, and is usually ``sd``.
    """

    column: str
    on: str = "mean"
    size: int = 6
    sd: float = 0.15

    def __post_init__(self) -> None:
        require_whole("size", self.size, 1)
        if not 0 < self.sd < np.inf:
            raise InputError(f"sd is {self.sd}. Give a positive number")

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def names(self) -> tuple[str, ...]:
        name = f"smooth_{self.column}_{self.on}".replace("/", "_")
        return name, f"tau_{name}"

    def gaps(self, data: EnsembleData, summary: TrainingSummary) -> dict[Gap, int]:
        return missing_columns([self.column], data)

    def _position(self, data: EnsembleData, quantiles: list[float]) -> Floats:
        """From 0 to 1, by the rank among the training values."""
        return np.interp(
            coordinate(data, self.column), quantiles, np.linspace(0, 1, len(quantiles))
        )

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        values = coordinate(train, self.column)
        known = values[~np.isnan(values)]
        quantiles = np.unique(np.quantile(known, _QUANTILES) if known.size else 0.0).tolist()
        line = np.nan_to_num(self._position(train, quantiles) - 0.5)
        (effect,) = slope_tests(train, line[None], of_spread="spread" in self.on).design_effects
        return {self.names[0]: {"quantiles": quantiles, "design_effect": round(float(effect), 3)}}

    def variable(self, summary: TrainingSummary) -> Variable:
        (name, scale_name), count = self.names, self.size + _DEGREE
        effect = summary.state[name]["design_effect"]
        # A line, plus a curve whose second differences are independent; both about their mean.
        position = np.linspace(-1, 1, count)
        bends = np.linalg.pinv(np.diff(np.eye(count), 2, axis=0))
        curve = bends @ bends.T
        covariance = np.outer(position, position) + curve / curve.diagonal().mean() + _LEVEL_SD**2
        return penalised(
            name,
            "spline",
            tuple(map(str, range(1, count + 1))),
            scale_name=scale_name,
            usual_scale=self.sd,
            scale_shape=2.0,
            prior=GaussianPrior(effect * np.linalg.inv(covariance)),
            dispersion=effect,
        )

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        position = self.size * self._position(data, summary.state[self.names[0]]["quantiles"])
        is_known = ~np.isnan(coordinate(data, self.column))
        piece = np.minimum(np.nan_to_num(position), self.size - 1).astype(int)
        t = np.nan_to_num(position) - piece
        # The four cubic B-splines on evenly spaced knots that are not 0 within a piece.
        weights = [(1 - t) ** 3, 4 - 3 * t**2 * (2 - t), 4 - 3 * (1 - t) ** 2 * (1 + t), t**3]
        return Basis(np.array(weights) / 6 * is_known, piece + np.arange(_DEGREE + 1)[:, None])
