from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import MODEL_NAMES
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_emos as be
from bayes_emos.families.csg_terms import VARIANCE_LINKS
from bayes_emos.inference import optimiser
from bayes_emos.inference.diagnostics import diagnosed
from bayes_emos.inference.training import Training

MODELS = Path(__file__).parents[1] / "models"


def written_out(link, p, forecasts):
    """The paper's formulas for a control and one exchangeable group, by SciPy."""
    mean, s2 = forecasts.mean(axis=1), forecasts.var(axis=1, ddof=1)
    md = np.abs(forecasts[:, :, None] - forecasts[:, None]).mean(axis=(1, 2))
    mu = p["a0"] + p["a[CTR]"] * forecasts[:, 0] + p["a[P*]"] * forecasts[:, 1:].sum(axis=1)
    variance = {
        "mean": p["b0"] + p["b1"] * mean,
        "variance": p["b0"] + p["b1"] * s2,
        "mean-difference": p["b0"] + p["b1"] * md,
        "variance-and-mean": p["b0"] + p["b1"] * s2 + p.get("b2", 0) * mean,
        "squared-mean": (p["b0"] + p["b1"] * mean) ** 2,
    }[link]
    return stats.gamma(mu**2 / variance, loc=-p["delta"], scale=variance / mu)


@pytest.mark.parametrize("link", [link for link in VARIANCE_LINKS if link != "power"])
def test_link_files_give_the_papers_formulas(link, synthetic):
    fit = be.fit(synthetic, MODELS / f"link-{link}.toml")
    expected = written_out(link, fit.parameters, synthetic.forecasts).cdf(2.0)
    assert_allclose(fit.predict(synthetic).cdf(2.0), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("uwme", [1] * 6),
        ("aladin-huneps", [1, 5]),
        ("fixed-priors", [1, 5]),
        ("richer-link", [1, 5]),
        ("stack", [1, 5]),
    ],
)
def test_set_up_files(name, sizes, synthetic):
    fit = be.fit(synthetic, MODELS / f"{name}.toml", quiet=True)
    assert [len(group) for group in fit.record.groups] == sizes
    assert fit.converged


@pytest.mark.parametrize(
    "model",
    [
        *(be.CSG(method=m, variance_link=link) for m in ("crps", "ml") for link in VARIANCE_LINKS),
        be.CSG(method="crps", power=True, harmonics=2),
        be.CSGPlus(power=True, station_effects=("forecast", "mean", "spread", "shift")),
        be.GEV(method="crps"),
        be.GEV(method="ml"),
        be.BMA(method="em"),
    ],
)
def test_gradient_against_finite_differences(model, gappy):
    training = Training.prepare(gappy, model)
    loss, unit = training.loss, training.units
    at = training.start + unit * np.random.default_rng(0).uniform(0, 0.2, unit.size)
    gradient, unused = np.empty(at.size), np.empty(at.size)
    loss(training.problem, at, gradient)
    rises = [
        loss(training.problem, at + h, unused) - loss(training.problem, at - h, unused)
        for h in np.diag(1e-5 * unit)
    ]
    assert_allclose(gradient, rises / (2e-5 * unit), rtol=1e-5, atol=1e-6)


def test_each_point_method_wins_on_its_own_score(synthetic, point_fit):
    ml = be.fit(synthetic, "csg:ml")
    log_scores = [f.predict(synthetic).log_score(synthetic.obs).mean() for f in (ml, point_fit)]
    assert point_fit.train_crps < ml.train_crps
    assert log_scores[0] < log_scores[1]


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_change_of_units_changes_nothing(name, synthetic):
    inches = replace(synthetic, forecasts=synthetic.forecasts / 25.4, obs=synthetic.obs / 25.4)
    in_mm, in_inches = (
        be.fit(data, name, quiet=True).predict(data) for data in (synthetic, inches)
    )
    assert_allclose(
        in_inches.cdf(3 / 25.4), in_mm.cdf(3), atol=0.01 if in_mm.by_draw()[1:] else 1e-4
    )


def test_known_coefficients_are_recovered():
    data = be.simulate(days=1000, stations=4, members=4, seed=2)
    truth = {"a0": 0.6, "a[CTR]": 0.3, "a[P*]": 0.15, "b0": 0.9, "b1": 3.0, "delta": 0.8}
    obs = np.maximum(written_out("mean", truth, data.forecasts).rvs(random_state=3), 0)
    summary = be.fit(replace(data, obs=obs), quiet=True).summary()
    for name, value in truth.items():
        assert abs(summary["parameters"][name] - value) < 3 * summary["parameter_sd"][name] < value


def test_the_seed_alone_decides_the_draws(synthetic, posterior):
    def draws(**options):
        return be.fit(synthetic, quiet=True, **options).idata.posterior["a"]

    assert_array_equal(draws(seed=1, jobs=1), posterior.idata.posterior["a"])
    assert not np.array_equal(draws(seed=2), posterior.idata.posterior["a"])


def test_other_data_compile_nothing(posterior, point_fit):
    other = be.simulate(days=200, stations=2, members=1, seed=5)
    with event.install_recorder("numba:compile") as compilations:
        be.fit(other, "csg:crps")
        be.fit(other, "csg:bayes", quiet=True)
    assert not compilations.buffer


@pytest.mark.filterwarnings("ignore::bayes_emos.errors.ConvergenceWarning")
@pytest.mark.parametrize("name", MODEL_NAMES)
@pytest.mark.parametrize(
    "kind", ["all dry", "all wet", "no rain forecast", "equal members", "one member", "two cases"]
)
def test_thin_training_sets_give_finite_forecasts(kind, name, synthetic):
    few = synthetic[:40]
    train = {
        "all dry": replace(few, obs=0 * few.obs),
        "all wet": replace(few, obs=few.obs + 1),
        "no rain forecast": replace(few, forecasts=0 * few.forecasts),
        "equal members": replace(few, forecasts=few.forecasts[:, [0] * 6]),
        "one member": be.EnsembleData.from_arrays(few.forecasts[:, :1], few.obs, members=["CTR"]),
        "two cases": few[:2],
    }[kind]
    fit = be.fit(train, name, draws=50, tune=100, chains=1, quiet=True)
    assert np.isfinite([fit.train_crps, *fit.predict(few).quantile(0.9)]).all()


def test_a_short_run_says_what_to_try(synthetic):
    with pytest.warns(be.ConvergenceWarning):
        fit = be.fit(synthetic, draws=30, chains=1, quiet=True)
    assert not fit.converged
    assert any("more --draws" in warning for warning in fit.warnings)


@pytest.mark.filterwarnings("ignore::bayes_emos.errors.ConvergenceWarning")
def test_a_doubtful_run_is_repeated_with_smaller_steps(synthetic):
    short, full = (
        be.fit(synthetic[:40], target_accept=0.5, draws=n, quiet=True) for n in (450, 500)
    )
    assert full.diagnostics["divergences"] < short.diagnostics["divergences"] / 10


def test_disagreement_and_divergences_are_named():
    draws = np.random.default_rng(0).normal(size=(4, 500, 1)) + np.arange(4)[:, None, None]
    text = " ".join(diagnosed(draws, {"diverging": np.eye(4, 500, dtype=bool)}).doubts)
    assert "chains disagree" in text
    assert "4 of the draws diverged" in text


def test_an_unfinished_search_says_so(synthetic, monkeypatch):
    monkeypatch.setattr(optimiser, "MOST_ITERATIONS", 1)
    with pytest.warns(be.ConvergenceWarning, match="short of a minimum"):
        assert not be.fit(synthetic, "csg:crps").converged


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('method = "crps"', "family is not named"),
        ('family = "normal"', "Unknown family 'normal'. Use one of: csg"),
        ('family = "csg"\nlink = "mean"', "Unknown key 'link'.*variance_link"),
        ('family = "csg"\nvariance_link = "x"', "Use one of: mean, variance"),
        ('family = "csg"\nmethod = 3', "Expected `str`.*method"),
        ('family = "csg"\npriors.a = {distribution = "Cauchy"}', "Cauchy.*LogNormal"),
        ('family = "csg"\npriors.a = {distribution = "HalfNormal", sigma = 0}', "positive sigma"),
        ('family = "csg"\npriors.c = {distribution = "Exponential", lam = 1}', "prior for 'c'"),
        ('family = "gev"\npriors.s = {distribution = "HalfNormal", sigma = 1}', "a Normal prior"),
        ('family = "csg"\npriors.a = {distribution = "Normal", mu = 0, sigma = 1}', "Truncated"),
        ("family = ", "must be TOML"),
    ],
)
def test_bad_model_files(text, message, tmp_path, synthetic):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(be.InputError, match=message):
        be.fit(synthetic, tmp_path / "model.toml")


@pytest.mark.filterwarnings("ignore::bayes_emos.errors.ConvergenceWarning")
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_gaps_of_every_kind_in_training_and_forecast(name, gappy):
    data = gappy[np.arange(200)]
    data.obs[:9], data.forecasts[20:22], data.forecasts[30:120, 0] = np.nan, np.nan, np.nan
    fit = be.fit(data, name, draws=50, tune=100, chains=1, quiet=True)
    assert fit.record.training_cases == 189
    assert "forecast: 11." in fit.record.notes[0]
    assert list(np.flatnonzero(~np.isfinite(fit.predict(data).quantile(0.9)))) == [20, 21]


def test_threads_do_not_change_a_large_fit(synthetic, point_fit, monkeypatch):
    monkeypatch.setattr(optimiser, "_CASES_A_THREAD", 130)
    one, two = (be.fit(synthetic, "csg:crps", jobs=jobs) for jobs in (1, 2))
    assert one.parameters == two.parameters
    assert one.train_crps == pytest.approx(point_fit.train_crps, rel=1e-8)
