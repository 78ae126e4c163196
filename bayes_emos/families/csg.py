"""Baran and Nemoda's censored shifted gamma EMOS."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data import statistics
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import group_labels
from bayes_emos.distributions.csg import CSGForecast
from bayes_emos.distributions.raw import mean_difference
from bayes_emos.families.design import Coefficient, Setting
from bayes_emos.families.linear import LinearDesign, Term, constant, of_members
from bayes_emos.families.model import Model, require_one_of
from bayes_emos.families.priors import HalfNormal
from bayes_emos.kernels import csg
from bayes_emos.kernels.csg_links import MEAN, SHIFT, SPREAD, STANDARD_DEVIATION, VARIANCE
from bayes_emos.kernels.regression import Link

_FLOOR = 1e-6  # of the data's scale: an all-zero ensemble with a0 = b0 = 0 would give 0/0


class _Spread(NamedTuple):
    statistic: Callable[[Floats], Floats]
    power_of_mm: int


class _VarianceLink(NamedTuple):
    link: Link
    power_of_mm: int
    terms: tuple[_Spread, ...]


_MEAN = _Spread(statistics.ensemble_mean, 1)
_VARIANCE = _Spread(statistics.ensemble_variance, 2)
_MEAN_DIFFERENCE = _Spread(mean_difference, 1)

VARIANCE_LINKS = {
    "mean": _VarianceLink(VARIANCE, 2, (_MEAN,)),
    "variance": _VarianceLink(VARIANCE, 2, (_VARIANCE,)),
    "mean-difference": _VarianceLink(VARIANCE, 2, (_MEAN_DIFFERENCE,)),
    "variance-and-mean": _VarianceLink(VARIANCE, 2, (_VARIANCE, _MEAN)),
    "squared-mean": _VarianceLink(STANDARD_DEVIATION, 1, (_MEAN,)),
}


def _group_sums(sizes: list[int], data: EnsembleData) -> Floats:
    # A mean times the size in training is the paper's sum, and survives a missing member.
    return statistics.group_means(data) * np.array(sizes)[:, None]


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

    def design(self, setting: Setting) -> LinearDesign:
        scale, sizes = setting.scale, [len(group) for group in setting.groups]
        link, power, spreads = VARIANCE_LINKS[self.variance_link]

        def intercept(name: str, slot: int, power: int) -> Term:
            prior, floor = HalfNormal((scale / 2) ** power), _FLOOR * scale**power
            return Term(
                slot, constant(), [Coefficient(name, (scale / 5) ** power, prior, margin=floor)]
            )

        def weight(label: str, members: int) -> Coefficient:
            # The squared weights of the group means sum to 1 in the prior, on average.
            prior = HalfNormal(1 / (members * len(sizes) ** 0.5))
            return Coefficient("a", 1 / (members * len(sizes)), prior, at=label)

        def slope(name: str, spread: _Spread) -> Term:
            unit = scale ** (power - spread.power_of_mm)
            coefficient = Coefficient(name, unit / 2, HalfNormal(2 * unit))
            return Term(SPREAD, of_members(spread.statistic), [coefficient])

        weights = list(map(weight, group_labels(setting.groups), sizes))
        terms = [
            intercept("a0", MEAN, 1),
            Term(MEAN, partial(_group_sums, sizes), weights),
            intercept("b0", SPREAD, power),
            *(slope(f"b{i}", spread) for i, spread in enumerate(spreads, 1)),
            intercept("delta", SHIFT, 1),
        ]
        return LinearDesign(terms, link, {"crps": csg.crps, "log": csg.log_loss}, CSGForecast)
