"""The design of gamma BMA, after Sloughter, Raftery, Gneiting and Fraley."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from bayes_emos.arrays import Floats, Integers
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import group_labels
from bayes_emos.design.bma_regressions import REGRESSIONS
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.design import Design, Inputs
from bayes_emos.distributions.bma import BMADistribution
from bayes_emos.distributions.posterior import FromCoefficients
from bayes_emos.kernels import bma
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.program import ModelArrays
from bayes_emos.terms.priors import AnyPrior, Gamma, HalfNormal
from bayes_emos.terms.term import TrainingSummary
from bayes_emos.terms.variable import Variable


class BMADesign(Design):
    """The weights ``w`` and the variance ``c0 + c1 f``, given the regressions in the summary."""

    def __init__(self, summary: TrainingSummary, priors: Mapping[str, AnyPrior]) -> None:
        labels, root = tuple(group_labels(summary.groups)), summary.scale ** (1 / 3)
        sizes = [len(group) for group in summary.groups]
        self.summary, self.sizes = summary, np.array(sizes)
        self._regressions = np.array(
            [[summary.state[f"{name}[{label}]"] for label in labels] for name in REGRESSIONS]
        )
        # Independent gamma variables, divided by their sum, are Dirichlet.
        self.flat_prior = tuple(Gamma(1, size) for size in sizes)
        start = tuple(1 / (size * len(sizes)) for size in sizes)
        variables = [
            Variable("w", self.flat_prior, start, margin=1e-12, dim="member", labels=labels),
            Variable("c0", HalfNormal(root**2 / 3), root**2 / 10, margin=1e-4 * root**2),
            Variable("c1", HalfNormal(0.1 / root), 0.01 / root),
        ]
        self.coefficients = Coefficients(variables, priors)

    def _columns(self, data: EnsembleData) -> Floats:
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

    def _shares(self, groups: Integers, forecasts: Floats) -> Floats:
        """What multiplies each member's weight: a group that has changed size keeps its total."""
        return (self.sizes[groups] / np.bincount(groups)[groups])[:, None] * ~np.isnan(forecasts)

    def order(self, obs: Floats) -> Integers:
        return np.argsort(obs == 0, kind="stable")

    def arrays(self, train: EnsembleData) -> ModelArrays:
        wet_first = train[self.order(train.obs)]
        groups, forecasts, logit, mean = self._components(self._columns(wet_first))
        chance = expit(np.where(wet_first.obs == 0, logit, -logit)) + 0 * forecasts
        columns = np.ascontiguousarray(np.vstack([chance, mean, np.nan_to_num(forecasts)]))
        return ModelArrays(columns, groups[:, None].copy(), np.empty(0), np.cbrt(wet_first.obs), 0)

    def loss(self, score: str) -> Kernel:
        return bma.loss

    def _distribution(self, columns: Floats, values: Floats) -> BMADistribution:
        groups, forecasts, logit, mean = self._components(columns)
        weight = values[..., groups, None] * self._shares(groups, forecasts)
        with np.errstate(invalid="ignore"):
            weight /= weight.sum(axis=-2, keepdims=True)
        c0, c1 = values[..., -2, None, None], values[..., -1, None, None]
        scale = (c0 + c1 * np.nan_to_num(forecasts)) / mean + 0 * weight
        return BMADistribution(
            weight, np.broadcast_to(expit(logit), weight.shape), mean / scale, scale
        )

    def prepare(self, data: EnsembleData) -> tuple[FromCoefficients, Floats]:
        return self._distribution, self._columns(data)

    def inputs(self, data: EnsembleData) -> Inputs:
        groups, forecasts, logit, mean = self._components(self._columns(data))
        arrays = {
            "component_group": np.broadcast_to(groups[:, None], forecasts.shape).copy(),
            "component_share": self._shares(groups, forecasts),
            "component_forecast": np.nan_to_num(forecasts),
            "component_p_dry": expit(logit),
            "component_wet_mean": mean,
        }
        return {name: (("case", "component"), array.T) for name, array in arrays.items()}

    def canonical(self, values: Floats) -> Floats:
        """Make the members' weights sum to 1."""
        weights = values[..., :-2] / (values[..., :-2] @ self.sizes)[..., None]
        return np.concatenate([weights, values[..., -2:]], axis=-1)
