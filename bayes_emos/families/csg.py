"""Baran and Nemoda's censored shifted gamma EMOS, and the options that go beyond it."""

from typing import ClassVar, Literal, Self

import msgspec
import numpy as np

from bayes_emos.data import covariates
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.statistics import typical_amount
from bayes_emos.errors import InputError, require_whole
from bayes_emos.families.csg_terms import (
    SPREAD_TERMS,
    STATION_EFFECTS,
    VARIANCE_LINKS,
    CSGTerms,
    Options,
)
from bayes_emos.families.design import Design, Setting
from bayes_emos.families.model import Model, require_one_of

_MONTHS_FOR_SEASONS = 12
_CASES_FOR_SEASONS = 300


class CSG(Model, frozen=True, kw_only=True, tag="csg"):
    """``μ = a0 + Σ a_g · (sum of group g)``, a variance link, and a shift ``delta``.

    With its defaults this is exactly the paper's model.

    Parameters
    ----------
    method
        ``"bayes"``, ``"crps"``, ``"ml"`` or ``"gibbs"``.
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
    """

    poolings: ClassVar[tuple[str, ...]] = (*Model.poolings, "partial", "auto")

    variance_link: str = "mean"
    spread_terms: tuple[str, ...] = ()
    power: bool = False
    wet_share: bool = False
    harmonics: int | Literal["auto"] = 0
    predictors: tuple[str, ...] = ()
    shrinkage: float = 0.0
    rounding: float | Literal["auto"] = 0.0
    station_effects: tuple[str, ...] = ("forecast",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("variance_link", self.variance_link, list(VARIANCE_LINKS))
        for term in self.spread_terms:
            require_one_of("spread term", term, list(SPREAD_TERMS))
        for effect in self.station_effects:
            require_one_of("station effect", effect, list(STATION_EFFECTS))
        if self.harmonics != "auto":
            require_whole("harmonics", self.harmonics, 0)
        for name in ("shrinkage",) if self.rounding == "auto" else ("shrinkage", "rounding"):
            if isinstance(value := getattr(self, name), str) or not 0 <= value < np.inf:
                raise InputError(f"{name} is {value!r}. Give a number from 0 up")
        if self.pooling == "partial" and not self.is_sampled:
            raise InputError("Partial pooling needs a posterior. Use the method bayes or gibbs")

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(self.predictors)

    def adapted(self, train: EnsembleData) -> Self:
        settled: dict[str, object] = {}
        if self.pooling in ("auto", "partial"):
            several = self.is_sampled and len(covariates.named_stations(train)) > 1
            settled["pooling"] = "partial" if several else "regional"
        if self.harmonics == "auto":
            whole_year = covariates.months_covered(train) >= _MONTHS_FOR_SEASONS
            settled["harmonics"] = int(whole_year and len(train) >= _CASES_FOR_SEASONS)
        if self.rounding == "auto":
            settled["rounding"] = covariates.gauge_resolution(train.obs)
        unused = ("tau_", "u_") * (settled.get("pooling") == "regional")
        unused += ("season_",) * (settled.get("harmonics") == 0)
        if unused:
            settled["priors"] = {k: v for k, v in self.priors.items() if not k.startswith(unused)}
        return msgspec.structs.replace(self, **settled) if settled else self

    def setting(self, train: EnsembleData) -> Setting:
        plug_ins: dict[str, float] = {}
        for name in self.predictors:
            column = covariates.extra_column(name, train)
            known = column[~np.isnan(column)] if not np.isnan(column).all() else np.zeros(1)
            plug_ins |= {
                f"mean[{name}]": float(known.mean()),
                f"sd[{name}]": float(known.std()) or 1.0,
            }
        stations = covariates.named_stations(train) if self.pooling == "partial" else ()
        return Setting(train.groups, typical_amount(train), plug_ins, stations)

    def design(self, setting: Setting) -> Design:
        options = Options(
            self.variance_link,
            tuple(self.spread_terms),
            self.power,
            self.wet_share,
            int(self.harmonics),
            tuple(dict.fromkeys(self.predictors)),
            self.shrinkage if self.is_sampled else 0.0,
            float(self.rounding) if self.score == "log" else 0.0,
            tuple(dict.fromkeys(self.station_effects)) if setting.stations else (),
        )
        return CSGTerms(options, setting).design()


class CSGPlus(CSG, frozen=True, kw_only=True, tag="csg-plus"):
    """The CSG with the options that forecast best across climates. Each can be overridden."""

    pooling: str = "auto"
    variance_link: str = "power"
    spread_terms: tuple[str, ...] = ("mean-difference",)
    wet_share: bool = True
    harmonics: int | Literal["auto"] = "auto"
    shrinkage: float = 4.0
    rounding: float | Literal["auto"] = "auto"
    station_effects: tuple[str, ...] = ("forecast", "mean")
