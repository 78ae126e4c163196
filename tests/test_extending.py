"""A family, a term and an engine from outside the package, each registered in one line."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pymc as pm
import pytest
from conftest import SHORT, unconverged
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import bayes_emos as be
from bayes_emos.data.statistics import ensemble_mean
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.distributions.parametric import FromCdfAndDensity
from bayes_emos.engines import ENGINES
from bayes_emos.engines.engine import Engine, Estimate
from bayes_emos.estimators.emos import EMOS
from bayes_emos.families.family import Family
from bayes_emos.kernels.compiler import kernel
from bayes_emos.presets.catalogue import MODELS
from bayes_emos.terms import TERMS
from bayes_emos.terms.ensemble import Constant, Statistic
from bayes_emos.terms.term import Basis, Term
from bayes_emos.terms.variable import ANY_SIGN, GaussianPrior, Variable, penalised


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


def test_a_family_without_a_crps_refuses_that_method():
    with pytest.raises(be.InputError, match=r"Unknown method 'crps'.*bayes, ml, laplace"):
        Toy(method="crps")


@dataclass(frozen=True)
class ShiftedWeibull(FromCdfAndDensity):
    scale: np.ndarray
    shape: np.ndarray
    shift: np.ndarray

    def cdf(self, y):
        return -np.expm1(-(((y + self.shift) / self.scale) ** self.shape))

    def density(self, y):
        power = ((y + self.shift) / self.scale) ** self.shape
        return self.shape * power * np.exp(-power) / (y + self.shift)


class WeibullFamily(Family):
    predictors: ClassVar = {"mean": 0.0, "shape": 0.0, "shift": 0.0}

    def link(self, x):
        return x["mean"], x["shape"], x["shift"]

    def distribution(self, parameters):
        return ShiftedWeibull(*parameters)


class Weibull(Toy, frozen=True, kw_only=True, tag="weibull"):
    def family(self, scale):
        return WeibullFamily()

    def own_terms(self, groups, scale):
        shape = Variable("k", be.priors.LogNormal(0, 0.3), 1.0)
        return [*super().own_terms(groups, scale), Constant("shape", shape)]


class Spline(Term, frozen=True, tag="spline"):
    """Linear between knots in time, with a random walk as its prior."""

    is_sparse: bool = False

    def variable(self, summary):
        steps = np.diff(np.eye(12), axis=0)
        walk, labels = GaussianPrior(steps.T @ steps + 0.1 * np.eye(12)), tuple("abcdefghijkl")
        scale = {"scale_name": "wiggle", "usual_scale": 0.1}
        return penalised("spline", "knot", labels, prior=walk, is_sparse=self.is_sparse, **scale)

    def basis(self, data, summary):
        place = (data.dates - np.datetime64("2020-01-01")) / np.timedelta64(150, "D") * 11
        below = place.astype(int)
        return Basis(np.array([below + 1 - place, place - below]), np.array([below, below + 1]))


@pytest.fixture(scope="module")
def wavy(synthetic):
    wave = np.exp(0.7 * np.sin(np.arange(600) / 40))
    law = stats.weibull_min(1.3, -0.7, (0.5 + 0.8 * synthetic.forecasts.mean(axis=1)) * wave)
    return replace(synthetic, obs=np.maximum(law.rvs(random_state=0), 0))


@unconverged
def test_a_cdf_a_density_and_a_spline_fit_save_and_score(wavy, tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "weibull", Weibull)
    monkeypatch.setitem(TERMS, "spline", Spline)
    found = {}
    for method in ("laplace", "bayes"):
        model = Weibull(method=method, terms=[Spline("mean")])
        be.fit(wavy, model, chains=1, draws=400, tune=150, quiet=True).save(tmp_path / "fit.nc")
        fit = found[method] = be.load(tmp_path / "fit.nc")
        assert fit.parameters["k"] == pytest.approx(1.3, abs=0.2)
        forecast, obs = fit.predict(wavy[300:302], draws=20), wavy.obs[300:302]
        for case, y in zip(forecast, obs, strict=True):
            laws = [
                stats.weibull_min(own.shape[0], -own.shift[0], own.scale[0])
                for own in case.distribution.by_draw()
            ]
            x = np.linspace(0, 60, 60_001)
            cdf = np.mean([law.cdf(x) for law in laws], axis=0)
            assert case.crps(y) == pytest.approx(np.trapezoid((cdf - (x >= y)) ** 2, x), abs=1e-3)
            assert case.mean() == pytest.approx(np.trapezoid(1 - cdf, x), rel=1e-4)
            assert case.quantile(0.95) == pytest.approx(np.interp(0.95, cdf, x), rel=1e-4)
    approximate, exact = found.values()
    assert exact.parameters["wiggle"] > 0.2  # twice its prior's mean
    assert approximate.parameters["wiggle"] == pytest.approx(exact.parameters["wiggle"], rel=0.15)
    assert approximate.parameter_sd["wiggle"] == pytest.approx(
        exact.parameter_sd["wiggle"], rel=0.3
    )
    assert approximate.train_crps == pytest.approx(exact.train_crps, rel=0.005)


@unconverged
@pytest.mark.parametrize("method", ["laplace", "bayes"])
def test_how_a_block_is_stored_does_not_change_its_posterior(method, wavy):
    dense, sparse = (
        be.fit(wavy, be.CSG(method=method, terms=[Spline("mean", is_sparse)]), **SHORT)
        for is_sparse in (False, True)
    )
    for label in ("wiggle", "spline[d]", "b1"):
        sd = dense.parameter_sd[label]
        assert sparse.parameters[label] == pytest.approx(dense.parameters[label], abs=0.3 * sd)
        assert sparse.parameter_sd[label] == pytest.approx(sd, rel=0.25)


@pytest.mark.parametrize("method", ["ml", "crps"])
def test_a_point_estimate_refuses_a_learnt_scale(method, wavy):
    with pytest.raises(be.InputError, match=r"spline has a prior whose scale is learnt.*laplace"):
        be.fit(wavy, be.CSG(method=method, terms=[Spline("mean")]))


@pytest.mark.parametrize(
    "basis",
    [
        lambda n: None,
        lambda n: Basis(np.ones((13, n))),
        lambda n: Basis(np.ones((12, n - 1))),
        lambda n: Basis(np.ones((1, n)), np.full((1, n), 12)),
        lambda n: Basis(np.ones((1, n)), np.full((1, n), -1)),
    ],
)
def test_a_basis_that_does_not_match_its_coefficients_is_refused(basis, wavy, monkeypatch):
    monkeypatch.setattr(Spline, "basis", lambda self, data, summary: basis(len(data)))
    with pytest.raises(be.InputError, match="Spline does not match the 12 coefficients of spline"):
        be.fit(wavy, be.CSG(method="laplace", terms=[Spline("mean")]), quiet=True)


@unconverged
@pytest.mark.parametrize("method", ["ml", "laplace", "bayes"])
@pytest.mark.parametrize(
    "variable",
    [
        Variable("trend", be.priors.Normal(0, 2), 0.0, limits=ANY_SIGN),
        Variable("trend", be.priors.Normal(0, 2), -0.1, limits=ANY_SIGN),
        Variable("trend", be.priors.HalfNormal(2), 0.0),
    ],
)
def test_any_start_has_a_step_scale(variable, method, data, monkeypatch):
    monkeypatch.setattr(Trend, "variable", lambda self, summary: variable)
    fit = be.fit(data, Toy(method=method, terms=[Trend("mean")]), **SHORT)
    assert fit.parameters["trend"] == pytest.approx(0.6, abs=0.2)
