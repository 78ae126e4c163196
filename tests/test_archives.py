"""Scores on the real archives, against those of R's ensembleMOS 0.8.2."""

from pathlib import Path

import information
import numpy as np
import pytest
import totals

import bayes_emos as be
from bayes_emos.engines import laplace

FIRST_TEST_DATE = {"uwme": "2003-01-01", "frankfurt": "2015-01-01"}


def split(archives, name):
    return be.read(archives / f"{name}.csv").split(FIRST_TEST_DATE[name])


@pytest.mark.parametrize(
    ("name", "training", "test"), [("uwme", 2.63435, 2.764619), ("frankfurt", 0.79, 0.672051)]
)
def test_minimum_crps_is_as_good_as_rs(archives, name, training, test):
    train, later = split(archives, name)
    fit = be.fit(train, "csg:crps")
    assert fit.train_crps <= training
    assert fit.predict(later).crps(later.obs).mean() == pytest.approx(test, rel=0.005)


@pytest.mark.parametrize(("name", "score"), [("uwme", 2.816), ("frankfurt", 0.6755)])
def test_default_posterior(archives, name, score):
    train, later = split(archives, name)
    fit = be.fit(train, quiet=True)
    assert fit.converged
    assert fit.predict(later).crps(later.obs).mean() == pytest.approx(score, rel=0.003)


def test_posterior_matches_a_plain_pymc_model(archives):
    data = be.read(archives / "uwme.csv")
    train, _ = data.split(np.unique(data.dates)[25])
    model = Path(__file__).parents[1] / "models/fixed-priors.toml"
    summary = be.fit(train, model, quiet=True).summary()
    means = [0.59, 0.244, 0.099, 0.104, 0.109, 0.019, 0.030, 0.032, 0.214, 0.039, 0.66, 6.09, 0.86]
    for (name, sd), mean in zip(summary["parameter_sd"].items(), means, strict=True):
        assert abs(summary["parameters"][name] - mean) < 0.2 * sd
    for name, sd in {"a0": 0.13, "b0": 0.27, "b1": 0.41, "delta": 0.23}.items():
        assert summary["parameter_sd"][name] == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize(
    ("name", "training", "test"), [("uwme", 2.67554, 2.7528), ("frankfurt", 0.78261, 0.6547)]
)
def test_gev_reaches_the_converged_minimum(archives, name, training, test):
    train, later = split(archives, name)
    fit = be.fit(train, "gev:crps")
    assert fit.train_crps == pytest.approx(training, abs=2e-4)
    assert fit.predict(later).crps(later.obs).mean() == pytest.approx(test, rel=0.01)


@pytest.mark.parametrize(
    ("name", "likelihood", "test"), [("uwme", -1909.056, 2.749), ("frankfurt", -1727.243, 0.707)]
)
def test_bma_is_as_likely_as_ensemblebmas(archives, name, likelihood, test):
    train, later = split(archives, name)
    fit = be.fit(train, "bma:em")
    jacobian = np.log(3 * train.obs[train.obs > 0] ** (2 / 3)).sum()
    assert jacobian - fit.predict(train).log_score(train.obs).sum() >= likelihood
    assert fit.predict(later).crps(later.obs).mean() == pytest.approx(test, rel=0.01)


def test_uwme_rolling(archives):
    result = be.compare(be.read(archives / "uwme.csv"), ["csg:crps"], window=25, lag=2, quiet=True)
    assert list(result.scores.cases) == [2131] * 3
    assert result.scores.crps[0] == pytest.approx(2.886, abs=0.01)


def test_uwme_split_keeps_the_gevs_infinite_log_scores(archives):
    data = be.read(archives / "uwme.csv")
    scores = be.compare(data, ["gev:crps"], test_from="2003-01-01", quiet=True).scores
    assert (scores.log_score[0], scores.infinite_log_scores[0]) == (np.inf, 4)
    assert scores.crps[1] == pytest.approx(3.385214, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("logistic:ml", [0.659, 0.801, 0.839, 0.870, 0.925]),
        ("idr", [0.669, 0.786, 0.827, 0.877, 0.938]),
    ],
)
def test_the_rivals_score_as_separate_implementations_do(model, expected, archives):
    train, test = be.read(archives / "archives/frankfurt-leads.parquet").split("2015-01-01")
    crps = be.fit(train, model).predict(test).crps(test.obs)
    assert [crps[test.leads == lead].mean() for lead in test.lead_times] == pytest.approx(
        expected, abs=1e-3
    )


def test_the_seed_and_the_tolerance_hardly_move_a_forecast_of_csg_joint(archives, monkeypatch):
    train, test = be.read(archives / "uwme.csv").split("2003-01-01")

    def chances(seed):
        fit = be.fit(train, "csg-joint", seed=seed, quiet=True)
        return fit.predict(test).exceedances([0, 1, 5, 10, 25])

    by_seed = [chances(seed) for seed in range(5)]
    assert np.ptp(by_seed, axis=0).max() < 0.02
    monkeypatch.setattr(laplace, "TOLERANCE", laplace.TOLERANCE / 10)
    assert np.abs(chances(0) - by_seed[0]).max() < 0.01


@pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")
def test_the_copulas_totals_beat_summed_scenarios_and_are_calibrated(archives):
    found = totals.table(totals.APART)
    assert (found.copula <= 1.005 * found.ecc).all()
    assert found.gain.mean() >= 0.015
    assert found.coverage.between(0.72, 0.88).all()


@pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")
def test_eighty_predictors_beat_the_published_forest_and_forty_of_noise_do_no_harm(archives):
    assert information.axams("*_*") <= 0.7419
    assert information.noise("england-monthly") <= 2
