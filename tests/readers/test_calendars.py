"""Time as people keep it: months, models' calendars, local days and odd stamps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_emos as be

DAYS = pd.date_range("2015-01-01", "2016-03-31")
DAILY = pd.Series(np.random.default_rng(0).gamma(0.5, 6, DAYS.size).round(1), DAYS)
MONTHLY = DAILY.resample("MS").sum()
GAUGE = pd.DataFrame({"date": DAYS, "rain": DAILY.to_numpy()})
RUNS, LEADS, SCALES = MONTHLY.index[:12], np.arange(1, 4), np.array([0.8, 1.0, 1.2])
TRUTH = np.array([MONTHLY.to_numpy()[i : i + 3] for i in range(12)])
LENGTHS = np.array([MONTHLY.index.days_in_month[i : i + 3] for i in range(12)])


def cds():
    rates = (TRUTH / LENGTHS / 86400 / 1000)[..., None] * SCALES
    dims = ("forecast_reference_time", "forecastMonth", "number")
    lead = ("forecastMonth", LEADS, {"units": "1"})
    coords = {dims[0]: RUNS, dims[1]: lead, "number": range(3)}
    return xr.Dataset({"tprate": (dims, rates, {"units": "m s**-1"})}, coords)


def nmme(path):
    start = ("S", 660.0 + np.arange(12), {"units": "months since 1960-01-01", "calendar": "360"})
    coords = {"S": start, "L": ("L", LEADS - 0.5, {"units": "months"}), "M": [1.0, 2.0, 3.0]}
    rates = (TRUTH / LENGTHS)[..., None] * SCALES
    xr.Dataset({"prec": (("S", "L", "M"), rates, {"units": "mm/day"})}, coords).to_netcdf(path)
    return path


def table():
    members = pd.DataFrame(TRUTH.reshape(-1, 1) * SCALES).add_prefix("P")
    return members.assign(issue_time=RUNS.repeat(3), lead_months=np.tile(LEADS, 12))


def with_start_and_end():
    rows = table()
    starts = [
        r + pd.DateOffset(months=k - 1)
        for r, k in zip(rows.issue_time, rows.pop("lead_months"), strict=True)
    ]
    return rows.assign(start=starts, end=[own + pd.DateOffset(months=1) for own in starts])


def daily_running_totals():
    runs = [DAILY[run:][:92].cumsum().to_numpy() for run in RUNS]
    steps = pd.to_timedelta(np.arange(1, 93), "D")
    coords = {"time": RUNS, "step": steps, "number": range(3)}
    return xr.DataArray(np.array(runs)[..., None] * SCALES, coords, name="tp")


SEASONAL = {
    "cds": lambda _: (cds(), {}),
    "nmme": lambda folder: (nmme(folder / "nmme.nc"), {}),
    "lead months": lambda _: (table(), {}),
    "start and end": lambda _: (with_start_and_end(), {}),
    "daily": lambda _: (daily_running_totals(), {"accumulated": True, "period": "month"}),
}
GAUGES = {
    "daily": GAUGE,
    "first days": pd.DataFrame({"date": MONTHLY.index, "rain": MONTHLY.to_numpy()}),
    "year and month": pd.DataFrame(
        {"year": MONTHLY.index.year, "month": MONTHLY.index.month, "rain": MONTHLY.to_numpy()}
    ),
    "last days": DAILY.resample("ME").sum().rename("rain").rename_axis("date").reset_index(),
    "2015-01": pd.DataFrame({"date": MONTHLY.index.strftime("%Y-%m"), "rain": MONTHLY.to_numpy()}),
}


@pytest.mark.parametrize("gauge", GAUGES)
@pytest.mark.parametrize("kind", SEASONAL)
def test_months_have_their_true_length_and_three_lead_times(kind, gauge, tmp_path):
    source, options = SEASONAL[kind](tmp_path)
    data = be.read(source, obs=GAUGES[gauge], **options)
    assert (data.lead_times, data.period) == ((720, 1440, 2160), ("2015-01-01", "2016-02-01"))
    assert_allclose(data.obs, TRUTH.ravel())
    assert_allclose(data.forecasts, data.obs[:, None] * SCALES, rtol=1e-6)


def test_lead_months_from_zero_are_never_guessed():
    rows = table().assign(lead_months=lambda own: own.lead_months - 1)
    with pytest.raises(be.InputError, match='roles="lead_months_after=lead_months"'):
        be.read(rows)
    later = be.read(rows[rows.lead_months > 0], obs=GAUGE, roles="lead_months_after=lead_months")
    assert_allclose(later.obs, TRUTH[:, 1:].ravel())


def test_monthly_rates_with_no_lead_time_name_their_month():
    run = cds().isel(forecast_reference_time=0, drop=True).rename(forecastMonth="time")
    assert_allclose(be.read(run.assign_coords(time=RUNS[:3])).forecasts[:, 1], TRUTH[0])


def test_several_runs_of_one_month_stay_apart():
    rows = with_start_and_end()
    earlier = [rows.assign(issue_time=rows.issue_time - pd.Timedelta(days=n)) for n in (7, 14)]
    data = be.read(earlier, obs=GAUGE)
    assert_allclose(data.obs, np.tile(TRUTH.ravel(), 2))
    assert data.leads[[0, len(rows)]].tolist() == [38 * 24, 45 * 24]


def test_a_season_is_the_sum_of_its_months_also_in_an_archive(tmp_path):
    archive = be.Archive(tmp_path / "archive")
    archive.add(cds(), obs=GAUGE)
    assert_allclose(archive.read("2015-12-01", "2016-01-01").obs, [MONTHLY["2015-12-01"]] * 3)
    assert_allclose(archive.read(latest=True).obs, TRUTH[-1])
    seasons = be.read(cds(), obs=GAUGE, period="3months")
    assert_allclose([seasons.obs, seasons.forecasts[:, 1]], [TRUTH.sum(axis=1)] * 2, rtol=1e-6)


def test_a_fit_to_months_makes_months_of_a_daily_run(tmp_path):
    daily_running_totals().to_netcdf(tmp_path / "runs.nc")
    data = be.read(tmp_path / "runs.nc", obs=GAUGE, accumulated=True, period="month")
    made = be.fit(data, "csg:crps").predict(tmp_path / "runs.nc").cases
    assert_allclose(made.forecasts, data.forecasts)


@pytest.mark.parametrize(("calendar", "cases"), [("noleap", 5), ("360_day", 4), ("julian", 5)])
def test_a_models_calendar_is_read_by_its_labels(calendar, cases, tmp_path):
    times = xr.date_range("2016-02-27", periods=6, calendar=calendar, use_cftime=True).to_numpy()
    dataset = xr.Dataset(
        {"pr": (("time", "member"), np.ones((5, 2)), {"units": "mm/day"})},
        {
            "time": ("time", times[:5], {"bounds": "b"}),
            "b": (("time", "n"), np.c_[times[:5], times[1:]]),
        },
    )
    dataset.time.encoding["units"] = "days since 1980-01-06"
    dataset.to_netcdf(tmp_path / "model.nc")
    data = be.read(tmp_path / "model.nc")
    assert (len(data), data.period[0], data.duration) == (cases, "2016-02-28", 24)
    assert_allclose(data.forecasts, 1)


def test_bounds_that_end_a_second_early():
    bounds = np.c_[DAYS, DAYS + pd.Timedelta("23:59:59")]
    coords = {"time": ("time", DAYS, {"bounds": "b"}), "b": (("time", "n"), bounds)}
    observed = xr.Dataset({"precipitation": ("time", DAILY, {"units": "mm/day"})}, coords)
    cases = pd.DataFrame({"issue_time": DAYS, "lead": 24, "P1": DAILY, "P2": DAILY})
    assert_allclose(be.read(cases.reset_index(drop=True), obs=observed).obs, DAILY)


@pytest.mark.parametrize(
    "zone", ["Australia/Brisbane", "Asia/Kolkata", "America/Denver", "Etc/GMT-13"]
)
@pytest.mark.filterwarnings("ignore:In .* cases the gauge was read")
def test_local_days_get_the_forecasts_of_those_days(zone):
    hours = pd.date_range("2015-03-01 01:00", periods=24 * 20, freq="h", tz="UTC")
    rain = pd.Series(np.random.default_rng(1).gamma(0.2, 2, hours.size).round(1), hours)
    middles = (hours - pd.Timedelta("31min")).tz_convert(zone)
    daily = rain.groupby(middles.normalize()).sum()[1:-1]
    gauge = pd.DataFrame({"date": daily.index, "rain": daily.to_numpy()})
    hourly = pd.DataFrame({"time": hours, "P1": rain.to_numpy(), "P2": rain.to_numpy()})
    data = be.read(hourly, obs=gauge, period="24h")
    paired = data[data.is_verifiable]
    assert len(paired) >= len(gauge) - 1  # one day is an hour short, as the clocks change
    assert_allclose(paired.forecasts[:, 0], paired.obs, atol=1e-6)
    by_day = gauge.assign(date=daily.index.date, P1=gauge.rain, P2=gauge.rain).drop(columns="rain")
    assert_allclose(be.read(by_day, obs=gauge).obs, daily)


def test_chron_counts_from_its_own_origin():
    from bayes_emos.readers.formats.r_data import _chron_times

    assert _chron_times(np.array([18262.5]), {})[0] == pd.Timestamp("2020-01-01 12:00")
    assert _chron_times(np.array([1.0]), {"origin": [2, 28, 2000]})[0] == pd.Timestamp("2000-02-29")
