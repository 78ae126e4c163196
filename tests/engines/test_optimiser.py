import pytest

import bayes_emos as be
from bayes_emos.engines import optimiser, sums


def test_each_point_method_wins_on_its_own_score(synthetic, point_fit):
    ml = be.fit(synthetic, "csg:ml")
    log_scores = [f.predict(synthetic).log_score(synthetic.obs).mean() for f in (ml, point_fit)]
    assert point_fit.train_crps < ml.train_crps
    assert log_scores[0] < log_scores[1]


def test_an_unfinished_search_says_so(synthetic, monkeypatch):
    monkeypatch.setattr(optimiser, "MOST_ITERATIONS", 1)
    with pytest.warns(be.ConvergenceWarning, match="short of a minimum"):
        assert not be.fit(synthetic, "csg:crps").converged


def test_threads_do_not_change_a_large_fit(synthetic, point_fit, monkeypatch):
    monkeypatch.setattr(sums, "_LEAST_CASES_A_PART", 130)
    one, two = (be.fit(synthetic, "csg:crps", jobs=jobs) for jobs in (1, 2))
    assert one.parameters == two.parameters
    assert one.train_crps == pytest.approx(point_fit.train_crps, rel=1e-8)
