import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.estimators import parametric_fit

THRESHOLDS = [[0], [1], [5], [10], [25]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ["csg:laplace", "gev:laplace"])
def test_a_few_weighted_draws_forecast_new_cases_as_all_draws_do(model, seed):
    train, test = be.simulate(days=300, seed=seed).split("2020-08-01")
    fit = be.fit(train, model, seed=seed, quiet=True)
    few, whole = fit.predict(test), fit.predict(test, draws=4000)
    assert few.distribution.breadth <= 64
    assert len(few.by_draw()) == 200
    assert_allclose(few.exceedance(THRESHOLDS), whole.exceedance(THRESHOLDS), atol=0.002)
    wet = few.p_dry() < 0.9
    assert_allclose(few.cdf(few.quantile(0.9))[wet], 0.9, atol=1e-9)


def test_the_weighted_draws_are_stored_and_sent_to_workers(synthetic, tmp_path):
    fit = be.fit(synthetic, "csg:laplace", quiet=True)
    fit.save(tmp_path / "fit.nc")
    expected = fit.predict(synthetic).exceedance(5)
    assert not np.array_equal(expected, fit.predict(synthetic, draws=200).exceedance(5))
    assert_array_equal(be.load(tmp_path / "fit.nc").predict(synthetic).exceedance(5), expected)
    assert_array_equal(be.forecast_table(fit, synthetic)["p_gt_5"], expected)


def test_the_training_score_of_many_cases_is_near_the_exact_one(synthetic, monkeypatch):
    monkeypatch.setattr(parametric_fit, "_VALUES_FOR_TRAINING_CRPS", 8000)
    fit = be.fit(synthetic, "csg:laplace", quiet=True)
    exact = fit.predict(synthetic).crps(synthetic.obs).mean()
    assert fit.train_crps != exact
    assert fit.train_crps == pytest.approx(exact, rel=1e-3)
