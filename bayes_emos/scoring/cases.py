"""What is kept of a forecast for each case. Every table and figure is made from that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.errors import InputError
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.forecasts.table import exceedance_column
from bayes_emos.forecasts.thresholds import percentile_of
from bayes_emos.scoring.calibration import pit_between
from bayes_emos.scoring.scores import quantile_score

TAIL_LEVELS = {"beyond_99": 0.99, "beyond_99.9": 0.999}  # by the name of the column

_WET_PERCENTILES = (45, 75, 85, 90)


def default_thresholds(obs: Floats) -> tuple[float, ...]:
    """0, and four percentiles of the wet observations: in whole mm, or tenths below 1 mm."""
    wet = obs[obs > 0]
    amounts = np.percentile(wet, _WET_PERCENTILES).tolist() if wet.size else []
    return tuple(sorted({0.0, *(round(a, 0 if a >= 1 else 1) for a in amounts)}))


@dataclass(frozen=True)
class Criteria:
    """The thresholds of the Brier scores, and the size of the raw ensemble."""

    thresholds: tuple[float, ...]
    members: int

    @classmethod
    def of(cls, obs: Floats, thresholds: Sequence[float] | None, members: int) -> "Criteria":
        """Check the user's thresholds, or choose some."""
        if any(map(percentile_of, () if thresholds is None else thresholds)):
            raise InputError(
                "Percentiles are for forecasts. For scores, give the thresholds in mm: 0,5,25."
            )
        chosen = default_thresholds(obs) if thresholds is None else tuple(map(float, thresholds))
        if not chosen or not all(0 <= threshold < np.inf for threshold in chosen):
            raise InputError("Give the thresholds as amounts in mm, such as 0,5,25.")
        return cls(tuple(dict.fromkeys(chosen)), members)

    @property
    def level(self) -> float:
        """The share of observations that a calibrated ensemble's range would hold."""
        return (self.members - 1) / (self.members + 1)


def score_cases(
    obs: Floats, forecast: Forecast, criteria: Criteria, uniform: Floats
) -> dict[str, Floats]:
    """The columns of ``cases.csv``. ``uniform`` has a random number per case, for the PIT."""
    tail = (1 - criteria.level) / 2
    lower, median, upper = forecast.quantile([[tail], [0.5], [1 - tail]])
    limits, heavy = forecast.distribution.cdf_limits(obs), criteria.thresholds
    return {
        "crps": forecast.crps(obs),
        "median": median,
        "p_dry": forecast.p_dry(),
        "pit": pit_between(limits, forecast, uniform),
        "lower": lower,
        "upper": upper,
        "log_score": forecast.log_score(obs),
        "quantile_score_90": quantile_score(obs, forecast, level=0.9),
        **{exceedance_column(t): forecast.exceedance(t) for t in criteria.thresholds},
        **({"twcrps": forecast.distribution.crps_above(obs, max(heavy))} if heavy else {}),
        **{name: (limits[0] >= level) + 0 * obs for name, level in TAIL_LEVELS.items()},
    }
