"""The study of Baran and Nemoda (2016), on any archive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

from bayes_emos.backtest.comparison import Comparison, compare
from bayes_emos.backtest.window_study import WindowStudy, window_study
from bayes_emos.data.dates import Date
from bayes_emos.display import Displayed, Overview
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.arguments import Data, as_data

MODELS = {"CSG EMOS": "csg:crps", "GEV EMOS": "gev:crps", "Gamma BMA": "bma:em"}


@dataclass(frozen=True, repr=False, eq=False)
class PaperStudy(Displayed):
    """What :func:`bayes_emos.paper_study` returns, and :func:`bayes_emos.write_report` takes.

    Attributes
    ----------
    comparison
        The paper's three models, on rolling windows of calendar days.
    windows
        The study that chose their length; None if that was given.

    Examples
    --------
    >>> study = be.paper_study(be.simulate(days=50), window=40, quiet=True)
    >>> list(study.comparison.scores.forecast)
    ['CSG EMOS', 'GEV EMOS', 'Gamma BMA', 'raw', 'climatology']
    """

    comparison: Comparison
    windows: WindowStudy | None

    def _overview(self) -> Overview:
        return self.comparison._overview()


def paper_study(
    data: Data,
    *,
    window: int | None = None,
    lengths: Sequence[int] = range(20, 101, 5),
    test_from: Date | None = None,
    lag: int | None = None,
    thresholds: Sequence[float] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    resume: str | PathLike[str] | None = None,
    quiet: bool = False,
) -> PaperStudy:
    """Repeat the paper's study: CSG EMOS, GEV EMOS and gamma BMA, by its protocol.

    The models are regional, and refitted for each date on a window of calendar days. Each search
    of the GEV starts at the estimate of the day before.

    Parameters
    ----------
    data
        An archive with one lead time.
    window
        The training length in days. By default, as in the paper, the one of ``lengths`` at which
        the CSG has the lowest CRPS on the verification period.
    lengths
        Those to choose from.
    test_from, lag, thresholds, seed, jobs, scheduler, resume, quiet
        As for :func:`compare`.

    Returns
    -------
    PaperStudy

    References
    ----------
    Baran and Nemoda (2016). Censored and shifted gamma distribution based EMOS model for
    probabilistic quantitative precipitation forecasting. Environmetrics 27, 280–292.

    Examples
    --------
    >>> study = be.paper_study(be.simulate(days=50), lengths=[20, 30], quiet=True)
    >>> study.comparison.diebold_mariano(by_case=True).shape
    (20, 5)
    """
    if len((data := as_data(data)).lead_times) > 1:
        raise InputError(
            f"The paper's study is for one lead time, and there are "
            f"{listed([f'{lead:g}' for lead in data.lead_times], 8)} h. Choose one with --leads."
        )
    shared: dict[str, Any] = {"test_from": test_from, "lag": lag, "calendar": True, "seed": seed}
    shared |= {"jobs": jobs, "scheduler": scheduler, "resume": resume, "quiet": quiet}
    windows, notes = None, []
    if window is None:
        windows = window_study(data, {"CSG EMOS": MODELS["CSG EMOS"]}, lengths=lengths, **shared)
        window = int(windows.best["minimum"].iloc[0])
        notes = [
            f"As in the paper, the window of {window} days was chosen on dates that are also "
            "verified, which flatters the CSG a little.",
            *windows.notes,
        ]
    result = compare(
        data, MODELS, window=window, warm_start=["GEV EMOS"], thresholds=thresholds, **shared
    )
    return PaperStudy(replace(result, notes=tuple(dict.fromkeys([*notes, *result.notes]))), windows)
