"""Scores, calibration and tests, for any forecast and for plain arrays of members."""

from bayes_emos.scoring.calibration import (
    brier_decomposition,
    isotonic_reliability,
    ks_test,
    pit,
    rank_histogram,
    reliability,
)
from bayes_emos.scoring.multivariate import energy_score, variogram_score
from bayes_emos.scoring.scores import (
    absolute_error,
    brier_score,
    central_interval,
    crps,
    log_score,
    quantile_score,
    skill,
    threshold_weighted_crps,
)
from bayes_emos.scoring.significance import bootstrap_interval, diebold_mariano
from bayes_emos.scoring.verification import Verification, verify

__all__ = [
    "Verification",
    "absolute_error",
    "bootstrap_interval",
    "brier_decomposition",
    "brier_score",
    "central_interval",
    "crps",
    "diebold_mariano",
    "energy_score",
    "isotonic_reliability",
    "ks_test",
    "log_score",
    "pit",
    "quantile_score",
    "rank_histogram",
    "reliability",
    "skill",
    "threshold_weighted_crps",
    "variogram_score",
    "verify",
]
