"""What the coefficients mean, in a few words each."""

import re

_PARTS = {
    "forecast": "the ensemble's part of the mean and the spread",
    "ensemble": "the ensemble's part of the mean",
    "ensemble_power": "the power p",
    "ensemble_spread": "the ensemble's part of the spread",
    "baseline": "the baseline",
    "base_spread": "the least spread",
    "mean": "the mean",
    "spread": "the spread",
    "shift": "the shift",
}
_FACTORS = {
    "cv": "the members' relative spread",
    "rain": "the share of rainy members",
    "lead": "the lead time",
    "season": "the season",
    "hour": "the hour of the day",
    "height": "the height",
    "slope": "a predictor",
    "upgrade": "an upgrade",
    "absent": "an absent system",
    "u": "the station",
}
_NAMES = {
    "a0": "the mean when all members are dry",
    "alpha0": "the mean's intercept",
    "a": "the weight of each member of a group",
    "alpha": "the weight of a group's mean",
    "w": "the weight of a group of members",
    "a_common": "the usual weight of a group",
    "w_common": "a factor on all the groups' weights",
    "a_wet": "the mean's rise with the share of wet members",
    "a_rain": "the mean's rise with the share of rainy members",
    "a_neighbour": "the weight of the next lead time",
    "a_nearby": "the weight of other stations",
    "s": "the mean's change with the share of dry members",
    "p": "the power on the ensemble's amount",
    "b0": "the constant part of the spread",
    "beta0": "the scale when the members agree",
    "b1": "the spread's rise with the ensemble",
    "b2": "the spread's rise with the ensemble mean",
    "beta1": "the scale's rise with the members' mean difference",
    "b_md": "the spread's rise with the members' mean difference",
    "b_mu": "the spread's rise with the mean",
    "q": "the power on the mean in the spread",
    "delta": "the shift, which sets the chance of a dry day",
    "field_range_km": "the distance over which station effects are alike",
    "mean": "a predictor's mean in training",
    "sd": "a predictor's standard deviation in training",
    "xi": "the shape of the upper tail",
}
# BMA uses some of the same letters for other things.
_OF_BMA = {
    "w": "the weight of each member of a group",
    "c0": "the variance of the cube root when a member is dry",
    "c1": "that variance's rise with the member",
}


def meaning(label: str, family: str) -> str:
    """That of a coefficient such as ``lead_spread[24h]``; empty if it is not known."""
    name = label.rpartition("/")[2].partition("[")[0]
    if family == "bma":
        return _OF_BMA.get(name, "")
    if scale := re.fullmatch(r"tau_(slope_|smooth_)?.+", name):
        kind = {"slope_": "predictors' slopes", "smooth_": "smooth", None: "station effects"}
        return f"the learnt prior scale of the {kind[scale[1]]}"
    cause, _, part = name.partition("_")
    if cause in _FACTORS and part in _PARTS:
        return f"{_FACTORS[cause]}, on {_PARTS[part]}"
    return _NAMES.get(name, "")
