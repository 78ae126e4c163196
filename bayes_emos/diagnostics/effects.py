"""What a model has learnt, as its forecasts for made-up cases that differ in one thing.

A term may act on several parts of the link at once, so its coefficients say little one by one. The
expected amount sums them up.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.systems import label_of, system_of, systems_of
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.errors import InputError
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.parametric_fit import ParametricFit
from bayes_emos.terms.changes import Upgrades
from bayes_emos.terms.ensemble import GroupSums
from bayes_emos.terms.hour_of_day import HourOfDay
from bayes_emos.terms.lead_time import LeadTime
from bayes_emos.terms.seasons import Seasons
from bayes_emos.terms.smooth import Smooth
from bayes_emos.terms.stations import Stations
from bayes_emos.terms.term import Term

_MOST_DRAWS = 400
_MEMBER_SHAPE = 2.0  # of the gamma distribution that the made-up members follow
_FAR_AHEAD = np.datetime64("2201-01-01", "s")  # after any upgrade
_MONTHS = tuple(pd.date_range("2001", periods=12, freq="MS").month_name())


class Effect(NamedTuple):
    """The expected amount in mm, with a row for each draw and a column for each value of ``x``.

    ``labels`` name those values in words.
    """

    name: str
    axis: str
    x: Floats
    labels: list[str]
    amounts: Floats


@dataclass(frozen=True, eq=False)
class Effects:
    """Those of one set of coefficients. ``part`` is its name, if it is part of a larger fit."""

    fit: ParametricFit
    part: str = ""

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """Of a blend, those of all its systems; of any other fit with parts, those of the first."""
        names = []
        while fit.parts:
            name, fit = next(own for own in fit.parts.items() if fit.main in (fit, own[1]))
            names.append(name)
        if not isinstance(fit, ParametricFit):
            raise InputError(f"{fit.model.name} has no coefficients to show. Use csg-joint.")
        return cls(fit, "/".join(names))

    @cached_property
    def draws(self) -> Floats:
        """Some of the fit's."""
        return self.fit.draws[:: -(-len(self.fit.draws) // _MOST_DRAWS)]

    @property
    def usual(self) -> float:
        """The ensemble mean of the made-up cases: about the mean wet observation."""
        return float(f"{self.fit.record.scale:.2g}")

    def terms(self, kind: type[Term]) -> list:
        """Those of one kind."""
        blocks = getattr(self.fit.design, "blocks", ())
        return [block.term for block in blocks if isinstance(block.term, kind)]

    def values_of(self, name: str) -> pd.DataFrame | None:
        """The draws of a vector of coefficients, with a column for each."""
        coefficients = self.fit.design.coefficients
        if name not in coefficients.variables:
            return None
        columns = list(coefficients.variables[name].labels)
        return pd.DataFrame(self.draws[:, coefficients.slices[name]], columns=columns)

    def _cases(self, means: Floats, **labels: object) -> EnsembleData:
        """Each group's members have the usual spread about the mean."""
        groups = self.fit.record.groups
        shapes = (gammaincinv(_MEMBER_SHAPE, (np.arange(len(g)) + 0.5) / len(g)) for g in groups)
        pattern = np.concatenate([own / own.mean() for own in shapes])
        members = [name for group in groups for name in group]
        blank = EnsembleData.from_arrays(
            np.zeros((means.size, len(members))), members=members, groups=groups
        )
        return replace(blank, forecasts=np.outer(means, pattern), **labels)  # type: ignore[arg-type]

    def _forecast(self, cases: EnsembleData) -> Distribution:
        """Under each draw. Cases that name no station are at an average one."""
        draws = self.draws.copy()
        if not cases.stations.any():
            draws[:, self.fit.design.coefficients.shared :] = 0.0
        return self.fit.design.distribution(cases, draws)

    def _amounts(self, count: int, **labels: object) -> Floats:
        """The draws of the expected amount, for cases with the usual ensemble and these labels."""
        return self._forecast(self._cases(np.full(count, self.usual), **labels)).mean()

    def _effect(
        self, name: str, axis: str, x: Floats, words: list[str], **labels: object
    ) -> Effect:
        return Effect(name, axis, np.asarray(x, float), words, self._amounts(len(x), **labels))

    def by_ensemble_mean(self, means: Floats) -> tuple[Floats, Floats]:
        """The expected amount under each draw; and the 10%, 50% and 90% quantiles at their mean."""
        cases = self._cases(means)
        centre = self.draws.mean(axis=0)
        centre[self.fit.design.coefficients.shared :] = 0.0
        levels = np.outer([0.1, 0.5, 0.9], np.ones(means.size))
        return self._forecast(cases).mean(), self.fit.design.distribution(cases, centre).quantile(
            levels
        )

    @property
    def high(self) -> float:
        """An ensemble mean that was rare in training."""
        return float(f"{self.fit.record.high_forecast or 5 * self.usual:.2g}")

    def curves(self) -> list[Effect]:
        """By season, lead time and hour, along each smooth, and from one upgrade to the next."""
        state, found = self.fit.training_summary.state, []
        if self.terms(Seasons):
            days = np.arange(0, 366, 5)
            months = [_MONTHS[min(day * 12 // 365, 11)] for day in days.tolist()]
            dates = _FAR_AHEAD + days.astype("timedelta64[D]")
            words = [f"in {month}" for month in months]
            found.append(self._effect("season", "Month", 1 + days * 12 / 365, words, dates=dates))
        if self.terms(LeadTime):
            leads = np.array(self.fit.record.leads)
            words = [f"at {lead:g} h" for lead in leads]
            found.append(
                self._effect("lead time", "Lead time (h)", leads, words, extras={"lead": leads})
            )
        if self.terms(HourOfDay):
            hours = np.array(state["hours"], float)
            dates = _FAR_AHEAD + (3600 * hours).astype("timedelta64[s]")
            words = [f"up to {hour:02.0f}:00" for hour in hours]
            found.append(
                self._effect(
                    "hour of the day", "End of the period (UTC)", hours, words, dates=dates
                )
            )
        for column, term in {own.column: own for own in self.terms(Smooth)}.items():
            quantiles = state[term.names[0]]["quantiles"]
            x = np.interp(np.linspace(0, 1, 41), np.linspace(0, 1, len(quantiles)), quantiles)
            words = [f"at {own:.3g}" for own in x]
            found.append(self._effect(column, column, x, words, extras={column: x}))
        return found

    def upgrades(self) -> dict[str, Floats]:
        """For each upgrade, the draws of the factor on the expected amount."""
        found = {}
        for date in next((term.dates for term in self.terms(Upgrades)), ()):
            dates = np.datetime64(date, "s") + np.array([-2, 2], "timedelta64[D]")
            before, after = self._amounts(2, dates=dates).T
            found[date] = after / before
        return found

    def stations(self) -> pd.DataFrame | None:
        """The draws of each station's expected amount, over that of an average station."""
        if not self.terms(Stations):
            return None
        names = np.array(self.fit.training_summary.state["stations"], object)
        own = self._amounts(names.size, stations=names)
        return pd.DataFrame(own / self._amounts(1), columns=names)

    def weights(self) -> pd.DataFrame | None:
        """The draws of each system's share of the members' weight; of one system, each group's."""
        groups = self.fit.record.groups
        known = (own for name in ("w", "a", "alpha") if (own := self.values_of(name)) is not None)
        if len(groups) < 2 or (table := next(known, None)) is None:
            return None
        if self.terms(GroupSums):  # their weights are for each member
            table *= [len(group) for group in groups]
        if len(systems_of(self.fit.record.members)) > 1:
            table = (
                table.T.groupby([label_of([system_of(g[0])]) for g in groups], sort=False).sum().T
            )
        return table.div(table.sum(axis=1), axis=0)

    def predictors(self) -> pd.DataFrame | None:
        """The draws of each predictor's factor on the expected amount, for one standard deviation.

        The most important comes first.
        """
        if (slopes := self.values_of("slope_mean")) is None:
            return None
        state, names = self.fit.training_summary.state, list(slopes)
        steps = np.eye(len(names), len(names) + 1)
        extras = {
            n: state[f"mean[{n}]"] + state[f"sd[{n}]"] * own
            for n, own in zip(names, steps, strict=True)
        }
        amounts = self._amounts(len(names) + 1, extras=extras)
        factors = pd.DataFrame(amounts[:, :-1] / amounts[:, -1:], columns=names)
        return factors[np.log(factors).mean().abs().sort_values(ascending=False).index]
