"""A fit forecasts the totals that it was trained on, from the members that it was trained on."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import network
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.data.runs import neighbouring_leads

pytestmark = pytest.mark.filterwarnings("ignore:Cases that lack")

WEEK = be.simulate(days=90, stations=2, members=3, leads=np.arange(24, 169, 24))
ISSUED = WEEK.dates - (3600 * WEEK.leads).astype("m8[s]")
RUN = WEEK[np.datetime64("2020-02-01") == ISSUED].to_dataframe().drop(columns="obs")
MEMBERS = list(WEEK.members)
SUMS = RUN.groupby("station")[MEMBERS].sum().to_numpy()


@pytest.fixture(scope="module")
def weekly():
    return be.fit(be.read(WEEK.to_dataframe(), period="168h"), "csg:ml")


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (RUN, ""),
        (RUN, "--leads 168"),
        (RUN.assign(duration_hours=24), ""),
        (RUN.assign(**RUN.groupby("station")[MEMBERS].cumsum()), "--accumulated"),
        (RUN[-2:].assign(**dict(zip(MEMBERS, SUMS.T, strict=True))), ""),
    ],
)
def test_the_command_makes_the_fits_totals(run, words, weekly, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    weekly.save("fit.nc")
    run.to_csv("run.csv", index=False)
    assert main(["predict", "fit.nc", "run.csv", *words.split()]) == 0
    expected = weekly.predict(be.EnsembleData.from_arrays(SUMS, members=MEMBERS))
    assert_allclose(pd.read_csv("forecast.csv")["mean"], expected.mean(), rtol=1e-6)


def test_so_does_predict_when_it_reads(weekly):
    assert_allclose(weekly.predict(RUN).cases.forecasts, SUMS)
    assert len(be.forecast_table(weekly, RUN)) == 2


def test_days_without_lead_times_are_summed_too():
    days = be.simulate(days=400, stations=2, members=3).to_dataframe()
    fit = be.fit(weeks := be.read(days, period="168h"), "csg:ml")
    assert_array_equal(fit.predict(days).mean(), fit.predict(weeks).mean())


@pytest.mark.parametrize(
    "steps",
    [
        lambda: be.read(RUN),
        lambda: be.read(RUN).sel(lead=168),
        lambda: be.read(RUN, leads=[168]),
        lambda: pickle.loads(pickle.dumps(be.read(RUN, leads=[168]))),
    ],
)
def test_steps_that_were_read_already_are_refused(steps, weekly):
    with pytest.raises(be.InputError, match=r'168 h.*steps of 24 h.*period="168h"'):
        weekly.predict(steps())


def test_a_week_with_a_day_missing_is_refused(weekly):
    with pytest.raises(be.InputError, match="No total over 168 h"):
        weekly.predict(RUN[RUN.lead != 72])


def test_overlapping_totals_like_those_of_training_are_taken_with_a_warning():
    options = {"period": "72h", "leads": [72, 96, 120]}
    fit, totals = be.fit(be.read(WEEK.to_dataframe(), **options), "csg:ml"), be.read(RUN, **options)
    assert_array_equal(fit.predict(RUN).mean(), fit.predict(totals).mean())
    with pytest.warns(be.DataWarning, match="taken as overlapping totals over 72 h"):
        assert_array_equal(fit.predict(totals.to_dataframe()).mean(), fit.predict(totals).mean())


@pytest.fixture(scope="module")
def joint():
    return be.fit(network(), be.CSGJoint(nearby_stations=True), draws=20, quiet=True)


def test_a_member_that_the_fit_drops_enters_nowhere(joint):
    run = network(seed=1)
    more = be.read(run.to_dataframe().assign(HRES=np.linspace(0, 40, len(run))))
    for rows in (slice(None), run.leads == 48):
        assert_array_equal(joint.predict(more[rows]).mean(), joint.predict(run[rows]).mean())
    pd.testing.assert_frame_equal(
        *(be.forecast_table(joint, own, coupling="ecc") for own in (more, run))
    )


def test_derived_columns_go_with_the_members_that_they_came_from(joint):
    run = network(seed=1)
    expected = joint.predict(replace(run, forecasts=3 * run.forecasts)).mean()
    stored = pickle.loads(pickle.dumps(run.with_derived(neighbouring_leads)))
    for cases in (joint.predict(run).cases, stored, stored[:]):
        tripled = replace(cases, forecasts=3 * cases.forecasts)
        assert_array_equal(joint.predict(tripled).mean(), expected)
    changed_in_place = joint.predict(run[np.arange(len(run))]).cases
    changed_in_place.forecasts[:] *= 3
    assert_array_equal(joint.predict(changed_in_place).mean(), expected)
