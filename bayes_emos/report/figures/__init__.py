"""Each figure as a function. It draws on the axes ``ax``, or on new ones, and returns them."""

from bayes_emos.report.figures.calibration import (
    isotonic_reliability,
    pit_histogram,
    rank_histogram,
    reliability_diagram,
)
from bayes_emos.report.figures.coefficients import coefficients_over_time, posterior
from bayes_emos.report.figures.decisions import roc_curve, value_curve
from bayes_emos.report.figures.forecasts import exceedance_chart, fan_chart
from bayes_emos.report.figures.learnt import effects
from bayes_emos.report.figures.maps import exceedance_map, skill_map
from bayes_emos.report.figures.scores import (
    crps_by_lead,
    forecasts_and_outcomes,
    skill,
    skill_by_lead,
    skill_over_time,
    window_lengths,
)

__all__ = [
    "coefficients_over_time",
    "crps_by_lead",
    "effects",
    "exceedance_chart",
    "exceedance_map",
    "fan_chart",
    "forecasts_and_outcomes",
    "isotonic_reliability",
    "pit_histogram",
    "posterior",
    "rank_histogram",
    "reliability_diagram",
    "roc_curve",
    "skill",
    "skill_by_lead",
    "skill_map",
    "skill_over_time",
    "value_curve",
    "window_lengths",
]
