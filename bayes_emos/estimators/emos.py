"""What every EMOS shares: it is a family and a list of terms, some of which are options."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, Literal, Self

import msgspec

from bayes_emos.data.ensemble import Derivation, EnsembleData
from bayes_emos.data.groups import Groups
from bayes_emos.data.pools import named_stations
from bayes_emos.data.predictors import matching_predictors, refuse_leaks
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
        names = self.predictors.split(",") if isinstance(self.predictors, str) else self.predictors
        msgspec.structs.force_setattr(self, "predictors", tuple(names))
        terms = self.terms if isinstance(self.terms, list | tuple) else [self.terms]
        msgspec.structs.force_setattr(self, "terms", tuple(map(term_from, terms)))

    @property
    def methods(self) -> Collection[str]:
        """Those whose score the family has."""
        scores = self.family(1.0).scores
        return [name for name, engine in self.engines.items() if engine.score in scores]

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
        """The terms that the options add. Until it is settled, ``"auto"`` counts as on."""
        terms: list[Term] = []
        if harmonics := 1 if self.harmonics == "auto" else self.harmonics:
            terms += [Seasons(on=name, harmonics=harmonics) for name in self.seasonal]
        terms += self.covariate_terms()
        if self.pooling in ("auto", "partial"):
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

    def settled_options(self, train: EnsembleData) -> dict[str, object]:
        """The value of each option that depends on the training cases."""
        settled: dict[str, object] = {}
        if self.pooling in ("auto", "partial"):
            several = self.is_sampled and len(named_stations(train)) > 1
            settled["pooling"] = "partial" if several else "regional"
        if self.harmonics == "auto":
            settled["harmonics"] = int(covers_the_year(train))
        if self.predictors:
            settled["predictors"] = matching_predictors(train, self.predictors)
        return settled

    def adapted(self, train: EnsembleData) -> Self:
        """A term that the cases do not allow is switched off, and its priors go with it."""
        if not (settled := self.settled_options(train)):
            return self
        model = msgspec.structs.replace(self, **settled)
        possible, used = (
            {name for term in own.optional_terms() for name in term.names} for own in (self, model)
        )
        priors = {
            k: p for k, p in self.priors.items() if k.partition("[")[0] not in possible - used
        }
        return msgspec.structs.replace(model, priors=priors)

    def learn(self, train: EnsembleData, scale: float) -> dict[str, Any]:
        matching_predictors(train, self.extra_columns)  # refuses those that the data lack
        refuse_leaks(train, self.extra_columns)
        state: dict[str, Any] = {}
        for term in (*self.own_terms(train.groups, scale), *self.optional_terms()):
            state |= term.learn(train)
        return state

    def design(self, summary: TrainingSummary) -> AdditiveDesign:
        terms = [*self.own_terms(summary.groups, summary.scale), *self.optional_terms()]
        design = AdditiveDesign(self.family(summary.scale), terms, summary, self.priors)
        if not self.is_sampled and (blocks := [v for v in design.coefficients if v.is_penalised]):
            raise InputError(
                f"{blocks[0].name} has a prior whose scale is learnt, which needs a posterior. "
                "Use the method laplace or bayes, or leave the term out."
            )
        return design
