"""What every EMOS shares: it is a family and a list of terms, some of which are options."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal, Self

import msgspec

from bayes_emos.data.ensemble import Derivation, EnsembleData
from bayes_emos.data.groups import Groups
from bayes_emos.data.pools import named_stations
from bayes_emos.design.additive import AdditiveDesign
from bayes_emos.errors import InputError, require_one_of, require_whole
from bayes_emos.estimators.parametric import ParametricModel
from bayes_emos.families.family import Family
from bayes_emos.terms import term_from
from bayes_emos.terms.covariates import Covariates
from bayes_emos.terms.seasons import Seasons, covers_the_year
from bayes_emos.terms.stations import Stations
from bayes_emos.terms.term import Term, TrainingSummary


class EMOS(ParametricModel, frozen=True, kw_only=True):
    """A subclass gives the family and its own terms. :class:`CSG` describes the options."""

    poolings: ClassVar[tuple[str, ...]] = (*ParametricModel.poolings, "partial", "auto")
    seasonal: ClassVar[tuple[str, ...]] = ("mean", "spread")  # the predictors that harmonics act on
    by_station: ClassVar[tuple[str, ...]] = ("forecast", "mean", "spread")  # and stations may

    harmonics: int | Literal["auto"] = 0
    predictors: tuple[str, ...] = ()
    station_effects: tuple[str, ...] = ("forecast",)
    terms: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.harmonics != "auto":
            require_whole("harmonics", self.harmonics, 0)
        for effect in self.station_effects:
            require_one_of("station effect", effect, self.by_station)
        if self.pooling == "partial" and not self.is_sampled:
            raise InputError("Partial pooling needs a posterior. Use the method laplace or bayes")
        if self.terms and self.is_by_station:
            raise InputError("Further terms need one fit to all stations. Use regional pooling")
        terms = self.terms if isinstance(self.terms, list | tuple) else [self.terms]
        msgspec.structs.force_setattr(self, "terms", tuple(map(term_from, terms)))

    @abstractmethod
    def family(self, scale: float) -> Family:
        """The distribution and its link, for data whose typical amount is ``scale``."""

    @abstractmethod
    def own_terms(self, groups: Groups, scale: float) -> list[Term]:
        """The terms that make the model what it is."""

    def covariate_terms(self) -> list[Term]:
        """Those of the option ``predictors``."""
        columns = tuple(dict.fromkeys(self.predictors))
        return [Covariates(on=name, columns=columns) for name in ("mean", "spread") if columns]

    def optional_terms(self) -> list[Term]:
        """The terms that the options add."""
        terms: list[Term] = []
        if self.harmonics not in (0, "auto"):
            terms += [Seasons(on=name, harmonics=int(self.harmonics)) for name in self.seasonal]
        terms += self.covariate_terms()
        if self.pooling == "partial":
            terms += [Stations(on=name) for name in dict.fromkeys(self.station_effects)]
        return [*terms, *self.terms]

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c for term in self.optional_terms() for c in term.extra_columns))

    @property
    def reads_other_places(self) -> bool:
        return any(term.reads_other_places for term in self.optional_terms())

    @property
    def derivations(self) -> tuple[Derivation, ...]:
        return tuple(own for term in self.optional_terms() for own in term.derivations)

    def adapted(self, train: EnsembleData) -> Self:
        settled: dict[str, object] = {}
        if self.pooling in ("auto", "partial"):
            several = self.is_sampled and len(named_stations(train)) > 1
            settled["pooling"] = "partial" if several else "regional"
        if self.harmonics == "auto":
            settled["harmonics"] = int(covers_the_year(train))
        unused = ("tau_", "u_") * (settled.get("pooling") == "regional")
        unused += ("season_",) * (settled.get("harmonics") == 0)
        if unused:
            still_used = tuple(prefix + term.on for prefix in unused for term in self.terms)
            settled["priors"] = {
                key: prior
                for key, prior in self.priors.items()
                if key.startswith(still_used) or not key.startswith(unused)
            }
        return msgspec.structs.replace(self, **settled) if settled else self

    def learn(self, train: EnsembleData, scale: float) -> dict[str, Any]:
        state: dict[str, Any] = {}
        for term in (*self.own_terms(train.groups, scale), *self.optional_terms()):
            state |= term.learn(train)
        return state

    def design(self, summary: TrainingSummary) -> AdditiveDesign:
        terms = [*self.own_terms(summary.groups, summary.scale), *self.optional_terms()]
        design = AdditiveDesign(self.family(summary.scale), terms, summary, self.priors)
        if not self.is_sampled and (
            effects := [v for v in design.coefficients if v.is_random_effect]
        ):
            raise InputError(
                f"{effects[0].name} is a random effect, which needs a posterior. Use the method "
                "bayes, or leave the term out."
            )
        return design
