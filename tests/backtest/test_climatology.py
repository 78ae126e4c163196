from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_emos as be

DATA = be.simulate(days=500, stations=3, members=3, leads=[24, 48], seed=1)


def climatology(data, **options):
    cases = be.compare(data, "idr", quiet=True, **options).cases
    return cases[cases.forecast == "climatology"]


@pytest.mark.parametrize("options", [{"test_from": "2021-03-01"}, {"window": 420}])
def test_it_is_the_stations_season_up_to_the_end_of_training_with_each_observation_once(options):
    once = DATA.sel(lead=24)
    for case in climatology(DATA, **options).iloc[::97].itertuples():
        day = pd.Timestamp(case.date)
        last = pd.Timestamp(options.get("test_from", day)) - pd.Timedelta(hours=case.lead)
        known = once.sel(station=case.station, date=slice(None, last))
        apart = np.abs(((day - pd.DatetimeIndex(known.dates)).days + 182.62) % 365.2425 - 182.62)
        expected = be.scoring.crps([case.obs], [known.obs[apart <= 45]])
        assert_allclose(case.crps, expected[0])


def test_too_few_give_way_to_all_seasons_and_then_all_stations():
    once = DATA.sel(lead=24)
    data = once[
        (once.dates < np.datetime64("2020-01-31")) | (once.dates > np.datetime64("2021-05-01"))
    ]
    is_new = (data.dates > np.datetime64("2021")) & (data.stations == "synthetic-3")
    found = climatology(
        replace(data, stations=np.where(is_new, "new", data.stations)), test_from="2021-01-01"
    )
    for station, sample in (("synthetic-1", data.sel(station="synthetic-1")), ("new", data)):
        assert_allclose(found.p_dry[found.station == station], (sample["2020"].obs == 0).mean())
