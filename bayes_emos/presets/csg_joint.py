"""One CSG model for all stations, lead times and seasons."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data import statistics
from bayes_emos.data.ensemble import EnsembleData, predictors_of, presence
from bayes_emos.data.groups import Groups, group_labels
from bayes_emos.data.predictors import is_wanted
from bayes_emos.data.systems import systems_of
from bayes_emos.data.upgrades import declared_upgrades, upgrade_dates
from bayes_emos.errors import InputError
from bayes_emos.estimators.emos import EMOS
from bayes_emos.families.csg import CSGFamily
from bayes_emos.terms.changes import AbsentSystems, Upgrades
from bayes_emos.terms.covariates import Elevation, ShrunkCovariates, has_heights
from bayes_emos.terms.ensemble import Constant, GroupMeans, Statistic, StatisticFactor
from bayes_emos.terms.field import SpatialField, has_network
from bayes_emos.terms.hour_of_day import HourOfDay, hours_covered
from bayes_emos.terms.lead_time import LeadTime
from bayes_emos.terms.priors import LogNormal, Normal
from bayes_emos.terms.run import NearbyStations, NeighbouringLeads
from bayes_emos.terms.seasons import Seasons, covers_the_year
from bayes_emos.terms.stations import Stations
from bayes_emos.terms.term import Term
from bayes_emos.terms.variable import ANY_SIGN, Variable

type Switch = bool | Literal["auto"]

# By predictor, the prior standard deviation of each factor's logarithm.
_STATIONS = {"forecast": 0.15, "mean": 0.1, "spread": 0.075, "baseline": 0.225, "shift": 0.125}
_SEASONS = {"forecast": 0.2, "spread": 0.2, "shift": 0.2, "baseline": 0.5}
_BY_LEAD = ("forecast", "spread", "baseline", "ensemble_spread")
_BY_CHANGE = {"forecast": 0.4, "spread": 0.2, "baseline": 0.2}
_BY_HOUR = ("forecast", "spread", "baseline")
# A station's errors persist, so its effect looks larger in training than it is later. This shape
# of the scales' prior holds them back by as much as validation asks for.
_SCALE_SHAPE = 10.0
_HARMONICS = 2
_LIGHT_RAIN = 0.05  # of the typical amount


class Rule(NamedTuple):
    """What an option adds, what the training cases must have for it, and whether they do."""

    effect: str
    need: str
    holds: Callable[[EnsembleData], bool]


def _has_leads(train: EnsembleData) -> bool:
    return len(train.lead_times) > 1


def _lacks_systems(train: EnsembleData) -> bool:
    return len(systems_of(train.members)) > 1 and not np.all(list(presence(train).values()))


# The options that may be "auto".
SWITCHES = {
    "harmonics": Rule("seasons", "cases in all twelve months", covers_the_year),
    "lead_effects": Rule("lead times", "several lead times", _has_leads),
    "neighbouring_leads": Rule("neighbouring lead times", "several lead times", _has_leads),
    "hour_effects": Rule(
        "hour of the day", "periods that end at several hours", lambda d: len(hours_covered(d)) > 1
    ),
    "spatial": Rule("a field between stations", "five stations with coordinates", has_network),
    "elevation": Rule("elevation", "a field of stations at different heights", has_heights),
    "absent_systems": Rule(
        "absent systems", "a blend whose systems differ in their cases", _lacks_systems
    ),
}


def _positive(name: str, median: float, log_sd: float, most: float = math.inf) -> Variable:
    return Variable(name, LogNormal(math.log(median), log_sd), median, limits=(0.0, most))


def _slope(name: str) -> Variable:
    return Variable(name, Normal(0, 0.3), 0.0, 0.25, ANY_SIGN)


def _relative_spread(light_rain: float, forecasts: Floats) -> Floats:
    """The mean difference over the mean, about its usual value."""
    mean = statistics.ensemble_mean(forecasts)
    return statistics.fair_mean_difference(forecasts) / (mean + light_rain) - 0.7


def _rain_vote(light_rain: float, forecasts: Floats) -> Floats:
    """From -1 if no member has more than light rain, to 1 if all have."""
    return 2 * statistics.share_above(forecasts, light_rain) - 1


def _weights(groups: Groups) -> Variable:
    """Each group's share is about in proportion to the root of its size."""
    roots = np.sqrt([len(group) for group in groups])
    shares = tuple((roots / roots.sum()).tolist())
    # One system may be far better than another, or on another scale.
    log_sd = 0.7 if len(systems_of(group[0] for group in groups)) > 1 else 0.35
    priors = tuple(LogNormal(math.log(share), log_sd) for share in shares)
    common = _positive("w_common", 1.0, 0.3) if len(groups) > 1 else None
    labels = tuple(group_labels(groups))
    return Variable("w", priors, shares, dim="member", labels=labels, parent=common)


class CSGJoint(EMOS, frozen=True, kw_only=True, tag="csg-joint"):
    """The model to forecast with: one CSG fit for all stations, lead times and seasons.

    Each option that is ``"auto"`` is on wherever the training cases allow it.

    Parameters
    ----------
    method
        ``"laplace"``, or ``"bayes"`` for NUTS.
    dependence
        ``"dates"`` allows for cases sharing their weather; ``"none"`` takes them as independent.
    pooling
        ``"partial"`` gives each station its effects, and ``"regional"`` none.
    spatial
        Let the station effects form a field, which also gives them to places without a gauge.
    elevation
        Give that field a trend with the stations' height.
    lead_effects, hour_effects
        Factors by lead time, and by the hour of the day.
    harmonics
        The number of annual harmonics; ``"auto"`` takes two if all months have cases.
    neighbouring_leads
        Use the same run's forecasts one lead time earlier and later.
    nearby_stations
        Use the same run's forecasts at other stations. Forecast the same network as in training.
    power
        Raise the ensemble's amount to a learnt power, so that the link can bend.
    predictors, shrink_predictors
        Names or patterns of further columns. Their slopes get a prior whose scale is learnt, unless
        ``shrink_predictors`` is false or ``priors`` has one for them.
    upgrades
        The dates from which runs were made by a new version of the forecast model.
    absent_systems
        Factors for the training cases of a blend that lack one of its systems.
    groups, priors, station_effects, terms
        As for :class:`CSG`. Station effects may also be on the ``"baseline"``.
    clusters
        Not used by this model.

    Examples
    --------
    >>> train = be.simulate(days=60, stations=3, leads=[24, 48])
    >>> fit = be.fit(train, be.CSGJoint(neighbouring_leads=False))
    >>> fit.model.pooling, fit.model.lead_effects, fit.model.harmonics
    ('partial', True, 0)
    """

    description: ClassVar[str] = "One CSG model for all stations, lead times and seasons"
    poolings: ClassVar[tuple[str, ...]] = ("regional", "partial", "auto")
    keeps_copula: ClassVar[bool] = True
    allows_for_changes: ClassVar[bool] = True
    former_options: ClassVar[Mapping[str, object]] = {
        "power": False,
        "shrink_predictors": False,
        "absent_systems": False,
    }
    by_station: ClassVar[tuple[str, ...]] = tuple(_STATIONS)

    method: str = "laplace"
    dependence: str = "dates"
    pooling: str = "auto"
    harmonics: int | Literal["auto"] = "auto"
    station_effects: tuple[str, ...] = ("forecast", "mean", "spread", "baseline")
    spatial: Switch = "auto"
    elevation: Switch = "auto"
    lead_effects: Switch = "auto"
    hour_effects: Switch = "auto"
    neighbouring_leads: Switch = "auto"
    nearby_stations: bool = False
    power: bool = True
    shrink_predictors: bool = True
    upgrades: tuple[str, ...] = ()
    absent_systems: Switch = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        msgspec.structs.force_setattr(self, "upgrades", upgrade_dates(self.upgrades))
        for name in SWITCHES.keys() - {"harmonics"}:
            if getattr(self, name) not in (True, False, "auto"):
                raise InputError(f'{name} is {getattr(self, name)!r}. Give true, false or "auto"')

    @property
    def pools_leads(self) -> bool:
        return True

    @property
    def can_be_streamed(self) -> bool:
        return self.method == "laplace" and not any(t.may_learn_from_members for t in self.terms)

    @property
    def methods(self) -> Collection[str]:
        """Its many coefficients need their priors."""
        return [name for name, engine in self.engines.items() if engine.is_bayesian]

    def known_upgrades(self, train: EnsembleData) -> tuple[str, ...]:
        return upgrade_dates([*self.upgrades, *declared_upgrades(train)])

    def settled_options(self, train: EnsembleData) -> dict[str, object]:
        settled: dict[str, object] = {
            name: rule.holds(train)
            for name, rule in SWITCHES.items()
            if getattr(self, name) == "auto"
        }
        if self.harmonics == "auto":
            settled["harmonics"] = _HARMONICS if settled["harmonics"] else 0
        settled["upgrades"] = self.known_upgrades(train)
        if not self.predictors:
            stored = train.reading.get("archive_predictors", ())
            settled["predictors"] = tuple(n for n in predictors_of(train) if is_wanted(n, stored))
        return super().settled_options(train) | settled

    def learn(self, train: EnsembleData, scale: float) -> dict[str, Any]:
        allowed = [name for name, rule in SWITCHES.items() if rule.holds(train)]
        return super().learn(train, scale) | {"allowed_options": allowed}

    def covariate_terms(self) -> list[Term]:
        terms = super().covariate_terms()
        if not self.shrink_predictors or any(name.startswith("slope_") for name in self.priors):
            return terms
        by_dates = self.dependence == "dates"
        return [
            ShrunkCovariates(on=t.on, columns=t.extra_columns, by_dates=by_dates) for t in terms
        ]

    def family(self, scale: float) -> CSGFamily:
        return CSGFamily(scale, spread_is_variance=False)

    def own_terms(self, groups: Groups, scale: float) -> list[Term]:
        light_rain = partial(statistics.share_above, threshold=_LIGHT_RAIN * scale)
        spread, vote = (partial(f, _LIGHT_RAIN * scale) for f in (_relative_spread, _rain_vote))
        return [
            Constant("baseline", _positive("a0", 0.05 * scale, 0.7)),
            Statistic("baseline", _positive("a_wet", 0.04 * scale, 0.7), statistics.wet_share),
            Statistic("baseline", _positive("a_rain", 0.04 * scale, 0.7), light_rain),
            GroupMeans("ensemble", _weights(groups)),
            Constant("base_spread", _positive("b0", 0.05 * scale, 0.6)),
            Statistic(
                "ensemble_spread", _positive("b_md", 0.3, 0.5), statistics.fair_mean_difference
            ),
            Constant("spread_by_mean", _positive("b_mu", 0.5, 0.5)),
            Constant("mean_power", _positive("q", 0.6, 0.15, most=2.0)),
            Constant("shift", _positive("delta", 0.06 * scale, 0.7)),
            StatisticFactor("forecast", _slope("cv_forecast"), spread),
            StatisticFactor("spread", _slope("cv_spread"), spread),
            StatisticFactor("spread", _slope("rain_spread"), vote),
            StatisticFactor("shift", _slope("rain_shift"), vote),
            *[Constant("ensemble_power", _positive("p", 0.9, 0.2, most=2.0))] * self.power,
        ]

    def optional_terms(self) -> list[Term]:
        terms: list[Term] = [NeighbouringLeads()] if self.neighbouring_leads else []
        terms += [NearbyStations()] if self.nearby_stations else []
        by_lead = (*_BY_LEAD, *["ensemble_power"] * self.power)
        terms += [LeadTime(on=name) for name in by_lead if self.lead_effects]
        terms += [
            Upgrades(on=name, dates=self.upgrades, sd=sd)
            for name, sd in _BY_CHANGE.items()
            if self.upgrades
        ]
        terms += [AbsentSystems(on=name) for name in _BY_CHANGE if self.absent_systems]
        terms += [HourOfDay(on=name) for name in _BY_HOUR if self.hour_effects]
        if harmonics := _HARMONICS if self.harmonics == "auto" else self.harmonics:
            for name, sd in _SEASONS.items():
                sds = tuple(sd / (n + 1) for n in range(harmonics))
                terms.append(Seasons(on=name, harmonics=len(sds), sd=sds))
        if self.pooling != "regional":
            kind = SpatialField if self.spatial else Stations
            terms += [
                kind(on=n, sd=_STATIONS[n], shape=_SCALE_SHAPE)
                for n in dict.fromkeys(self.station_effects)
            ]
            terms += [Elevation(on="forecast")] if self.spatial and self.elevation else []
        return [*terms, *self.covariate_terms(), *self.terms]
