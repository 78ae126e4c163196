"""Baran and Nemoda's censored shifted gamma EMOS, and the options that go beyond it."""

import math
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

from bayes_emos.arrays import Floats
from bayes_emos.data import statistics
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.gauges import gauge_resolution
from bayes_emos.data.groups import Groups, group_labels
from bayes_emos.distributions.raw import mean_difference
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.estimators.emos import EMOS
from bayes_emos.families.csg import CSGFamily
from bayes_emos.terms.ensemble import Constant, GroupSums, Statistic
from bayes_emos.terms.priors import Gamma, HalfNormal, LogNormal
from bayes_emos.terms.term import Term
from bayes_emos.terms.variable import Variable

_FLOOR = 1e-6  # of the data's scale: an all-zero ensemble with a0 = b0 = 0 would give 0/0


class _Spread(NamedTuple):
    statistic: Callable[[Floats], Floats]
    power_of_mm: int


class _VarianceLink(NamedTuple):
    power_of_mm: int  # 2 if the terms add up to σ², and 1 if to σ
    terms: tuple[str, ...]


SPREAD_TERMS = {
    "mean": _Spread(statistics.ensemble_mean, 1),
    "variance": _Spread(statistics.ensemble_variance, 2),
    "mean-difference": _Spread(mean_difference, 1),
}
VARIANCE_LINKS = {
    "mean": _VarianceLink(2, ("mean",)),
    "variance": _VarianceLink(2, ("variance",)),
    "mean-difference": _VarianceLink(2, ("mean-difference",)),
    "variance-and-mean": _VarianceLink(2, ("variance", "mean")),
    "squared-mean": _VarianceLink(1, ("mean",)),
    "power": _VarianceLink(1, ()),
}


def _intercept(name: str, scale: float, power: int = 1) -> Variable:
    prior, start = HalfNormal((scale / 2) ** power), (scale / 5) ** power
    return Variable(name, prior, start, margin=_FLOOR * scale**power)


def _exponent(name: str, usual: float) -> Variable:
    return Variable(name, LogNormal(math.log(usual), 0.2), usual, limits=(0.0, 2.0), margin=0.2)


class CSG(EMOS, frozen=True, kw_only=True, tag="csg"):
    """The censored shifted gamma EMOS. With its defaults it is exactly Baran and Nemoda's model.

    The amount is ``max(0, X - delta)``. ``X`` is gamma, with the mean
    ``μ = a0 + Σ a_g · (sum of group g)`` and the variance that ``variance_link`` gives.

    Parameters
    ----------
    method
        ``"bayes"``, ``"laplace"``, ``"crps"``, ``"ml"`` or ``"gibbs"``.
    dependence
        ``"dates"`` widens a posterior to allow for cases sharing their weather; or ``"none"``.
    groups
        Exchangeable members, written as for :func:`bayes_emos.read`. By default the data's.
    priors
        Replacements for the default priors, by name (``"a"``) or by label (``"a[gfs]"``).
    pooling, clusters
        ``"regional"``, ``"local"``, ``"clustered"`` or ``"partial"``; and how many clusters.
    variance_link
        ``"mean"`` (``σ² = b0 + b1 f̄``), ``"variance"`` (``b0 + b1 S²``), ``"mean-difference"``
        (``b0 + b1 MD``), ``"variance-and-mean"`` (``b0 + b1 S² + b2 f̄``), ``"squared-mean"``
        (``(b0 + b1 f̄)²``) or ``"power"`` (``σ = b0 + b_mu μ^q``).
    spread_terms
        More terms for that sum: ``"mean"``, ``"variance"``, ``"mean-difference"``.
    power, wet_share
        Raise the ensemble's term of μ to a power ``p``; add the share of wet members to μ.
    harmonics
        Annual harmonics, as factors on μ, σ and δ. ``"auto"`` takes one if all months have cases.
    predictors
        Columns of the user's, as factors on μ and σ.
    shrinkage
        Draws the groups' total weights towards a common value: the shape of the gamma prior on
        their ratio to it. 0 turns that off.
    rounding
        The gauge's resolution in mm, or ``"auto"``: the likelihood takes readings as intervals.
    station_effects
        Where partial pooling gives each station a factor: on the ``"forecast"`` terms of μ and σ,
        on the ``"mean"``, the ``"spread"`` or the ``"shift"``.
    terms
        Further factors, each a dict such as ``{"term": "lead-time", "on": "spread"}``.

    References
    ----------
    Baran and Nemoda (2016). Censored and shifted gamma distribution based EMOS model for
    probabilistic quantitative precipitation forecasting. Environmetrics 27, 280–292.

    Examples
    --------
    >>> model = be.CSG(method="crps", variance_link="variance-and-mean")
    >>> list(be.fit(be.simulate(days=60), model).parameters)
    ['a0', 'a[CTR]', 'a[P*]', 'b0', 'b1', 'b2', 'delta']
    """

    description: ClassVar[str] = "Baran and Nemoda's censored shifted gamma (CSG) regression"
    seasonal: ClassVar[tuple[str, ...]] = ("mean", "spread", "shift")
    by_station: ClassVar[tuple[str, ...]] = (*EMOS.by_station, "shift")

    variance_link: str = "mean"
    spread_terms: tuple[str, ...] = ()
    power: bool = False
    wet_share: bool = False
    shrinkage: float = 0.0
    rounding: float | Literal["auto"] = 0.0

    def __post_init__(self) -> None:
        require_one_of("variance_link", self.variance_link, VARIANCE_LINKS)
        super().__post_init__()
        for term in self.spread_terms:
            require_one_of("spread term", term, SPREAD_TERMS)
        for name in ("shrinkage",) if self.rounding == "auto" else ("shrinkage", "rounding"):
            if isinstance(value := getattr(self, name), str) or not 0 <= value < math.inf:
                raise InputError(f"{name} is {value!r}. Give a number from 0 up")

    def settled_options(self, train: EnsembleData) -> dict[str, object]:
        rounding = {"rounding": gauge_resolution(train.obs)} if self.rounding == "auto" else {}
        return super().settled_options(train) | rounding

    def family(self, scale: float) -> CSGFamily:
        is_variance = VARIANCE_LINKS[self.variance_link].power_of_mm == 2
        is_likelihood = self.method in self.engines and self.engine.score == "log"
        resolution = self.rounding if is_likelihood and not isinstance(self.rounding, str) else 0.0
        return CSGFamily(scale, is_variance, float(resolution))

    def _weights(self, groups: Groups) -> Variable:
        sizes, count, common = [len(group) for group in groups], len(groups), None
        # Unshrunk, the weights of all members sum to 1 in the prior, on average.
        priors = tuple(Gamma(2, 2 * size * count) for size in sizes)
        if self.shrinkage and self.is_sampled and count > 1:
            common = Variable("a_common", LogNormal(-math.log(count), 0.7), 1 / count)
            priors = tuple(Gamma(self.shrinkage, self.shrinkage * size) for size in sizes)
        start, labels = tuple(1 / (size * count) for size in sizes), tuple(group_labels(groups))
        return Variable("a", priors, start, dim="member", labels=labels, parent=common)

    def own_terms(self, groups: Groups, scale: float) -> list[Term]:
        power_of_mm, spreads = VARIANCE_LINKS[self.variance_link]
        terms: list[Term] = [
            Constant("baseline", _intercept("a0", scale)),
            GroupSums("ensemble", self._weights(groups)),
        ]
        if self.wet_share:
            a_wet = Variable("a_wet", HalfNormal(scale / 4), scale / 20)
            terms.append(Statistic("baseline", a_wet, statistics.wet_share))
        terms.append(Constant("base_spread", _intercept("b0", scale, power_of_mm)))
        for i, name in enumerate(dict.fromkeys((*spreads, *self.spread_terms)), 1):
            unit = scale ** (power_of_mm - SPREAD_TERMS[name].power_of_mm)
            slope = Variable(f"b{i}", HalfNormal(2 * unit), unit / 2)
            terms.append(Statistic("ensemble_spread", slope, SPREAD_TERMS[name].statistic))
        terms.append(Constant("shift", _intercept("delta", scale)))
        if self.power:
            terms.append(Constant("ensemble_power", _exponent("p", 1.0)))
        if self.variance_link == "power":
            terms.append(Constant("spread_by_mean", Variable("b_mu", HalfNormal(1.0), 0.5)))
            terms.append(Constant("mean_power", _exponent("q", 0.6)))
        return terms


class CSGPlus(CSG, frozen=True, kw_only=True, tag="csg-plus"):
    """The CSG with a richer link, seasons and station effects, which adapt to the archive.

    Parameters
    ----------
    variance_link, spread_terms, wet_share, harmonics, shrinkage, rounding, station_effects
        As for :class:`CSG`, with other defaults.
    pooling
        ``"auto"`` is partial pooling for a posterior with two stations or more, and else regional.
    method, dependence, groups, priors, clusters, power, predictors, terms
        As for :class:`CSG`.

    Examples
    --------
    >>> fit = be.fit(be.simulate(days=60), be.CSGPlus(method="crps"))
    >>> "a_wet" in fit.parameters, fit.model.pooling
    (True, 'regional')
    """

    description: ClassVar[str] = "The CSG with a richer link, seasons and station effects"

    pooling: str = "auto"
    variance_link: str = "power"
    spread_terms: tuple[str, ...] = ("mean-difference",)
    wet_share: bool = True
    harmonics: int | Literal["auto"] = "auto"
    shrinkage: float = 4.0
    rounding: float | Literal["auto"] = "auto"
    station_effects: tuple[str, ...] = ("forecast", "mean")
