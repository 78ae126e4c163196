"""Additive terms from the other rows of a forecast's run."""

import math
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Mask
from bayes_emos.data.ensemble import Derivation, EnsembleData
from bayes_emos.data.runs import nearby_stations, neighbouring_leads, root_mean
from bayes_emos.terms.priors import LogNormal
from bayes_emos.terms.term import Basis, Gap, Term, TrainingSummary
from bayes_emos.terms.variable import Variable

_SIDES = ("earlier", "later")
_USUAL_WEIGHT = 0.08


def _weights(name: str, labels: tuple[str, ...]) -> Variable:
    prior = LogNormal(math.log(_USUAL_WEIGHT), 1.0)
    return Variable(f"a_{name}", prior, _USUAL_WEIGHT, dim=name, labels=labels)


def _gap(what: str) -> Gap:
    return Gap(
        f"Cases that lack {what}, which makes their forecast less accurate",
        "Give whole runs, with the lead times of training, for the best forecast.",
    )


def _or_own(amounts: Floats, data: EnsembleData) -> Basis:
    return Basis(np.where(np.isnan(amounts), root_mean(data.forecasts), amounts))


class NeighbouringLeads(Term, frozen=True, kw_only=True, tag="neighbouring-leads"):
    """The run's rain one lead time earlier and one later, since rain often comes early or late.

    Where a neighbour is absent, or is not the one of training, the case's own amount stands in.
    """

    is_factor: ClassVar[bool] = False
    derivations: ClassVar[tuple[Derivation, ...]] = (neighbouring_leads,)

    on: str = "ensemble"

    @property
    def names(self) -> tuple[str, ...]:
        return ("a_neighbour",)

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        columns, leads = train.derived(neighbouring_leads), list(train.lead_times)
        usual = {}
        for side in _SIDES:
            by_lead = pd.Series(columns[f"{side}_lead"]).groupby(train.leads)
            # JSON has no NaN, so a lead time without such a neighbour names itself.
            usual[side] = [float([*own.mode(), lead][0]) for lead, own in by_lead]
        return {"neighbours": {"lead": leads, **usual}}

    def variable(self, summary: TrainingSummary) -> Variable:
        return _weights("neighbour", _SIDES)

    def _amounts(self, data: EnsembleData, summary: TrainingSummary) -> tuple[Floats, Mask]:
        """A row for each side, with NaN where absent; and where training had that neighbour."""
        columns, usual = data.derived(neighbouring_leads), summary.state["neighbours"]
        place = pd.Index(usual["lead"], dtype=float).get_indexer(data.leads)
        wanted = np.array([np.r_[usual[side], np.nan][place] for side in _SIDES])
        leads, amounts = (
            np.array([columns[f"{s}_{n}"] for s in _SIDES]) for n in ("lead", "amount")
        )
        return np.where(leads == wanted, amounts, np.nan), np.abs(wanted - data.leads) > 0

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return _or_own(self._amounts(data, summary)[0], data)

    def gaps(self, data: EnsembleData, summary: TrainingSummary) -> dict[Gap, int]:
        amounts, is_expected = self._amounts(data, summary)
        lacking = (np.isnan(amounts) & is_expected).any(axis=0)
        lacking |= np.isnan(data.leads) & bool(summary.state["neighbours"]["lead"])
        return {
            _gap("the neighbouring lead times of their run"): int(
                (lacking & data.has_forecast).sum()
            )
        }


class NearbyStations(Term, frozen=True, kw_only=True, tag="nearby-stations"):
    """The run's rain at the nearest places and over all others, since rain is often misplaced.

    Where there are none, the case's own amount stands in.
    """

    is_factor: ClassVar[bool] = False
    derivations: ClassVar[tuple[Derivation, ...]] = (nearby_stations,)
    reads_other_places: ClassVar[bool] = True

    on: str = "ensemble"

    def variable(self, summary: TrainingSummary) -> Variable:
        return _weights("nearby", ("nearest", "area"))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return _or_own(np.array(list(data.derived(nearby_stations).values())), data)

    def gaps(self, data: EnsembleData, summary: TrainingSummary) -> dict[Gap, int]:
        alone = np.isnan(data.derived(nearby_stations)["area_amount"]) & data.has_forecast
        return {_gap("other stations on their date"): int(alone.sum())}
