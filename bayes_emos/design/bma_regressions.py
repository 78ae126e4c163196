"""The first stage of gamma BMA: each group's chance of a dry day, and its mean on wet days."""

import numpy as np
from scipy.special import expit

from bayes_emos.arrays import Floats, Mask
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import group_labels

REGRESSIONS = ("a0", "a1", "a2", "b0", "b1")

_RIDGE = 1e-6  # keeps the estimate finite where a forecast parts wet from dry days perfectly
_SIGNS = np.array([0, -1, 1])


def _logistic(predictors: Floats, dry: Mask) -> Floats:
    """Newton's method from 0. Capped steps keep it from overshooting."""
    values = np.zeros(len(predictors))
    for _ in range(100):
        p = expit(values @ predictors)
        curvature = (predictors * (p * (1 - p))) @ predictors.T + _RIDGE * np.eye(values.size)
        step = np.linalg.solve(curvature, predictors @ (dry - p) - _RIDGE * values)
        values += step / max(1.0, np.abs(step).max() / 3)
        if np.abs(step).max() < 1e-6:
            break
    return values


def dry_regression(roots: Floats, dry: Mask) -> Floats:
    """``logit P(dry) = a0 + a1 root + a2 · 1{root = 0}``, without terms of the wrong sign."""
    predictors = np.array([np.ones(roots.size), roots, roots == 0])
    used = np.r_[True, np.ptp(predictors[1:], axis=1) > 0]
    while True:
        values = np.zeros(3)
        values[used] = _logistic(predictors[used], dry)
        if not (wrong := np.flatnonzero(values * _SIGNS < 0)).size:
            return values
        used[wrong[-1]] = False


def wet_regression(roots: Floats, obs_roots: Floats) -> tuple[float, float]:
    """The least-squares line through the wet cases, made positive for every forecast."""
    centred = roots - roots.mean()
    slope = max(float(centred @ obs_roots / (centred @ centred)), 0.0) if np.ptp(roots) else 0.0
    intercept = obs_roots.mean() - slope * roots.mean()
    if intercept <= 0:
        intercept = obs_roots.min()
        slope = float(roots @ (obs_roots - intercept) / (roots @ roots))
    return float(intercept), slope


def regressions(train: EnsembleData, scale: float) -> dict[str, float]:
    """The coefficients of both regressions for each group, by label."""
    roots, obs_roots, estimates = np.cbrt(train.forecasts), np.cbrt(train.obs), {}
    for label, group in zip(group_labels(train.groups), train.groups, strict=True):
        own = roots[:, [train.members.index(name) for name in group]]
        own = roots if np.isnan(own).all() else own
        x, y = own[~np.isnan(own)], obs_roots[np.nonzero(~np.isnan(own))[0]]
        line = wet_regression(x[y > 0], y[y > 0]) if y.any() else (scale ** (1 / 3), 0.0)
        estimates[label] = (*dry_regression(x, y == 0).tolist(), *line)
    return {
        f"{name}[{label}]": values[i]
        for i, name in enumerate(REGRESSIONS)
        for label, values in estimates.items()
    }
