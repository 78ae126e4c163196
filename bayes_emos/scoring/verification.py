"""Several forecasts on the same cases, and the tables that compare them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_emos.arrays import Floats, Rows, rows_by_label
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.display import Displayed, Overview
from bayes_emos.distributions.raw import RawEnsemble
from bayes_emos.errors import InputError
from bayes_emos.forecasts.table import exceedance_column
from bayes_emos.scoring.calibration import (
    brier_decomposition,
    correlation_within_dates,
    isotonic_reliability,
    ks_test,
)
from bayes_emos.scoring.cases import TAIL_LEVELS, Criteria, score_cases
from bayes_emos.scoring.decisions import roc_area
from bayes_emos.scoring.scores import AnyForecast, paired, skill
from bayes_emos.scoring.significance import bootstrap_interval, date_codes, diebold_mariano

type Table = Callable[["Verification"], Iterator[dict[str, Any]]]

CLIMATOLOGY = "climatology"

MEMBERS_WITHOUT_AN_ENSEMBLE = 19  # their range is the 90% interval


def _inside(pit: Floats, level: float) -> Floats:
    return (np.abs(pit - 0.5) <= level / 2) + 0 * pit


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Displayed):
    """Scores of several forecasts on the same cases, from :func:`verify`.

    With several lead times each table has a column ``lead``, and a block of rows for each.
    Confidence intervals are 95%, from a bootstrap over blocks of dates.

    Attributes
    ----------
    labels
        A row per case: ``date``, ``station``, ``obs``, and ``lead`` where it is known.
    columns
        For each forecast by name, its values per case by name.
    criteria
        The ``thresholds``, and the nominal ``level`` of the central interval.
    reference
        The forecast that skill is measured against. One named ``climatology`` is a second.
    seed
        Of the bootstrap and of the subsamples in ``ks_tests``.
    lead_hours
        How far the forecasts look ahead at least, where the labels do not say.

    Examples
    --------
    >>> result = be.scoring.verify([0, 4], {"raw": [[0, 2], [3, 5]]})
    >>> result.scores[["forecast", "cases", "crps"]]
      forecast  cases  crps
    0      raw      2   0.5
    """

    labels: pd.DataFrame
    columns: dict[str, dict[str, Floats]]
    criteria: Criteria
    reference: str
    seed: int
    lead_hours: float = field(default=0.0, kw_only=True)

    def _overview(self) -> Overview:
        return overview_of(self)

    @property
    def obs(self) -> Floats:
        """The observations."""
        return self.labels["obs"].to_numpy()

    @cached_property
    def _dates(self) -> Any:
        """A number for each case's date; None if no case has one."""
        dates = self.labels["date"]
        return date_codes(dates.where(dates != ""), len(dates)) if (dates != "").any() else None

    @cached_property
    def horizon(self) -> int:
        """How many dates fall within one lead time, so that their errors overlap."""
        if self._dates is None:
            return 1
        lead = np.nanmax([self.lead_hours, *self.labels.get("lead", pd.Series()).unique()])
        dates = np.unique(np.array(self.labels["date"].unique(), "datetime64[s]"))
        hours = dates[~np.isnat(dates)].astype(float) / 3600
        within = np.arange(1, hours.size + 1) - np.searchsorted(hours, hours - lead, "right")
        return max(1, int(np.median(within)))

    @property
    def models(self) -> list[str]:
        """The forecasts that are no reference."""
        return [name for name in self.columns if name not in (self.reference, CLIMATOLOGY)]

    @property
    def has_distributions(self) -> bool:
        """Whether all forecasts have a CRPS and a PIT. A table of a few chances has neither."""
        return not any(np.isnan(own["crps"]).all() for own in self.columns.values())

    def _subset(self, rows: Rows, *, pooled: bool = False) -> "Verification":
        columns = {n: {key: v[rows] for key, v in own.items()} for n, own in self.columns.items()}
        labels, hours = self.labels.iloc[rows], self.lead_hours
        if pooled and "lead" in labels:
            labels, hours = labels.drop(columns="lead"), np.nanmax([hours, labels["lead"].max()])
        return Verification(
            labels, columns, self.criteria, self.reference, self.seed, lead_hours=hours
        )

    @cached_property
    def overall(self) -> "Verification":
        """The verification of all lead times together."""
        return self._subset(slice(None), pooled=True) if self.by_lead else self

    @cached_property
    def by_lead(self) -> "dict[float, Verification]":
        """A verification for each lead time; empty unless there are several."""
        leads = rows_by_label(self.labels["lead"].to_numpy()) if "lead" in self.labels else {}
        return {lead: self._subset(rows) for lead, rows in leads.items() if len(leads) > 1}

    def _table(self, rows: Table) -> pd.DataFrame:
        parts = [({"lead": lead}, part) for lead, part in self.by_lead.items()] or [({}, self)]
        return pd.DataFrame([key | row for key, part in parts for row in rows(part)])

    def _with_interval(self, name: str, values: Floats, reference: Floats | None = None) -> dict:
        if np.isnan(values).all():
            return dict.fromkeys((name, f"{name}_low", f"{name}_high"), np.nan)
        value = values.mean() if reference is None else skill(values, reference)
        low, high = bootstrap_interval(
            values, reference, dates=self._dates, seed=self.seed, horizon=self.horizon
        )
        return {name: value, f"{name}_low": low, f"{name}_high": high}

    def skill_of(self, name: str, reference: str | None = None) -> tuple[float, ...]:
        """Give a forecast's CRPS skill over all the cases, with its confidence interval.

        Parameters
        ----------
        name
            The forecast.
        reference
            The one that it is measured against. By default the attribute ``reference``.

        Returns
        -------
        tuple of float
            The skill, and the lower and upper ends of its 95% interval.

        Examples
        --------
        >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
        >>> skill, low, high = result.skill_of("csg:crps", "climatology")
        >>> print(0 < low < skill < high)
        True
        """
        scores = self.columns[name]["crps"], self.columns[reference or self.reference]["crps"]
        return tuple(self._with_interval("crpss", *scores).values())

    def p_value(self, first: str, second: str) -> float:
        """Test two forecasts for equal CRPS over all the cases, by the Diebold-Mariano test.

        Parameters
        ----------
        first, second
            Their names.

        Returns
        -------
        float
            The two-sided p-value.

        Examples
        --------
        >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
        >>> result.p_value("csg:crps", "climatology") < 0.05
        True
        """
        scores = self.columns[first]["crps"], self.columns[second]["crps"]
        return diebold_mariano(*scores, dates=self._dates, horizon=self.horizon).p_value

    def _error(self, name: str) -> Floats:
        return np.abs(self.columns[name]["median"] - self.obs)

    def _brier(self, name: str, threshold: float) -> Floats:
        return (self.columns[name][exceedance_column(threshold)] - (self.obs > threshold)) ** 2

    def _means(self, name: str) -> dict[str, Any]:
        own, obs = self.columns[name], self.obs
        return {
            "forecast": name,
            "cases": obs.size,
            "crps": own["crps"].mean(),
            "crpss": skill(own["crps"], self.columns[self.reference]["crps"]),
            "mae": self._error(name).mean(),
            "coverage": np.mean(((own["lower"] <= obs) & (obs <= own["upper"])) + 0 * own["lower"]),
            "width": np.mean(own["upper"] - own["lower"]),
            "pit_coverage": _inside(own["pit"], self.criteria.level).mean(),
            "log_score": own["log_score"].mean(),
            "infinite_log_scores": np.isinf(own["log_score"]).sum(),
            "quantile_score_90": own["quantile_score_90"].mean(),
        }

    def _tails(self, name: str) -> dict[str, Any]:
        """Where rain itself is less likely than a quantile's tail, less is expected beyond it."""
        own = self.columns[name]
        found: dict[str, Any] = {"twcrps": own["twcrps"].mean()}
        for column, level in TAIL_LEVELS.items():
            expected = np.minimum(1 - level, 1 - own["p_dry"]).sum()
            count = own[column].sum()
            found |= {
                column: count if np.isnan(count) else int(count),
                f"{column}_expected": expected,
            }
        return found

    def _against_climatology(self, name: str) -> dict[str, Any]:
        if CLIMATOLOGY not in self.columns:
            return {}
        scores = self.columns[name]["crps"], self.columns[CLIMATOLOGY]["crps"]
        return self._with_interval("crpss_climatology", *scores)

    @cached_property
    def cases(self) -> pd.DataFrame:
        """A row per forecast and case."""
        keys = self.labels.drop(columns="obs")
        blocks = (keys.assign(forecast=n, obs=self.obs, **own) for n, own in self.columns.items())
        return pd.concat(blocks, ignore_index=True)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row per forecast. ``coverage`` and ``width`` are of the interval at the nominal level.

        The mass at 0 lifts ``coverage`` above that level even for a perfect forecast, so judge
        by ``pit_coverage``, or by ``pit_coverage_90`` for the 90% interval.
        """

        def rows(part: Verification) -> Iterator[dict[str, Any]]:
            for name, own in part.columns.items():
                yield (
                    part._means(name)
                    | part._with_interval("crps", own["crps"])
                    | part._with_interval(
                        "crpss", own["crps"], part.columns[part.reference]["crps"]
                    )
                    | part._with_interval("mae", part._error(name))
                    | part._with_interval("pit_coverage_90", _inside(own["pit"], 0.9))
                    | part._against_climatology(name)
                    | part._tails(name)
                )

        return self._table(rows)

    @cached_property
    def brier(self) -> pd.DataFrame:
        """The Brier score, its parts, its skill ``bss`` and the ``roc_area``, by threshold."""

        def rows(part: Verification) -> Iterator[dict[str, Any]]:
            for name, own in part.columns.items():
                for t in part.criteria.thresholds:
                    yield (
                        {"forecast": name, "threshold": t, "events": (part.obs > t).sum()}
                        | asdict(
                            brier_decomposition(part.obs, own[exceedance_column(t)], threshold=t)
                        )
                        | part._with_interval(
                            "bss", part._brier(name, t), part._brier(part.reference, t)
                        )
                        | {"roc_area": roc_area(part.obs > t, own[exceedance_column(t)])}
                    )

        return self._table(rows)

    def diebold_mariano(self, *, by_case: bool = False) -> pd.DataFrame:
        """Test every pair of forecasts, by the CRPS and by the median's absolute error.

        Parameters
        ----------
        by_case
            Take the cases as independent, as the paper does. By default the unit is the date.

        Returns
        -------
        pandas.DataFrame
            A row for each cell of the paper's matrix, whose ``score`` is the CRPS above the
            diagonal and the absolute error below it. A negative statistic favours ``forecast``.

        Examples
        --------
        >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
        >>> list(result.diebold_mariano())
        ['forecast', 'against', 'score', 'statistic', 'p_value']
        """

        def rows(part: Verification) -> Iterator[dict[str, Any]]:
            how = {"dates": None} if by_case else {"dates": part._dates, "horizon": part.horizon}
            for first, second in combinations(part.columns, 2):
                crps = part.columns[first]["crps"], part.columns[second]["crps"]
                test = diebold_mariano(*crps, **how)
                yield {"forecast": first, "against": second, "score": "crps"} | asdict(test)
                test = diebold_mariano(part._error(second), part._error(first), **how)
                yield {"forecast": second, "against": first, "score": "mae"} | asdict(test)

        return self._table(rows)

    @cached_property
    def ks_tests(self) -> pd.DataFrame:
        """The test of the PIT's uniformity, with a row per forecast."""

        def rows(part: Verification) -> Iterator[dict[str, Any]]:
            for name, own in part.columns.items():
                yield {"forecast": name} | asdict(ks_test(own["pit"], seed=part.seed))

        return self._table(rows)

    def by(self, key: str) -> pd.DataFrame:
        """Break the mean scores down.

        Parameters
        ----------
        key
            ``"station"``, ``"month"`` (1 to 12) or ``"lead"``.

        Returns
        -------
        pandas.DataFrame
            A row for each of those and each forecast.

        Examples
        --------
        >>> result = be.compare(be.simulate(days=90), ["csg:crps"], quiet=True)
        >>> result.by("station").pivot(index="station", columns="forecast", values="crps").shape
        (6, 3)
        """
        if key not in ("station", "month", "lead"):
            raise InputError(
                f"Scores cannot be broken down by {key!r}. Use station, month or lead."
            )
        source = "date" if key == "month" else key
        if source not in self.labels or (key == "month" and self._dates is None):
            raise InputError(
                f"The cases have no {source}. Add it to break the scores down by {key}."
            )

        def rows(part: Verification) -> Iterator[dict[str, Any]]:
            labels = part.labels[source]
            if key == "month":
                part, labels = part._subset((labels != "").to_numpy()), labels[labels != ""]
                labels = labels.str[5:7].astype(int)
            for label, own in rows_by_label(labels.to_numpy()).items():
                yield from (
                    {key: label} | row for row in map(part._subset(own)._means, part.columns)
                )

        return self._table(rows)


def overview_of(result: Verification, remarks: Sequence[str] = ()) -> Overview:
    """The main scores over all cases."""
    names, cases = ", ".join(result.columns), len(result.labels)
    means = pd.DataFrame(map(result._means, result.columns))
    table = means[["forecast", "crps", "crpss", "mae", "pit_coverage", "width"]]
    return Overview(f"{type(result).__name__} of {names} on {cases:,} cases", {}, table, remarks)


def isotonic_curve(
    result: Verification, name: str, threshold: float, *, band: bool
) -> pd.DataFrame:
    """A forecast's reliability curve. Its band allows for the cases of a date being alike."""
    own, dates = result.columns[name], result._dates
    # A forecast without a PIT shares its weather with one that has.
    pit = result.columns[name if result.has_distributions else result.reference]["pit"]
    return isotonic_reliability(
        result.obs,
        own[exceedance_column(threshold)],
        threshold=threshold,
        level=0.9 if band else None,
        dates=dates,
        correlation=0.0 if dates is None else correlation_within_dates(pit, dates),
        seed=result.seed,
    )


def on_common_cases(
    labels: pd.DataFrame, columns: dict[str, dict[str, Floats]]
) -> tuple[pd.DataFrame, dict[str, dict[str, Floats]]]:
    """Keep the cases that every forecast has a score for."""
    kept = np.all([np.isfinite(own["crps"]) for own in columns.values()], axis=0)
    if not kept.any():
        raise InputError("No case has an observation and all the forecasts. Check the input.")
    common = {name: {key: v[kept] for key, v in own.items()} for name, own in columns.items()}
    return labels[kept].reset_index(drop=True), common


def verify(
    obs: ArrayLike,
    forecasts: Mapping[str, AnyForecast],
    *,
    dates: ArrayLike | None = None,
    stations: ArrayLike | None = None,
    leads: ArrayLike | None = None,
    thresholds: Sequence[float] | None = None,
    reference: str | None = None,
    seed: int = 0,
) -> Verification:
    """Score several forecasts on the cases that all of them have.

    Parameters
    ----------
    obs
        The observations in mm.
    forecasts
        By name: a ``Forecast``, or an array of shape ``(cases, members)``.
    dates, stations, leads
        A value per case. Without dates, intervals and tests take the cases as independent.
    thresholds
        Of the Brier scores. By default 0 and four percentiles of the wet observations.
    reference
        The name that skill is measured against. By default the first array of members, whose size
        also sets the nominal level; with none, the first forecast and 90%.
    seed
        Of the PIT's ties and the bootstrap.

    Returns
    -------
    Verification

    Examples
    --------
    >>> train, test = be.simulate().split("2021-01-01")
    >>> forecasts = {"csg": be.fit(train, "csg:crps").predict(test), "raw": test.forecasts}
    >>> result = be.scoring.verify(test.obs, forecasts, dates=test.dates)
    >>> result.reference, result.models
    ('raw', ['csg'])
    """
    if not forecasts or (reference is not None and reference not in forecasts):
        raise InputError("Give at least one forecast, and one of their names as the reference.")
    made = {name: paired(obs, forecast)[1] for name, forecast in forecasts.items()}
    raw = {
        name: own.members.shape[1]
        for name, forecast in made.items()
        if isinstance(own := forecast.distribution, RawEnsemble)
    }
    data = EnsembleData.from_arrays(
        np.zeros((np.size(obs), 1)), obs, dates=dates, stations=stations, leads=leads
    )
    criteria = Criteria.of(
        data.obs, thresholds, next(iter(raw.values()), MEMBERS_WITHOUT_AN_ENSEMBLE)
    )
    uniform = np.random.default_rng(seed).random(len(data))
    columns = {name: score_cases(data.obs, f, criteria, uniform) for name, f in made.items()}
    common = on_common_cases(data.labels().assign(obs=data.obs), columns)
    return Verification(*common, criteria, reference or next(iter(raw or made)), seed)
