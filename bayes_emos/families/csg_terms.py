"""The terms of a CSG model, with their starts and default priors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data import covariates, statistics
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import group_labels
from bayes_emos.distributions.csg import CSGForecast
from bayes_emos.distributions.raw import mean_difference
from bayes_emos.families.design import ANY_SIGN, Coefficient, Setting
from bayes_emos.families.linear import LinearDesign, Term, constant, of_members
from bayes_emos.families.priors import Gamma, HalfNormal, LogNormal, Normal
from bayes_emos.kernels import csg
from bayes_emos.kernels import csg_rich_link as rich
from bayes_emos.kernels.csg_links import MEAN, SHIFT, SPREAD, STANDARD_DEVIATION, VARIANCE
from bayes_emos.kernels.regression import Link

NEW_STATION = "(new station)"
_FLOOR = 1e-6  # of the data's scale: an all-zero ensemble with a0 = b0 = 0 would give 0/0


class _Spread(NamedTuple):
    statistic: Callable[[Floats], Floats]
    power_of_mm: int


class _VarianceLink(NamedTuple):
    link: Link
    power_of_mm: int
    terms: tuple[str, ...]


SPREAD_TERMS = {
    "mean": _Spread(statistics.ensemble_mean, 1),
    "variance": _Spread(statistics.ensemble_variance, 2),
    "mean-difference": _Spread(mean_difference, 1),
}
VARIANCE_LINKS = {
    "mean": _VarianceLink(VARIANCE, 2, ("mean",)),
    "variance": _VarianceLink(VARIANCE, 2, ("variance",)),
    "mean-difference": _VarianceLink(VARIANCE, 2, ("mean-difference",)),
    "variance-and-mean": _VarianceLink(VARIANCE, 2, ("variance", "mean")),
    "squared-mean": _VarianceLink(STANDARD_DEVIATION, 1, ("mean",)),
    "power": _VarianceLink(STANDARD_DEVIATION, 1, ()),
}
STATION_EFFECTS = {
    "forecast": rich.LOG_FORECAST,
    "mean": rich.LOG_MEAN,
    "spread": rich.LOG_SPREAD,
    "shift": rich.LOG_SHIFT,
}


class Options(NamedTuple):
    """Those of :class:`CSG`, settled for the data and the method."""

    variance_link: str
    spread_terms: tuple[str, ...]
    power: bool
    wet_share: bool
    harmonics: int
    predictors: tuple[str, ...]
    shrinkage: float
    rounding: float
    station_effects: tuple[str, ...]


def _group_sums(sizes: list[int], data: EnsembleData) -> Floats:
    # A mean times the size in training is the paper's sum, and survives a missing member.
    return statistics.group_means(data) * np.array(sizes)[:, None]


def _wet_share(data: EnsembleData) -> Floats:
    return 1 - statistics.dry_share(data.forecasts)


def _exponent(name: str, slot: int, usual: float) -> Term:
    prior = LogNormal(float(np.log(usual)), 0.2)
    return Term(slot, constant(), [Coefficient(name, usual, prior, (0.0, 2.0), margin=0.2)])


def _log_factor(name: str, at: str, dim: str, sd: float) -> Coefficient:
    return Coefficient(name, 0.0, Normal(0, sd), ANY_SIGN, step=0.3, at=at, dim=dim)


@dataclass(frozen=True)
class CSGTerms:
    """Builds the design. The paper's model keeps its plain link, which is the faster."""

    options: Options
    setting: Setting

    def design(self) -> LinearDesign:
        """The terms with their link and losses."""
        link, power, _ = VARIANCE_LINKS[self.options.variance_link]
        factors = [*self._seasons(), *self._predictors(), *self._station_effects()]
        o = self.options
        is_rich = factors or o.power or o.rounding or o.variance_link == "power"
        terms = [
            self._intercept("a0", MEAN, 1),
            self._weights(rich.ENSEMBLE if is_rich else MEAN),
            *self._wet_share(),
            self._intercept("b0", SPREAD, power),
            *self._spreads(rich.ENSEMBLE_SPREAD if is_rich else SPREAD),
            self._intercept("delta", SHIFT, 1),
            *([*self._powers(), *factors] if is_rich else []),
        ]
        losses = {"crps": csg.crps, "log": csg.rounded_log_loss if o.rounding else csg.log_loss}
        return LinearDesign(terms, rich.RICH[link] if is_rich else link, losses, CSGForecast)

    def _intercept(self, name: str, slot: int, power: int) -> Term:
        scale = self.setting.scale
        prior, floor = HalfNormal((scale / 2) ** power), _FLOOR * scale**power
        return Term(
            slot, constant(), [Coefficient(name, (scale / 5) ** power, prior, margin=floor)]
        )

    def _weights(self, slot: int) -> Term:
        sizes = [len(group) for group in self.setting.groups]
        shape = self.options.shrinkage
        count, common = len(sizes), None
        if shape and count > 1:
            common = Coefficient("a_common", 1 / count, LogNormal(-float(np.log(count)), 0.7))

        def weight(label: str, size: int) -> Coefficient:
            # Unshrunk, the weights of all members sum to 1 in the prior, on average.
            prior = Gamma(shape, shape * size) if common else Gamma(2, 2 * size * count)
            return Coefficient("a", 1 / (size * count), prior, at=label, parent=common)

        weights = list(map(weight, group_labels(self.setting.groups), sizes))
        return Term(slot, partial(_group_sums, sizes), weights)

    def _wet_share(self) -> Iterator[Term]:
        if self.options.wet_share:
            scale = self.setting.scale
            yield Term(MEAN, _wet_share, [Coefficient("a_wet", scale / 20, HalfNormal(scale / 4))])

    def _spreads(self, slot: int) -> Iterator[Term]:
        _, power, own = VARIANCE_LINKS[self.options.variance_link]
        for i, name in enumerate(dict.fromkeys(own + self.options.spread_terms), 1):
            unit = self.setting.scale ** (power - SPREAD_TERMS[name].power_of_mm)
            slope = Coefficient(f"b{i}", unit / 2, HalfNormal(2 * unit))
            yield Term(slot, of_members(SPREAD_TERMS[name].statistic), [slope])

    def _powers(self) -> Iterator[Term]:
        yield (
            _exponent("p", rich.POWER, 1.0) if self.options.power else Term(rich.POWER, constant())
        )
        if self.options.variance_link == "power":
            yield Term(rich.MU_SPREAD, constant(), [Coefficient("b_mu", 0.5, HalfNormal(1.0))])
            yield _exponent("q", rich.MU_POWER, 0.6)
        yield Term(rich.SCALE, constant(self.setting.scale))
        yield Term(rich.RESOLUTION, constant(self.options.rounding))

    def _seasons(self) -> Iterator[Term]:
        count = self.options.harmonics
        waves = [f"{wave}{n}" for n in range(1, count + 1) for wave in ("cos", "sin")]
        for name in ("mean", "spread", "shift") if count else ():
            factors = [_log_factor(f"season_{name}", wave, "harmonic", 0.2) for wave in waves]
            yield Term(STATION_EFFECTS[name], partial(covariates.harmonics, count), factors)

    def _predictors(self) -> Iterator[Term]:
        for name in ("mean", "spread"):
            for predictor in self.options.predictors:
                mean, sd = (self.setting.plug_ins[f"{m}[{predictor}]"] for m in ("mean", "sd"))
                factor = _log_factor(f"slope_{name}", predictor, "predictor", 0.3)
                yield Term(
                    STATION_EFFECTS[name],
                    partial(covariates.standardised, predictor, mean, sd),
                    [factor],
                )

    def _station_effects(self) -> Iterator[Term]:
        stations = self.setting.stations
        for name in self.options.station_effects:
            # The prior keeps the spread off 0, where the sampler would meet a funnel.
            between = Coefficient(f"tau_{name}", 0.25, Gamma(3, 12))
            effects = [
                Coefficient(
                    f"u_{name}",
                    0.0,
                    Normal(0, 1),
                    ANY_SIGN,
                    step=0.25,
                    at=at,
                    dim="station",
                    parent=between,
                )
                for at in (*stations, NEW_STATION)
            ]
            yield Term(
                STATION_EFFECTS[name], partial(covariates.station_positions, stations), effects
            )
