"""A weighted mixture of other models."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar

import msgspec
import numpy as np

from bayes_emos.arrays import rows_by_label
from bayes_emos.data.ensemble import Derivation, EnsembleData
from bayes_emos.design.objective import Start
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import InputError, require_whole
from bayes_emos.estimators.by_lead import ByLead
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.model import Model
from bayes_emos.estimators.plan import Combination, Plan
from bayes_emos.estimators.record import Record
from bayes_emos.estimators.stack_fit import StackFit
from bayes_emos.estimators.stack_weights import crps_forms, stack_weights
from bayes_emos.scoring.significance import date_codes

_FOLD_DRAWS = 25


class Stack(Model, frozen=True, kw_only=True, tag="stack"):
    """Mixes forecasts with the weights that minimise the CRPS on held-out blocks of dates.

    Parameters
    ----------
    components
        Two or more models of any families: names, model files or model objects.
    folds
        The number of blocks.
    groups, pooling, dependence
        If given, they are passed on to each component that can take them.
    method, priors, clusters
        Every model has these. Leave them out here, and give them to the components.

    Examples
    --------
    >>> fit = be.fit(be.simulate(days=60), be.Stack(components=["csg:crps", "gev:crps"]))
    >>> [label for label in fit.parameters if label.startswith("weight")]
    ['weight[csg:crps]', 'weight[gev:crps]']
    """

    description: ClassVar[str] = "A mixture of models, weighted by cross-validation"
    poolings: ClassVar[tuple[str, ...]] = (*Model.poolings, "partial", "auto")
    fit_class: ClassVar[type[Fit]] = StackFit

    pooling: str = "auto"
    components: tuple[Any, ...] = ("csg-plus", "gev:crps", "bma:em")
    folds: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("folds", self.folds, 2)
        if isinstance(self.components, str) or len(self.components) < 2:
            raise InputError('A stack needs two or more components, such as ["csg", "gev:crps"]')
        if self.priors:
            raise InputError("A stack has no priors of its own. Give them to its components")

    @property
    def methods(self) -> Collection[str]:
        return ("bayes",)

    @property
    def name(self) -> str:
        return "stack"

    @property
    def is_sampled(self) -> bool:
        return True

    @property
    def pools_leads(self) -> bool:
        """If a component does, the weights are shared and the others are fitted by lead time."""
        return any(model.pools_leads for model in self.components)

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(name for model in self.components for name in model.extra_columns)

    @property
    def can_allow_for_dependence(self) -> bool:
        return True

    @property
    def reads_other_places(self) -> bool:
        return any(model.reads_other_places for model in self.components)

    @property
    def derivations(self) -> tuple[Derivation, ...]:
        return tuple(own for model in self.components for own in model.derivations)

    def _named_components(self) -> dict[str, Model]:
        named: dict[str, Model] = {}
        for i, component in enumerate(self.components, 1):
            passed = {"groups": self.groups} if self.groups else {}
            if self.pooling != "auto" and component.can_pool(self.pooling):
                passed["pooling"] = self.pooling
            if self.dependence != "none" and component.can_allow_for_dependence:
                passed["dependence"] = self.dependence
            name = f"{component.name} ({i})" if component.name in named else component.name
            named[name] = msgspec.structs.replace(component, **passed)
        return named

    def plan(
        self, train: EnsembleData, settings: Settings, warm_start: Start | None = None
    ) -> Plan:
        data = self.grouped(train)
        components = {
            name: ByLead(model) if self.pools_leads and not model.pools_leads else model
            for name, model in self._named_components().items()
        }
        days = date_codes(data.dates, len(data))
        enough = days.max() + 1 >= 2 * self.folds
        held_out = rows_by_label(days * self.folds // (days.max() + 1)) if enough else {}
        plans: dict[Any, Plan] = {name: c.plan(data, settings) for name, c in components.items()}
        # A fold only has to rank the components, for which one short chain is enough.
        short = replace(settings, chains=1, draws=200, tune=200)
        for fold, rows in held_out.items():
            rest = data[np.delete(np.arange(len(data)), rows)]
            plans |= {(name, fold): c.plan(rest, short) for name, c in components.items()}

        def combine(fits: dict[Any, Fit]) -> Fit:
            forms = np.zeros((len(data), len(components), len(components)))
            for fold, rows in held_out.items():
                forecasts = [
                    fits[n, fold].distribution_of(data[rows], _FOLD_DRAWS) for n in components
                ]
                forms[rows] = crps_forms(forecasts, data.obs[rows])
            too_few = "There are too few dates to hold any out, so the weights are equal."
            record = Record.of(data, settings.seed, [] if enough else [too_few])
            parts = {name: fits[name] for name in components}
            return StackFit(self, record, data, parts, stack_weights(forms, days, settings.seed))

        return Combination(plans, combine)
