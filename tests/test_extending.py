"""A family, a term and an engine from outside the package, each registered in one line."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import bayes_emos as be
from bayes_emos.data.statistics import ensemble_mean
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.engines import ENGINES
from bayes_emos.engines.engine import Engine, Estimate
from bayes_emos.estimators.emos import EMOS
from bayes_emos.families.family import Family
from bayes_emos.kernels.compiler import kernel
from bayes_emos.presets.catalogue import MODELS
from bayes_emos.terms import TERMS
from bayes_emos.terms.ensemble import Constant, Statistic
from bayes_emos.terms.term import Basis, Term
from bayes_emos.terms.variable import ANY_SIGN, Variable


@kernel
def exponential_log_loss(parameters, y):
    out = np.empty((3, y.size))
    for i in range(y.size):
        scale, z = parameters[0, i], (y[i] + parameters[1, i]) / parameters[0, i]
        slope = 1.0 if y[i] else -1 / np.expm1(z)
        out[0, i] = z + np.log(scale) if y[i] else -np.log(-np.expm1(-z))
        out[1, i], out[2, i] = ((y[i] > 0) - slope * z) / scale, slope / scale
    return out


@dataclass(frozen=True)
class ShiftedExponential(Family):
    predictors: ClassVar = {"mean": 0.0, "shift": 0.0}

    def link(self, x):
        return x["mean"], x["shift"]

    def loss(self, score):
        return exponential_log_loss

    def distribution(self, parameters):
        return CSGDistribution(np.ones_like(parameters[0]), *parameters)


class Toy(EMOS, frozen=True, kw_only=True, tag="toy"):
    def family(self, scale):
        return ShiftedExponential()

    def own_terms(self, groups, scale):
        a, b, c = (Variable(name, be.priors.HalfNormal(3), 0.5, margin=1e-3) for name in "abc")
        return [Constant("mean", a), Statistic("mean", b, ensemble_mean), Constant("shift", c)]


class Trend(Term, frozen=True, tag="trend"):
    def learn(self, train):
        return {"trend_from": str(train.dates.min())}

    def variable(self, summary):
        return Variable("trend", be.priors.Normal(0, 2), 0.0, 0.3, ANY_SIGN)

    def basis(self, data, summary):
        elapsed = data.dates - np.datetime64(summary.state["trend_from"])
        return Basis(elapsed[None] / np.timedelta64(100, "D"))


def powell(objective, settings, runner):
    start, bounds = objective.coefficients.start, objective.coefficients.bounds
    found = optimize.minimize(
        lambda x: objective.loss(objective.arrays, x, np.empty(x.size)),
        start,
        method="Powell",
        bounds=np.clip(bounds, -5, 5),
    )
    return Estimate(found.x, diagnostics={"iterations": found.nit})


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MODELS, "toy", Toy)
    monkeypatch.setitem(TERMS, "trend", Trend)
    monkeypatch.setitem(ENGINES, "powell", Engine(powell, score="log", gives_draws=False))


@pytest.fixture(scope="module")
def data(synthetic):
    days = np.arange(600) // 4
    scale = (0.5 + 0.8 * synthetic.forecasts.mean(axis=1)) * np.exp(0.6 * days / 100)
    return replace(synthetic, obs=np.maximum(stats.expon(-0.7, scale).rvs(random_state=0), 0))


@pytest.mark.parametrize("method", ["powell", "ml", "bayes"])
def test_they_fit_save_load_and_score(method, data, tmp_path):
    model = tmp_path / "toy.toml"
    model.write_text(
        f'family = "toy"\nmethod = "{method}"\nterms = [{{term = "trend", on = "mean"}}]'
    )
    fit = be.fit(data, model, quiet=True)
    assert fit.parameters == pytest.approx({"a": 0.5, "b": 0.8, "c": 0.7, "trend": 0.6}, abs=0.2)
    fit.save(tmp_path / "fit.nc")
    loaded = be.load(tmp_path / "fit.nc")
    assert loaded.summary() == fit.summary()
    assert_array_equal(loaded.predict(data[300:]).cdf(2), fit.predict(data).cdf(2)[300:])
    scores = be.compare(data, {"trend": model, "plain": "toy:powell"}, quiet=True).scores
    assert scores.crps[0] < scores.crps[1]


def test_the_engine_and_the_term_serve_the_packages_families(data):
    own, ours = (
        be.fit(data, be.CSG(method=method, terms=[Trend("mean")])) for method in ("powell", "ml")
    )
    assert own.train_crps == pytest.approx(ours.train_crps, rel=0.01)
    assert min(ours.parameters["trend"], own.parameters["trend"]) > 0.1


def test_the_family_has_a_pymc_model(data):
    model = pm.do(be.to_pymc(data, "toy"), {"a": 0.5, "b": 0.8, "c": 0.7})
    expected = stats.expon(-0.7, 0.5 + 0.8 * data.forecasts.mean(axis=1))
    logp = np.where(data.obs > 0, expected.logpdf(data.obs), expected.logcdf(0))
    assert_allclose(pm.logp(model["obs"], data.obs).eval(mode="FAST_COMPILE"), logp, rtol=1e-6)
    draws = pm.draw(model["obs"], 20, random_seed=0, mode="FAST_COMPILE")
    assert (draws == 0).mean() == pytest.approx(expected.cdf(0).mean(), abs=0.02)
