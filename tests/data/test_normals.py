from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import network, run_of
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.data import normals

DATA = network(runs=1200, stations=3)
ONCE = DATA.sel(lead=24).to_dataframe()[["date", "station", "obs"]]
RUN = run_of(DATA, "2023-03-01")
TODAY = be.read(RUN.to_dataframe().drop(columns="obs"))
FIT = be.fit(DATA[:"2021-12-31"], "csg:crps")

pytestmark = pytest.mark.filterwarnings("ignore:The fit is out of date")


def by_hand(series, end, level, days=1):
    """From the totals that were over when the run was issued, within 45 days of the date."""
    past = series[:"2023-03-01"].rolling(days).sum().dropna()
    apart = np.abs(((end - past.index).days + 182.62125) % 365.2425 - 182.62125)
    return np.quantile(past[apart <= 45], level, method="weibull")


def series_at(station):
    return ONCE[ONCE.station == station].set_index("date").obs


def test_a_percentile_is_of_the_stations_season_before_the_issue():
    table = be.forecast_table(FIT, RUN, thresholds=["p33", "p90"])
    for name, level in (("p33", 0.33), ("p90", 0.9)):
        expected = [
            by_hand(series_at(s), d, level)
            for s, d in zip(RUN.stations, pd.to_datetime(RUN.dates), strict=True)
        ]
        assert_allclose(table[name], expected)
        assert_allclose(table[f"p_gt_{name}"], FIT.predict(RUN).exceedance(expected))


def test_totals_and_areas_have_their_own_climate():
    areas = {"both": ["synthetic-1", "synthetic-2"]}
    forecast = be.totals(FIT, TODAY, period="72h", areas=areas, history=DATA)
    mean = (series_at("synthetic-1") + series_at("synthetic-2")) / 2
    expected = by_hand(mean, pd.Timestamp("2023-03-04"), 0.9, days=3)
    assert_allclose(forecast.to_dataframe(thresholds=["p90"]).p90, expected)


def test_the_record_may_come_by_any_way_with_years_that_have_no_forecasts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIT.save("fit.nc")
    ONCE.to_csv("gauges.csv", index=False)
    hours = np.tile(np.arange(1, 5) * 6, len(ONCE)).astype("timedelta64[h]")
    fine = ONCE.loc[ONCE.index.repeat(4)]
    fine.assign(date=fine.date + hours, obs=fine.obs / 4).to_csv("six-hourly.csv", index=False)
    TODAY.to_dataframe().drop(columns="obs").to_csv("today.csv", index=False)
    be.Archive("archive").add("today.csv", obs="gauges.csv")
    expected = be.forecast_table(FIT, RUN, thresholds=["p90"]).set_index(["station", "lead"]).p90
    for way in (
        "today.csv --history gauges.csv",
        "today.csv --history six-hourly.csv",
        "today.csv --obs gauges.csv",
        "archive --latest",
    ):
        assert main(["predict", "fit.nc", *way.split(), "--thresholds", "p90"]) == 0
        found = pd.read_csv("forecast.csv").set_index(["station", "lead"]).p90
        assert_allclose(found[expected.index], expected, rtol=1e-5)


def test_later_readings_change_nothing():
    later = ONCE.assign(obs=ONCE.obs.where(ONCE.date <= "2023-03-01", 99.0))
    found = (
        be.forecast_table(FIT, TODAY, thresholds=["p90"], history=own).p90 for own in (ONCE, later)
    )
    assert_array_equal(*found)


def test_a_short_record_borrows_from_the_nearest_stations_and_says_so():
    data = network(runs=400, stations=12)
    is_east = data.extras["longitude"] > 9
    east = data.extras | {"longitude": data.extras["longitude"] + 20 * is_east}
    new = data.stations[is_east][0]
    obs = np.where(data.stations == new, np.nan, data.obs * np.where(is_east, 10, 1))
    run = run_of(replace(data, obs=obs, extras=east), "2021-01-20")
    with pytest.warns(
        be.DataWarning, match=f"record of {new} is too short.* stations fill in for 3 "
    ):
        table = FIT.predict(run).to_dataframe(thresholds=["p90"])
    assert table.p90[table.station == new].min() > 3 * table.p90[table.longitude < 20].max()


def test_a_month_is_held_against_that_month_of_other_years_also_from_daily_readings():
    days = pd.date_range("1980-01-01", "2020-12-31")
    rain = pd.Series(np.random.default_rng(0).gamma(0.5, days.month), days)
    run = be.EnsembleData.from_arrays(
        np.full((2, 4), 50.0),
        dates=["2021-01-01", "2021-02-01"],
        leads=[720, 1440],
        members=DATA.members,
    )
    months = rain.resample("MS").sum()
    expected = [
        np.quantile(months[months.index.month == m], 0.67, method="weibull") for m in (1, 2)
    ]
    fit = be.fit(be.simulate(days=60, members=4), "csg:crps")
    for record in (rain, months):
        history = pd.DataFrame({"date": record.index, "obs": record.to_numpy()})
        table = be.forecast_table(fit, run, thresholds=["p67"], history=history)
        assert_allclose(table.p67, expected)


def test_the_chance_of_p90_is_how_often_it_is_passed():
    test = DATA["2022-01-01":]
    table = be.forecast_table(FIT, test, thresholds=["p90"])
    assert abs(table.p_gt_p90.mean() - (test.obs > table.p90).mean()) < 0.02
    assert (normals.normals(test, [0.9]).origin == normals.OWN).all()


@pytest.mark.parametrize(
    ("data", "threshold", "message"),
    [
        (TODAY, "p90", "Give past readings with `history`"),
        (RUN, "p0", "between p0 and p100"),
        (RUN, "p100", "between p0 and p100"),
        (RUN, "heavy", "neither an amount"),
        (be.EnsembleData.from_arrays(RUN.forecasts, members=RUN.members), "p90", "no date"),
    ],
)
def test_a_percentile_that_cannot_be_given_is_refused(data, threshold, message):
    with pytest.raises(be.InputError, match=message):
        be.forecast_table(FIT, data, thresholds=[threshold])


def test_the_climatology_of_compare_takes_the_long_record():
    short, options = (
        be.read(DATA["2023-01-01":].to_dataframe()),
        {"test_from": "2023-03-01", "quiet": True},
    )
    whole = be.compare(DATA, "idr", **options).columns["climatology"]["crps"]
    assert_allclose(
        be.compare(short, "idr", history=ONCE, **options).columns["climatology"]["crps"], whole
    )
    assert not np.allclose(
        be.compare(short, "idr", **options).columns["climatology"]["crps"], whole
    )


def test_a_history_that_cannot_be_the_stations_own_is_named():
    def table(history):
        return be.forecast_table(FIT, TODAY, thresholds=["p90"], history=history)

    with pytest.warns(be.DataWarning, match="times those of training"):
        table(ONCE.assign(obs=ONCE.obs / 25.4))
    with pytest.raises(be.InputError, match="the same station names"):
        table(ONCE.assign(station="x" + ONCE.station))
    areas = {"both": ["synthetic-1", "synthetic-2"]}
    forecast = be.totals(
        FIT,
        TODAY,
        areas=areas,
        history=be.read(DATA.sel(station=["synthetic-1", "synthetic-3"]).to_dataframe()),
    )
    with pytest.warns(be.DataWarning, match=r"whole weight of both \(50%\)"):
        forecast.to_dataframe(thresholds=["p90"])


def test_past_readings_beside_todays_run_are_its_history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIT.save("fit.nc")
    TODAY.to_dataframe().drop(columns="obs").to_csv("today.csv", index=False)
    ONCE[ONCE.date < "2023-02-28"].to_csv("past.csv", index=False)
    for option in ("obs", "history"):
        line = f"predict fit.nc today.csv --{option} past.csv --thresholds p90 --out {option}.csv"
        assert main(line.split()) == 0
    assert_array_equal(*(pd.read_csv(name).p90 for name in ("obs.csv", "history.csv")))
    with pytest.raises(be.InputError, match="No forecast has an observation"):
        be.read("today.csv", obs="past.csv")


@pytest.mark.parametrize("hour", [0, 6, 22])
def test_hourly_readings_are_summed_over_the_forecasts_own_hours(hour):
    first = pd.Timestamp("2021-01-01") + pd.Timedelta(hours=hour)
    times = pd.date_range(first, periods=24 * 60 + 1, freq="h")[1:]
    # Days that begin at this hour have 24 and 0 mm in turn, and no other days do.
    hourly = pd.DataFrame({"time": times, "obs": np.arange(times.size) // 24 % 2 * 1.0})
    run = TODAY.sel(station="synthetic-1", lead=24).to_dataframe().drop(columns=["date", "obs"])
    run, hourly = run.assign(issue_time=times[-1]), hourly.assign(station="synthetic-1")
    table = be.forecast_table(FIT, run, thresholds=["p25", "p90"], history=hourly)
    assert (table.p25[0], table.p90[0]) == (0, 24)
