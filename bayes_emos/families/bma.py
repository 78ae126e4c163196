"""Gamma BMA, after Sloughter, Raftery, Gneiting and Fraley."""

from typing import ClassVar

import numpy as np
from scipy.special import expit

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import group_labels
from bayes_emos.data.statistics import typical_amount
from bayes_emos.distributions.bma import BMAForecast
from bayes_emos.families.bma_regressions import dry_regression, wet_regression
from bayes_emos.families.design import Coefficient, Design, Setting
from bayes_emos.families.model import Model
from bayes_emos.families.priors import Gamma, HalfNormal
from bayes_emos.kernels import bma
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.regression import Problem

_PLUG_INS = ("a0", "a1", "a2", "b0", "b1")


class BMA(Model, frozen=True, kw_only=True, tag="bma"):
    """A mixture with a component for each member, of weight ``w``.

    A component is dry with ``logit p = a0 + a1 f^(1/3) + a2 · 1{f = 0}``. Otherwise its cube root
    is gamma with mean ``b0 + b1 f^(1/3)`` and variance ``c0 + c1 f``. The ``a`` and ``b`` come from
    regressions, under either method.

    Parameters
    ----------
    method
        ``"bayes"``, with a flat Dirichlet prior on the groups' shares of the weight, or ``"em"``
        for the maximum of the likelihood.
    groups, priors
        As for :class:`CSG`.
    """

    methods: ClassVar[tuple[str, ...]] = ("bayes", "em")
    # Each draw is a mixture already, and linear in the weights, which vary the most.
    forecast_draws: ClassVar[int] = 25

    def setting(self, train: EnsembleData) -> Setting:
        scale, estimates = typical_amount(train), {}
        roots, obs_roots = np.cbrt(train.forecasts), np.cbrt(train.obs)
        for label, group in zip(group_labels(train.groups), train.groups, strict=True):
            own = roots[:, [train.members.index(name) for name in group]]
            own = roots if np.isnan(own).all() else own
            x, y = own[~np.isnan(own)], obs_roots[np.nonzero(~np.isnan(own))[0]]
            line = wet_regression(x[y > 0], y[y > 0]) if y.any() else (scale ** (1 / 3), 0.0)
            estimates[label] = (*dry_regression(x, y == 0).tolist(), *line)
        plug_ins = {
            f"{name}[{label}]": values[i]
            for i, name in enumerate(_PLUG_INS)
            for label, values in estimates.items()
        }
        return Setting(train.groups, scale, plug_ins)

    def design(self, setting: Setting) -> Design:
        return _MixtureDesign(setting)


class _MixtureDesign(Design):
    def __init__(self, setting: Setting) -> None:
        labels, root = group_labels(setting.groups), setting.scale ** (1 / 3)
        self._sizes = np.array([len(group) for group in setting.groups])
        self._regressions = np.array(
            [[setting.plug_ins[f"{name}[{label}]"] for label in labels] for name in _PLUG_INS]
        )
        # Independent gamma variables, divided by their sum, are Dirichlet.
        weights = [
            Coefficient("w", 1 / (size * len(labels)), Gamma(1, size), margin=1e-12, at=label)
            for label, size in zip(labels, self._sizes.tolist(), strict=True)
        ]
        self.coefficients = [
            *weights,
            Coefficient("c0", root**2 / 10, HalfNormal(root**2 / 3), margin=1e-4 * root**2),
            Coefficient("c1", 0.01 / root, HalfNormal(0.1 / root)),
        ]

    def columns(self, data: EnsembleData) -> Floats:
        """The members' forecasts, and below them the index of each one's group."""
        group_of = {name: g for g, group in enumerate(data.groups) for name in group}
        groups = np.array([[group_of[name]] for name in data.members], dtype=float)
        return np.vstack([data.forecasts.T, np.broadcast_to(groups, data.forecasts.T.shape)])

    def _components(self, columns: Floats) -> tuple[Integers, Floats, Floats, Floats]:
        """Each member's group, forecast, logit of a dry day and wet mean."""
        forecasts, rows = np.split(columns, 2)
        groups = rows.max(axis=1, initial=0).astype(np.int64)
        a0, a1, a2, b0, b1 = self._regressions[:, groups, None]
        known = np.nan_to_num(forecasts)
        root = np.cbrt(known)
        return groups, forecasts, a0 + a1 * root + a2 * (known == 0), b0 + b1 * root

    def problem(self, train: EnsembleData) -> Problem:
        wet_first = train[np.argsort(train.obs == 0, kind="stable")]
        groups, forecasts, logit, mean = self._components(self.columns(wet_first))
        chance = expit(np.where(wet_first.obs == 0, logit, -logit)) + 0 * forecasts
        columns = np.ascontiguousarray(np.vstack([chance, mean, np.nan_to_num(forecasts)]))
        return Problem(columns, groups[:, None].copy(), np.cbrt(wet_first.obs))

    def loss(self, score: str) -> Kernel:
        return bma.loss

    def distribution(self, columns: Floats, values: Floats) -> BMAForecast:
        groups, forecasts, logit, mean = self._components(columns)
        # A group keeps its share of the weight when it has grown or shrunk since training.
        each = self._sizes[groups] / np.bincount(groups)[groups]
        weight = (values[..., groups] * each)[..., None] * ~np.isnan(forecasts)
        with np.errstate(invalid="ignore"):
            weight /= weight.sum(axis=-2, keepdims=True)
        c0, c1 = values[..., -2, None, None], values[..., -1, None, None]
        scale = (c0 + c1 * np.nan_to_num(forecasts)) / mean + 0 * weight
        return BMAForecast(weight, np.broadcast_to(expit(logit), weight.shape), mean / scale, scale)

    def canonical(self, values: Floats) -> Floats:
        """Make the members' weights sum to 1."""
        weights = values[..., :-2] / (values[..., :-2] @ self._sizes)[..., None]
        return np.concatenate([weights, values[..., -2:]], axis=-1)
