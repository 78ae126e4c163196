"""What the uncertainty of the coefficients means for a forecast, and checks of a posterior."""

from bayes_emos.diagnostics.bands import credible_bands, variance_share
from bayes_emos.diagnostics.bootstrap import Bootstrap, bootstrap
from bayes_emos.diagnostics.checks import predictive_check, prior_sensitivity

__all__ = [
    "Bootstrap",
    "bootstrap",
    "credible_bands",
    "predictive_check",
    "prior_sensitivity",
    "variance_share",
]
