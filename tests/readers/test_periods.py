"""The time that each amount covers, from the file to the join."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from measuring import grib_message
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")

START = pd.Timestamp("2020-01-01")
ENDS = np.arange(3, 49, 3)
SCHEMES = {
    "3-hourly": [(end - 3, end) for end in ENDS],
    "6-hourly": [(end - 6, end) for end in ENDS[1::2]],
    "running": [(0, end) for end in ENDS],
    "growing buckets": [((end - 1) // 6 * 6, end) for end in ENDS],
    "thinning": [(end - 3, end) for end in ENDS[:8]] + [(end - 6, end) for end in ENDS[9::2]],
    "sliding": [(max(end - 12, 0), end) for end in ENDS],
}


def hours(count):
    return pd.to_timedelta(count, "h")


def showers(rng, *shape):
    return np.round(rng.gamma(0.6, 3, shape) * (rng.random(shape) < 0.6), 1)


def write_piece(path, kind, issued, member, spans, amounts):
    start, end = np.array(spans).T
    if kind == "grib":
        fields = (np.full((2, 2), amount) for amount in amounts)
        path.write_bytes(
            b"".join(
                grib_message(f, issued, s, number=member)
                for f, s in zip(fields, spans, strict=True)
            )
        )
    elif kind == "csv":
        times = {"issue_time": issued, "start": issued + hours(start), "end": issued + hours(end)}
        place = {"latitude": 51, "longitude": -1, "member": member}
        pd.DataFrame(times | place | {"value": amounts}).to_csv(path, index=False)
    else:
        bounds = np.column_stack([issued + hours(start), issued + hours(end)])
        stamps = bounds[:, int(kind == "nc stamped at the end")]
        dataset = xr.Dataset(
            {"pr": ("n", amounts / 1000, {"units": "m"}), "bounds": (("n", "side"), bounds)},
            {"time": ("n", stamps, {"bounds": "bounds"}), "reftime": issued, "member": member},
        ).assign_coords(latitude=51.0, longitude=-1.0)
        dataset.time.encoding["units"] = "hours since 2000-01-01"
        dataset.to_netcdf(path, engine="scipy")


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([6, 12, 24]))
def test_any_cutting_gives_the_true_totals_or_a_refusal(tmp_path_factory, seed, period):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("cut")
    amounts = np.round(2 * showers(rng, 2, 2, 16)) / 2  # exact in the float32 of a GRIB field
    so_far = np.pad(amounts.cumsum(axis=-1), [(0, 0), (0, 0), (1, 0)])
    formats = [["grib"], ["csv", "nc stamped at the end", "nc stamped at the start"]][seed % 2]
    can_be_made = {}
    for run, member in np.ndindex(2, 2):
        schemes = rng.choice(list(SCHEMES), rng.integers(1, 3))
        spans = sorted({span for name in schemes for span in SCHEMES[name] if rng.random() > 0.1})
        linked = {hour: {hour} for hour in range(0, 49, 3)}
        for start, end in spans:
            linked |= dict.fromkeys(both := linked[start] | linked[end], both)
        can_be_made[run, member] = {
            e for _, e in spans if not e % period and e - period in linked[e]
        }
        for i, piece in enumerate(np.array_split(rng.permutation(spans), rng.integers(1, 3))):
            amounts = np.diff(so_far[run, member][piece // 3]).ravel().round(1)
            path, issued = folder / f"{run}{member}{i}", START + hours(24 * run)
            write_piece(path, rng.choice(formats), issued, member, piece.tolist(), amounts)
    try:
        data = be.read(folder, period=period, point=(51, -1) if formats == ["grib"] else None)
    except be.InputError:
        assert not any(can_be_made.values())
        return
    runs = ((data.dates - START.to_datetime64()) / hours(1) - data.leads).astype(int) // 24
    steps = data.leads.astype(int) // 3
    assert data.duration == period
    for column, member in enumerate(map(int, data.members)):
        true = so_far[runs, member, steps] - so_far[runs, member, steps - period // 3]
        made = ~np.isnan(found := data.forecasts[:, column])
        assert_allclose(found[made], true[made], atol=1e-6)
        for run in (0, 1):
            assert can_be_made[run, member] <= set(data.leads[made & (runs == run)])


@settings(max_examples=60)
@example(893565, "growing buckets")
@given(st.integers(0, 10**6), st.sampled_from(sorted(SCHEMES.keys() - {"sliding"})))
def test_steps_that_no_file_states_give_the_true_totals_or_a_refusal(seed, scheme):
    rng = np.random.default_rng(seed)
    so_far = np.pad(showers(rng, 12, 17 - 1).cumsum(axis=1), [(0, 0), (1, 0)])
    rows = [
        (START + hours(24 * run), end, round(so_far[run, end // 3] - so_far[run, start // 3], 1))
        for run in range(12)
        for start, end in SCHEMES[scheme]
        if rng.random() > 0.05
    ]
    table = pd.DataFrame(rows, columns=["issue_time", "lead_hours", "a"])
    try:
        data = be.read(table, period=24)
    except be.InputError as refusal:
        assert scheme == "running"
        assert "accumulated=True" in str(refusal)  # noqa: PT017
        data = be.read(table, period=24, accumulated=True)
    runs = ((data.dates - START.to_datetime64()) / hours(1) - data.leads).astype(int) // 24
    steps = data.leads.astype(int) // 3
    assert_allclose(data.forecasts[:, 0], so_far[runs, steps] - so_far[runs, steps - 8], atol=1e-9)


def test_one_run_that_might_be_growing_buckets_gets_a_warning():
    amounts = np.repeat([5.0, 1, 4, 2, 6, 0, 3, 1], 2) + np.tile([0, 0.5], 8)
    data = be.read(pd.DataFrame({"issue_time": START, "lead_hours": ENDS, "a": amounts}), period=24)
    assert any("never fall within 6 h" in note for note in data.notes)


def run_table(spans, amounts):
    ranges = [f"{start}-{end}" for start, end in spans]
    return pd.DataFrame({"issue_time": START, "step_range": ranges, "a": amounts})


def test_overlaps_become_steps_and_must_agree():
    data = be.read(run_table([(0, 3), (0, 6), (6, 9), (6, 12)], [1, 3, 0, 4]))
    assert (data.duration, list(data.forecasts[:, 0])) == (3, [1, 2, 0, 4])
    with pytest.raises(be.InputError, match=r"Row \d: the amount disagrees"):
        be.read(run_table([(0, 6), (6, 12), (0, 12)], [1, 2, 9]), period=12)
    with pytest.raises(be.InputError, match=r"cover 6, 24 h.*Choose with `period`"):
        be.read(run_table([(18, 24), (0, 24)], [1, 2]))
    with pytest.raises(be.InputError, match=r"No total over 24 h.*cover 6 h \(the hours 18-24"):
        be.read(run_table([(18, 24)], [1]), period=24)


def test_a_stated_period_goes_before_the_flag():
    buckets = run_table([(0, 6), (6, 12)], [1, 3])
    assert list(be.read(buckets, accumulated=True).forecasts[:, 0]) == [1, 3]


def test_runs_of_another_step_are_summed_by_their_own():
    runs = [
        pd.DataFrame({"issue_time": START + hours(day), "lead_hours": range(step, 25, step)})
        for day, step in ((0, 3), (24, 6))
    ]
    assert list(be.read(pd.concat(runs).assign(a=1), period=24).forecasts[:, 0]) == [8, 4]


def test_a_few_totals_that_fall_are_missing_and_counted():
    totals = (1 + showers(np.random.default_rng(0), 40, 2, 4)).cumsum(axis=1)
    totals[7, 1, 2] = totals[7, 0, 2] - 0.9
    coords = {"time": pd.date_range(START, periods=40), "step": hours([24, 48])}
    data = be.read(xr.DataArray(totals, coords, ("time", "step", "number")), accumulated=True)
    assert np.argwhere(np.isnan(data.forecasts)).tolist() == [[15, 2]]
    assert "Running totals that fall, taken as missing: 1." in data.notes


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(("first", "issue"), [(0, 0), (6, 0), (12, 12)])
def test_the_issue_of_running_totals_that_begin_with_zeros(first, issue, as_table):
    times = START + hours(first + 6 * np.arange(5))
    run = xr.DataArray([[0.0, 0], [1, 2], [1, 2], [3, 2], [4, 5]], {"time": times}, ("time", "m"))
    data = be.read(run.to_pandas() if as_table else run, accumulated=True)
    assert set(data.dates - hours(data.leads)) == {START + hours(issue)}


def test_an_issue_time_on_its_own_axis_and_leads_since_the_forecast():
    fews = xr.Dataset(
        {"P": (("time", "realization"), [[9.0], [9], [1], [2], [4], [0]])},
        {"time": START + hours(np.arange(-12, 49, 12)), "analysis_time": [START]},
    )
    efts = xr.Dataset(
        {"rain": (("time", "lead_time", "ens_member"), [[[1.0], [2], [4], [0]]])},
        {
            "time": ("time", [START], {"standard_name": "time"}),
            "lead_time": ("lead_time", [12, 24, 36, 48], {"units": "hours since time of forecast"}),
        },
    )
    for dataset in (fews, efts):
        data = be.read(dataset, period=24)
        assert (data.period[0], list(data.forecasts[:, 0])) == ("2020-01-02", [3, 4])


@pytest.mark.parametrize("name", ["prediction_timedelta", "horizon"])
def test_any_time_difference_is_a_lead_also_after_selecting_one(name):
    coords = {"time": pd.date_range(START, periods=3), name: hours([24, 48])}
    array = xr.DataArray(np.ones((3, 2, 2)), coords, ("time", name, "number"))
    whole, one = be.read(array, leads=48), be.read(array.isel({name: 1}))
    assert one.period == whole.period == ("2020-01-03", "2020-01-05")
    assert one.lead_times == (48,)


RAIN = showers(np.random.default_rng(1), 24 * 40)  # hourly
BY_DAY = RAIN.reshape(40, 24).sum(axis=1)
DAYS = pd.date_range(START, periods=40)


def forecasts(end_hour=None):
    """One for each of the forty days: under its date, or under the time at which it ends."""
    if end_hour is None:
        return pd.DataFrame({"date": DAYS, "a": BY_DAY})
    return pd.DataFrame({"valid_time": DAYS + hours(24 + end_hour), "a": BY_DAY})


HOURLY = pd.DataFrame({"time": START + hours(1 + np.arange(RAIN.size)), "rain": RAIN})


@pytest.mark.parametrize(
    "gauges",
    [
        HOURLY,
        HOURLY.assign(time=HOURLY.time - pd.Timedelta("7min")),
        HOURLY.assign(rain=RAIN.reshape(40, 24).cumsum(axis=1).ravel()),
        HOURLY.assign(time=pd.period_range(START, periods=RAIN.size, freq="h")),
        pd.concat([pd.DataFrame({"time": DAYS[1:21], "rain": BY_DAY[:20]}), HOURLY[480:]]),
        pd.DataFrame({"from": DAYS, "to": DAYS, "rain": BY_DAY}),
        pd.DataFrame({"from": DAYS, "to": DAYS + hours(24), "rain": BY_DAY}),
    ],
    ids=["hourly", "early", "growing", "periods", "daily then hourly", "inclusive", "exclusive"],
)
@pytest.mark.parametrize("end_hour", [None, 0])
def test_gauges_give_the_rain_of_the_forecasts_day(gauges, end_hour):
    data = be.read(forecasts(end_hour), obs=gauges)
    assert_allclose(data.obs, BY_DAY, atol=1e-8)
    assert data.duration == 24


def test_a_missing_hour_is_never_bridged():
    data = be.read(forecasts(0), obs=HOURLY.drop([23, 100, 102, 104]))
    assert np.flatnonzero(np.isnan(data.obs)).tolist() == [0, 4]


def test_gauges_read_a_little_off_are_paired_and_others_named():
    def gauge(station, hour):
        return pd.DataFrame({"station": station, "time": DAYS + hours(24 + hour), "rain": BY_DAY})

    gauges = pd.concat([gauge("moves", np.repeat([6, 5], 20)), gauge("late", 8), gauge("eve", 18)])
    cases = pd.concat([forecasts(6).assign(station=name) for name in ("moves", "late", "eve")])
    with pytest.warns(be.DataWarning) as caught:
        data = be.read(cases, obs=gauges)
    assert_array_equal(data.obs, np.r_[BY_DAY, BY_DAY, np.full(40, np.nan)])
    said = " ".join(str(own.message) for own in caught)
    assert "In 60 cases the gauge was read up to 2 h" in said
    assert "periods at eve. The periods end at 06:00, and the gauges are read at 18:00" in said


def test_readings_of_several_days_serve_only_periods_that_hold_them():
    gauges = pd.DataFrame({"date": DAYS[:6], "rain": [1, None, 5, 2, 0, 3]})
    gauges["Period over which rainfall was measured (days)"] = [1, None, 2, 1, None, 1]
    data = be.read(forecasts()[:6], obs=gauges)
    assert_array_equal(data.obs, [1, np.nan, np.nan, 2, 0, 3])
    assert "Readings of more than one day or period, not used: 1." in data.notes
    assert list(be.read(run_table([(0, 72), (72, 144)], [9, 1]), obs=gauges).obs) == [6, 5]


def test_the_period_reaches_the_fit_file_and_the_forecast(tmp_path):
    rng = np.random.default_rng(0)
    archive = pd.concat(
        run_table([(0, 6), (6, 18)], showers(rng, 2)).assign(issue_time=day, obs=showers(rng, 2))
        for day in DAYS
    )
    be.fit(be.read(archive), "csg:crps").save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    unstated = pd.DataFrame({"issue_time": START, "lead_hours": [18], "a": 1})
    with warnings.catch_warnings(action="error"):
        table = be.forecast_table(fit, be.read(unstated), quiet=True)
    assert [*table.period_start, *table.period_end] == [
        "2020-01-01T06:00:00",
        "2020-01-01T18:00:00",
    ]
    with pytest.raises(be.InputError, match="over 12 h, and these forecasts cover 6 h"):
        be.forecast_table(fit, be.read(run_table([(12, 18)], [1])))
