import pickle

import numpy as np
from conftest import network
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.data.runs import nearby_stations, neighbouring_leads

DATA = network(runs=8, stations=9)


@given(st.integers(0, 1000))
def test_neighbours_against_a_plain_search_in_any_order_and_with_gaps(seed):
    rows = np.random.default_rng(seed).permutation(len(DATA))[:150]
    data = pickle.loads(pickle.dumps(DATA[rows]))  # which forgets the rows that were left out
    found = data.derived(neighbouring_leads)
    issued = data.dates - (3600 * data.leads).astype("m8[s]")
    for i in range(0, 150, 7):
        run = np.flatnonzero((issued == issued[i]) & (data.stations == data.stations[i]))
        for side, sign in (("earlier", -1), ("later", 1)):
            others = sorted(
                run[sign * (data.leads[run] - data.leads[i]) > 0],
                key=lambda j: sign * data.leads[j],
            )
            expected = np.sqrt(data.forecasts[others[0]]).mean() ** 2 if others else np.nan
            assert_allclose(found[f"{side}_amount"][i], expected)


def test_calendar_months_of_one_run_are_neighbours():
    dates = ["2021-01-01", "2021-02-01", "2021-03-01", "2021-02-01", "2021-03-01"]
    data = be.EnsembleData.from_arrays(
        np.arange(1.0, 6)[:, None], dates=dates, leads=[720, 1440, 2160, 720, 1440]
    )
    assert_allclose(neighbouring_leads(data)["later_amount"], [2, 3, np.nan, 5, np.nan])


def test_anonymous_cases_are_nobodys_neighbours():
    data = be.EnsembleData.from_arrays(DATA.forecasts, dates=DATA.dates, leads=DATA.leads)
    assert np.isnan(list(neighbouring_leads(data).values())).all()


def test_nearby_stations_are_those_of_the_same_date_and_lead_time():
    found, amounts = nearby_stations(DATA), np.sqrt(DATA.forecasts).mean(axis=1) ** 2
    north, east = (np.radians(DATA.extras[name][:9]) for name in ("latitude", "longitude"))
    closeness = np.sin(north[0]) * np.sin(north) + np.cos(north[0]) * np.cos(north) * np.cos(
        east - east[0]
    )
    assert_allclose(found["area_amount"][27], amounts[28:36].mean())
    assert_allclose(found["nearby_amount"][27], amounts[27 + np.argsort(-closeness)[1:7]].mean())


def test_picking_cases_keeps_their_context():
    whole = DATA.derived(neighbouring_leads)["earlier_amount"]
    later = DATA.split("2020-01-04")[1]
    picked = later[later.leads == 48][::2]
    expected = whole[(DATA.dates >= np.datetime64("2020-01-04")) & (DATA.leads == 48)][::2]
    assert not np.isnan(expected).any()
    assert_array_equal(picked.derived(neighbouring_leads)["earlier_amount"], expected)
    sent = pickle.loads(pickle.dumps(picked.with_derived(neighbouring_leads)))
    assert_array_equal(sent.derived(neighbouring_leads)["earlier_amount"], expected)


def test_cases_of_unknown_times_never_meet():
    dates = DATA.dates.copy()
    dates[[0, 9 * 19]] = np.datetime64("NaT")  # one station at 24 h, and days later at 48 h
    labels = {"stations": DATA.stations, "extras": DATA.extras}
    some = be.EnsembleData.from_arrays(DATA.forecasts, dates=dates, **labels)
    assert np.isnan(neighbouring_leads(some)["later_amount"][0])
    undated = be.EnsembleData.from_arrays(DATA.forecasts, **labels)
    assert np.isnan(
        [*nearby_stations(undated).values(), *neighbouring_leads(undated).values()]
    ).all()
