from dataclasses import replace

import calibration
import numpy as np
import pandas as pd
import pytest
from conftest import SHORT, unconverged
from measuring import as_table
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_emos as be
from bayes_emos import uncertainty
from bayes_emos.cli.main import main
from bayes_emos.engines.resampling import resampled


def test_simulation_based_calibration():
    assert min(calibration.uniformity([calibration.ranks(seed) for seed in range(100)])) > 0.01


def test_credible_bands_are_quantiles_over_the_draws(posterior):
    draws = {name: array.to_numpy() for name, array in posterior.idata.posterior.items()}
    mu, variance = draws["a0"] + 4 * draws["a"] @ [1, 5], draws["b0"] + 4 * draws["b1"]
    each = stats.gamma(mu**2 / variance, -draws["delta"], variance / mu)
    case = be.EnsembleData.from_arrays(np.full((1, 6), 4.0), members=posterior.record.members)
    bands = uncertainty.credible_bands(posterior.predict(case), 0.8).iloc[0]
    assert_allclose(
        bands[["p_gt_5_low", "p_gt_5_high"]], np.quantile(each.sf(5), [0.1, 0.9]), rtol=0.02
    )
    assert_allclose(
        bands[["q0.9_low", "q0.9_high"]], np.quantile(each.ppf(0.9), [0.1, 0.9]), rtol=0.01
    )


def test_variance_share_against_the_gammas_moments(posterior, synthetic):
    forecast = posterior.predict(synthetic[:8], draws=200)  # all mixed with equal weights
    k, theta, delta = np.array(
        [(d.shape, d.scale, d.shift) for d in forecast.distribution.by_draw()]
    ).swapaxes(0, 1)
    m0, m1, m2 = (
        special.poch(k, n) * theta**n * special.gammaincc(k + n, delta / theta) for n in range(3)
    )
    means, squares = m1 - delta * m0, m2 - 2 * delta * m1 + delta**2 * m0
    expected = means.var(axis=0) / (squares.mean(axis=0) - means.mean(axis=0) ** 2)
    assert_allclose(uncertainty.variance_share(forecast), expected, rtol=1e-5)


def test_a_resample_keeps_each_date_whole(synthetic):
    (data,) = resampled(synthetic, 1, seed=0)
    assert len(data) == len(synthetic) > 4 * np.unique(data.dates).size
    assert (data.dates.reshape(-1, 4) == data.dates[::4, None]).all()


@unconverged
def test_gibbs_is_as_wide_as_the_bootstrap_and_sees_shared_errors():
    data = calibration.observed(calibration.TRUTH, 80, 12, 0.5, np.random.default_rng(0))

    def spread(fit):
        return np.std([draw.mean() for draw in fit.predict(data).by_draw()], axis=0).mean()

    gibbs = be.fit(data, "csg:gibbs", **SHORT)
    target = spread(uncertainty.bootstrap(data, seed=5, quiet=True))
    assert spread(gibbs) == pytest.approx(target, rel=0.15)
    assert spread(be.fit(data, **SHORT)) < 0.7 * target


def test_predictive_checks_tell_a_fitting_archive_from_another(posterior, synthetic):
    own, prior = (
        uncertainty.predictive_check(posterior, synthetic, prior=p) for p in (False, True)
    )
    assert own.loc["dry share", "observed"] == (synthetic.obs == 0).mean()
    assert own.p[["dry share", "mean (mm)"]].between(0.05, 0.95).all()
    assert (prior.high - prior.low > 2 * (own.high - own.low))[:4].all()
    wetter = replace(synthetic, obs=2 * synthetic.obs)
    assert uncertainty.predictive_check(posterior, wetter).p["mean (mm)"] == 0


def test_power_scaling_finds_a_prior_that_fights_the_data(posterior, synthetic):
    forced = be.fit(synthetic, be.CSG(priors={"b1": be.priors.Gamma(200, 30)}), quiet=True)
    assert uncertainty.prior_sensitivity(posterior, synthetic).prior["b1"] < 0.05
    assert "conflict" in uncertainty.prior_sensitivity(forced, synthetic).diagnosis["b1"]


def test_predict_credible(posterior, point_fit, synthetic, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    as_table(synthetic[:20]).to_csv("a.csv", index=False)
    posterior.save("fit.nc")
    assert main(["predict", "fit.nc", "a.csv", "--credible", "0.9"]) == 0
    table = pd.read_csv("forecast.csv")
    assert table["p_gt_5"].between(table["p_gt_5_low"], table["p_gt_5_high"], "neither").all()
    assert table["variance_share"].between(0, 0.05).all()
    point_fit.save("fit.nc")
    assert main(["predict", "fit.nc", "a.csv", "--credible", "0.9"]) == 2
    assert "method bayes or laplace" in capsys.readouterr().err
