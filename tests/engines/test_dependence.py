from dataclasses import replace
from functools import partial

import calibration
import numpy as np
import pytest
from conftest import network, unconverged

import bayes_emos as be
from bayes_emos.data.shared_weather import date_blocks
from bayes_emos.engines.cubature import scores_by_block
from bayes_emos.engines.dependence import learning_rate_of
from bayes_emos.engines.unconstrained import unconstrained_posterior
from bayes_emos.execution.runner import Runner

pytestmark = unconverged


def test_intervals_hold_the_truth_when_stations_share_their_errors():
    plain, widened = (
        np.mean([calibration.held(seed, "laplace", dependence, 0.4) for seed in range(30)])
        for dependence in ("none", "dates")
    )
    assert plain < 0.76
    assert 0.82 < widened < 0.97


@pytest.mark.parametrize("name", ["csg:laplace", "csg:bayes", "bma:bayes"])
def test_copies_of_each_case_add_no_information(name, synthetic):
    """Four copies halve the spread of a plain posterior, and not that of the widened one."""
    short = {"chains": 1, "draws": 300, "tune": 150, "quiet": True}
    once, copied = synthetic, synthetic[np.arange(2400) % 600]

    def spread(data, dependence):
        fit = be.fit(data, name, dependence=dependence, **short)
        return np.std(
            [draw.p_dry() + draw.cdf(5) for draw in fit.predict(once[:40]).by_draw()], 0
        ).mean()

    assert spread(copied, "dates") == pytest.approx(spread(once, "dates"), rel=0.25)
    assert spread(copied, "none") < 0.6 * spread(copied, "dates")


def test_overlapping_lead_times_lengthen_the_blocks_and_temper_the_likelihood():
    data = network(runs=60, stations=2)
    assert [rows.size for rows in date_blocks(data)] == [3 * 6] * 20
    assert learning_rate_of(be.CSG(dependence="dates").objective(data)) == pytest.approx(3**-0.5)
    assert learning_rate_of(be.CSG().objective(data)) == 1
    one_lead_a_date = data[data.leads == 24 * (1 + data.dates.astype("M8[D]").astype(int) % 3)]
    assert learning_rate_of(be.CSG(dependence="dates").objective(one_lead_a_date)) == 1


def test_cases_without_dates_are_taken_as_independent(synthetic):
    undated = replace(synthetic, dates=np.full(600, "NaT", "M8[s]"))
    plain, widened = (
        be.fit(undated, "csg:laplace", dependence=d, quiet=True) for d in ("none", "dates")
    )
    assert plain.parameter_sd == widened.parameter_sd


def test_one_missing_date_changes_little(synthetic):
    dates = np.where(np.arange(600) == 5, np.datetime64("NaT"), synthetic.dates)
    whole, gappy = (date_blocks(replace(synthetic, dates=own)) for own in (synthetic.dates, dates))
    assert sum(not np.array_equal(a, b) for a, b in zip(whole, gappy, strict=True)) == 2


@pytest.mark.parametrize("model", [be.CSG(dependence="dates"), be.BMA(dependence="dates")])
def test_each_blocks_gradient_is_that_of_its_own_cases(model, synthetic):
    objective, blocks = model.objective(synthetic), date_blocks(synthetic)
    start = objective.coefficients.start
    expected = np.empty((len(blocks), start.size))
    for rows, gradient in zip(blocks, expected, strict=True):
        objective.loss(objective.design.arrays(synthetic[rows]), start, gradient)
    with unconstrained_posterior(objective, Runner(), 1.0) as posterior:
        found = posterior.summed(partial(scores_by_block, start, np.eye(start.size), len(blocks)))
    np.testing.assert_allclose(found, expected, atol=1e-9)
