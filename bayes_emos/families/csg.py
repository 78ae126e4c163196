"""Baran and Nemoda's censored shifted gamma EMOS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data import statistics
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import Groups, group_labels
from bayes_emos.distributions.csg import CSGForecast
from bayes_emos.families.model import Coefficient, Model, require_one_of
from bayes_emos.families.priors import HalfNormal
from bayes_emos.kernels import csg
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.csg_links import MEAN, SHIFT, SPREAD, STANDARD_DEVIATION, VARIANCE
from bayes_emos.kernels.regression import Link, summed_loss

_FLOOR = 1e-6  # of the data's scale: an all-zero ensemble with a0 = b0 = 0 would give 0/0


class _Term(NamedTuple):
    statistic: Callable[[Floats], Floats]
    power_of_mm: int


class _VarianceLink(NamedTuple):
    link: Link
    power_of_mm: int
    terms: tuple[_Term, ...]


_MEAN = _Term(statistics.ensemble_mean, 1)
_VARIANCE = _Term(statistics.ensemble_variance, 2)
_MEAN_DIFFERENCE = _Term(statistics.mean_difference, 1)

VARIANCE_LINKS = {
    "mean": _VarianceLink(VARIANCE, 2, (_MEAN,)),
    "variance": _VarianceLink(VARIANCE, 2, (_VARIANCE,)),
    "mean-difference": _VarianceLink(VARIANCE, 2, (_MEAN_DIFFERENCE,)),
    "variance-and-mean": _VarianceLink(VARIANCE, 2, (_VARIANCE, _MEAN)),
    "squared-mean": _VarianceLink(STANDARD_DEVIATION, 1, (_MEAN,)),
}


class CSG(Model, frozen=True, kw_only=True, tag="csg"):
    """``μ = a0 + Σ a_g · (sum of group g)``, a variance link, and a shift ``delta``.

    Parameters
    ----------
    method
        ``"bayes"``, ``"crps"`` or ``"ml"``.
    variance_link
        ``"mean"`` (``σ² = b0 + b1 f̄``), ``"variance"`` (``b0 + b1 S²``), ``"mean-difference"``
        (``b0 + b1 MD``), ``"variance-and-mean"`` (``b0 + b1 S² + b2 f̄``) or ``"squared-mean"``
        (``(b0 + b1 f̄)²``).
    groups
        Exchangeable members, written as for :func:`bayes_emos.read`. By default the data's.
    priors
        Replacements for the default priors, by name (``"a"``) or by label (``"a[gfs]"``).
    """

    variance_link: str = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("variance_link", self.variance_link, list(VARIANCE_LINKS))

    def coefficients(self, groups: Groups, scale: float) -> list[Coefficient]:
        def constant(name: str, slot: int, power: int) -> Coefficient:
            start, floor = (scale / 5) ** power, _FLOOR * scale**power
            return Coefficient(name, slot, start, HalfNormal((scale / 2) ** power), floor)

        def weight(label: str, members: int) -> Coefficient:
            # The squared weights of the group means sum to 1 in the prior, on average.
            prior = HalfNormal(1 / (members * len(groups) ** 0.5))
            return Coefficient("a", MEAN, 1 / (members * len(groups)), prior, group=label)

        def slope(name: str, unit: float) -> Coefficient:
            return Coefficient(name, SPREAD, unit / 2, HalfNormal(2 * unit))

        _, power, terms = VARIANCE_LINKS[self.variance_link]
        return [
            constant("a0", MEAN, 1),
            *map(weight, group_labels(groups), map(len, groups)),
            constant("b0", SPREAD, power),
            *(slope(f"b{i}", scale ** (power - t.power_of_mm)) for i, t in enumerate(terms, 1)),
            constant("delta", SHIFT, 1),
        ]

    def columns(self, data: EnsembleData, groups: Groups) -> Floats:
        ones = np.ones(len(data))
        # A mean times the size in training is the paper's sum, and survives a missing member.
        sums = statistics.group_means(data) * np.array([[len(group)] for group in groups])
        terms = VARIANCE_LINKS[self.variance_link].terms
        return np.vstack([ones, sums, ones, *(t.statistic(data.forecasts) for t in terms), ones])

    def loss(self) -> Kernel:
        pointwise = csg.crps if self.method == "crps" else csg.log_loss
        return summed_loss(VARIANCE_LINKS[self.variance_link].link, pointwise)

    def forecast(self, predictors: Floats) -> CSGForecast:
        flat = np.ascontiguousarray(predictors).reshape(len(predictors), -1)
        parameters = VARIANCE_LINKS[self.variance_link].link.forward(flat)
        return CSGForecast(*parameters.reshape(predictors.shape))
