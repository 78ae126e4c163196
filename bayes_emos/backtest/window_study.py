"""The paper's study of how long the training window should be."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.backtest.comparison import Models, lag_notes, named_models, window_notes
from bayes_emos.backtest.forecasting import Backtest, forecast_rows, run_all
from bayes_emos.backtest.protocol import Protocol, Series, series_of
from bayes_emos.data.dates import Date, timestamp
from bayes_emos.data.windows import Window
from bayes_emos.display import Displayed, Overview
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import InputError, in_callers_terms, require_whole
from bayes_emos.execution.runner import Runner
from bayes_emos.readers.arguments import Data, as_data
from bayes_emos.scoring.cases import Criteria

_ENOUGH_DATES = 30  # to verify on; of a short archive, a quarter of its dates


def elbow(lengths: Floats, scores: Floats) -> int:
    """Where the gain levels off: the point furthest below the line from the first to the best."""
    best = int(scores.argmin())
    chord = np.interp(lengths[: best + 1], lengths[[0, best]], scores[[0, best]])
    gaps = chord - scores[: best + 1]
    return int(gaps.argmax()) if gaps.max() > 0 else best


@dataclass(frozen=True, repr=False, eq=False)
class WindowStudy(Displayed):
    """Scores by the length of the training window, from :func:`bayes_emos.window_study`.

    Attributes
    ----------
    scores
        A row per model and length: ``forecast``, ``window``, ``cases``, ``crps`` and ``mae``.
    notes
        The verification period, and what was left out.

    Examples
    --------
    >>> study = be.window_study(be.simulate(days=60), lengths=[20, 40], quiet=True)
    >>> list(study.best)
    ['forecast', 'score', 'minimum', 'elbow']
    """

    scores: pd.DataFrame
    notes: tuple[str, ...]

    def _overview(self) -> Overview:
        lengths = self.scores["window"]
        title = f"WindowStudy of {lengths.nunique()} lengths, up to {lengths.max()} days"
        return Overview(title, {}, self.best, self.notes)

    @cached_property
    def best(self) -> pd.DataFrame:
        """The length at the ``minimum`` and at the ``elbow``, for each model and score."""
        keys, rows = [key for key in ("lead", "forecast") if key in self.scores], []
        for values, own in self.scores.groupby(keys, sort=False):
            for score in ("crps", "mae"):
                lengths, curve = own["window"].to_numpy(), own[score].to_numpy()
                found = {
                    "minimum": lengths[curve.argmin()],
                    "elbow": lengths[elbow(lengths, curve)],
                }
                rows.append(dict(zip(keys, values, strict=True)) | {"score": score} | found)
        return pd.DataFrame(rows)


def _common_windows(
    series: Series, protocols: Sequence[Protocol], most_dates: int, notes: list[str]
) -> dict[int | None, tuple[Window, ...]]:
    """For each length that the series allows, the windows of the dates that all of them have."""
    plans = {protocol.window: protocol.windows(series) for protocol in protocols}
    dates = np.unique(series.data.dates).size
    needed = max(1, min(_ENOUGH_DATES, dates // 4, len(plans[protocols[0].window])))
    if too_long := [length for length, windows in plans.items() if len(windows) < needed]:
        if len(too_long) == len(plans):
            notes += [
                f"The lead time {lead:g} h has too few dates, and is left out."
                for lead in series.key.values()
            ]
            return {}
        notes.append(
            f"Lengths from {too_long[0]} up leave under {needed} dates to verify, and are left out."
        )
    plans = {length: windows for length, windows in plans.items() if length not in too_long}
    common = min(map(len, plans.values()))
    picked = np.unique(np.linspace(-common, -1, min(common, most_dates)).round().astype(int))
    chosen = {length: tuple(windows[i] for i in picked) for length, windows in plans.items()}
    first, last = series.data[forecast_rows(next(iter(chosen.values())))].period
    share = f"{picked.size:,}" + (
        f" evenly spaced of the {common:,}" if picked.size < common else ""
    )
    notes.append(f"The lengths are compared on {share} dates from {first} to {last}.")
    return chosen


def window_study(
    data: Data,
    models: Models = ("csg:crps",),
    *,
    lengths: Sequence[int] = range(20, 101, 5),
    test_from: Date | None = None,
    lag: int | None = None,
    calendar: bool = False,
    pooling: str | None = None,
    dependence: str | None = None,
    most_dates: int = 500,
    seed: int = 0,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float = Settings.target_accept,
    sampler: str = Settings.sampler,
    jobs: int | None = None,
    scheduler: Any = None,
    resume: str | PathLike[str] | None = None,
    quiet: bool = False,
) -> WindowStudy:
    """Score rolling windows of several lengths on one verification period.

    Parameters
    ----------
    data, models
        As for :func:`compare`. Every model is fitted by lead time.
    lengths
        The lengths in days. Those that leave too little to verify are dropped, with a note.
    most_dates
        A longer verification period is thinned evenly to this many dates.
    test_from, lag, calendar, pooling, dependence
        As for :func:`compare`.
    seed, draws, tune, chains, target_accept, sampler, jobs, scheduler, resume, quiet
        As for :func:`fit`.

    Returns
    -------
    WindowStudy

    Examples
    --------
    >>> study = be.window_study(be.simulate(days=60), lengths=[20, 40], quiet=True)
    >>> study.scores[["window", "cases"]]
       window  cases
    0      20    120
    1      40    120
    """
    require_whole("most_dates", most_dates, 1)
    if not len(lengths):
        raise InputError("Give at least one length, such as 20:100:5.")
    named = named_models(models, pooling, dependence)
    data = as_data(data, [name for model in named.values() for name in model.extra_columns])
    series = series_of(data, named.values(), lag, pool_leads=False)
    sampling = Settings(seed, draws, tune, chains, target_accept, sampler)
    runner = Runner.of(jobs, quiet, scheduler, resume)
    start = None if test_from is None else timestamp(test_from)
    protocols = [Protocol(start, length, calendar) for length in sorted(set(lengths))]
    criteria = Criteria((), len(data.members))
    notes = lag_notes(series, lag)
    rows = []
    for part in series:
        plans = _common_windows(part, protocols, most_dates, notes)
        uniform = np.zeros(len(part.data))
        if not plans:
            continue
        keys = [(name, length) for name in named for length in plans]
        tasks = [
            Backtest(named[n], part.data, uniform, plans[k], sampling, criteria) for n, k in keys
        ]
        results = run_all(tasks, runner, "Windows")
        for name in named:
            own = (r.outcomes for (n, _), r in zip(keys, results, strict=True) if n == name)
            notes += window_notes(name, [outcome for outcomes in own for outcome in outcomes])
        kept = np.all([np.isfinite(result.columns["crps"]) for result in results], axis=0)
        if not kept.any():
            raise InputError("No date could be fitted at every length. Give longer --lengths.")
        obs = part.data.obs[forecast_rows(tasks[0].windows)][kept]
        for (name, length), result in zip(keys, results, strict=True):
            crps, median = (result.columns[column][kept] for column in ("crps", "median"))
            scores = {"cases": obs.size, "crps": crps.mean(), "mae": np.abs(median - obs).mean()}
            rows.append({**part.key, "forecast": name, "window": length, **scores})
    if not rows:
        raise InputError(
            f"The data have {np.unique(series[0].data.dates).size} dates, too few for these "
            "windows. Give shorter --lengths, or an earlier --test-from."
        )
    return WindowStudy(pd.DataFrame(rows), tuple(dict.fromkeys(map(in_callers_terms, notes))))
