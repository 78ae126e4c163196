import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.distributions.weighted import WeightedMixture
from bayes_emos.engines.engine import Settings
from bayes_emos.estimators.plan import jobs_of
from bayes_emos.estimators.stack_weights import crps_forms, stack_weights
from bayes_emos.presets.catalogue import resolve_model

PARTS = tuple(CSGDistribution(*np.tile([[k], [2.0], [0.5]], 6000)) for k in (0.5, 4.0, 20.0))


def test_the_crps_of_a_mixture_is_the_quadratic_form():
    parts = tuple(p.take(np.arange(3)) for p in PARTS)
    weights = np.array([0.2, 0.5, 0.3])
    obs = np.array([0, 3.0, 50])
    assert_allclose(
        crps_forms(parts, obs) @ weights @ weights,
        WeightedMixture(parts, weights).crps(obs),
        atol=1e-6,
    )


def test_the_true_weights_are_recovered():
    obs = WeightedMixture(PARTS, np.array([0.7, 0.3, 0.0])).sample(1, np.random.default_rng(0))[0]
    assert_allclose(
        stack_weights(crps_forms(PARTS, obs), np.arange(6000) // 20, 0), [0.7, 0.3, 0], atol=0.02
    )


def test_each_fold_leaves_out_a_block_of_whole_dates(synthetic):
    model = resolve_model(be.Stack(components=("csg:crps", "gev:crps"), folds=3))
    days = np.unique(synthetic.dates)
    missing = [
        np.setdiff1d(days, job.data.dates) for job in jobs_of(model.plan(synthetic, Settings()))
    ]
    assert [list(own) for own in missing[::2]] == [[], *map(list, np.split(days, 3))]


def test_a_stack_from_a_model_file_is_the_mixture_of_its_parts(synthetic, tmp_path):
    (tmp_path / "m.toml").write_text(
        'family = "stack"\n'
        'components = ["gev:crps", { family = "csg", method = "ml", power = true }]'
    )
    fit = be.fit(synthetic, tmp_path / "m.toml", quiet=True)
    assert "csg:ml/p" in fit.parameters
    parts = (
        fit.parameters[f"weight[{n}]"] * p.predict(synthetic).cdf(3) for n, p in fit.parts.items()
    )
    assert_allclose(fit.predict(synthetic).cdf(3), sum(parts))


def test_a_stack_that_holds_itself_is_refused(tmp_path, synthetic):
    (tmp_path / "m.toml").write_text(f'family = "stack"\ncomponents = ["csg", "{tmp_path}/m.toml"]')
    with pytest.raises(be.InputError, match="stack itself"):
        be.fit(synthetic, tmp_path / "m.toml")
