import csv
import gzip
import io
import tracemalloc
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from measuring import as_table
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.data.spacing import issued_at
from bayes_emos.readers.units import parse_unit
from bayes_emos.report.timeline import issue_text

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")

DATE_FORMS = [
    *(
        "%Y-%m-%d",
        "%Y%m%d",
        "%Y%m%d00",
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d-%b-%y",
        "%B %d, %Y",
    ),
    *("%d%b%Y", "%d/%m/%y", "%y-%m-%d", "%a, %d %b %Y 00:00:00 GMT", "%m/%d/%Y 12:00 AM"),
    *("%Y-%m-%dT00:00:00Z", "%Y-%m-%d 02:00+02:00", "serial"),
]
dialects = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "dates": st.sampled_from(DATE_FORMS),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "above": st.sampled_from(["", "Rain at three sites\n\n", "# one, two\n# three; four\n"]),
        "missing": st.sampled_from(["", "NA", "NaN", "-999", "-9999", "-99.9"]),
        "empty_rows": st.booleans(),
        "packed": st.booleans(),
    }
)


def archive(seed):
    rng = np.random.default_rng(seed)
    table = as_table(be.simulate(days=20, stations=3, members=int(rng.integers(1, 6)), seed=seed))
    table["station"] = ["00123", "Zürich, Süd", "NA"] * 20
    amounts = table.columns[2:]
    table[amounts] = table[amounts].mask(rng.random((60, amounts.size)) < 0.05)
    return table


def written(
    table, marks, encoding, line_end, quoting, dates, case, above, missing, empty_rows, packed
):
    text, stamps = io.StringIO(), pd.to_datetime(table["date"])
    days = (
        (stamps - pd.Timestamp("1899-12-30")).dt.days
        if dates == "serial"
        else stamps.dt.strftime(dates)
    )
    writer = csv.writer(text, delimiter=marks[0], quoting=quoting, lineterminator="\n")
    writer.writerow([*map(case, table.columns[:3]), *table.columns[3:]])
    for day, (_, station, *amounts) in zip(days, table.itertuples(index=False), strict=True):
        cells = (missing if np.isnan(amount) else repr(amount) for amount in amounts)
        writer.writerow([day, station, *(cell.replace(".", marks[1]) for cell in cells)])
        text.write(("\n" + marks[0] * (table.shape[1] - 1) + "\n") * empty_rows)
    content = (above + text.getvalue()).replace("\n", line_end).encode(encoding)
    return gzip.compress(content, mtime=0) if packed else content


def assert_holds(data, table):
    assert data.members == tuple(table.columns[3:])
    assert_array_equal(data.forecasts, table.iloc[:, 3:])
    assert_array_equal(data.obs, table["obs"])
    assert data.labels().to_numpy().tolist() == table[["date", "station"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "a.csv"


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return be.read(tmp_path / "a.csv", **options)

    return from_text


@settings(max_examples=300)
@given(st.integers(0, 1000), dialects)
def test_any_dialect_reads_back_equal(scratch, seed, dialect):
    scratch.write_bytes(written(table := archive(seed), **dialect))
    assert_holds(be.read(scratch), table)


@settings(max_examples=300)
@given(
    st.integers(0, 1000),
    dialects,
    st.sampled_from(["cut", "cell", "text", "bytes"]),
    st.floats(0, 1),
)
def test_a_damaged_table_is_read_rightly_or_refused(scratch, seed, dialect, damage, where):
    assume(dialect["marks"] != ",,")  # nothing shows that a decimal mark is gone
    table, packed = archive(seed), dialect["packed"]
    content = written(
        table, **dialect | {"encoding": "utf-8", "packed": packed and damage in ("cut", "bytes")}
    )
    at, mark = int(where * (len(content) - 1)), dialect["marks"][0].encode()
    body = max(content.find(mark, max(at, 150)), 0) or content.rfind(mark)
    scratch.write_bytes(
        {
            "cut": content[:at],
            "cell": content[:body] + content[body + 1 :],
            "text": content[:body] + mark + b"oops" + content[body:],
            "bytes": content[:at] + b"\0\xff" * 20 * packed + content[at:],
        }[damage]
    )
    try:
        data = be.read(scratch)
    except be.InputError:
        return
    if damage == "cut":  # nothing shows that a file was cut within its last number
        data = data[:-1]
    assert_array_equal(data.forecasts, table.iloc[: len(data), 3:])
    assert_array_equal(data.obs, table["obs"][: len(data)])


@pytest.mark.parametrize(
    ("cell", "expected", "note"),
    [
        ("T", 0, "trace"),
        ("trace", 0, "trace"),
        ("-0.25", 0, "below 0"),
        ("-99.9", np.nan, "-999"),
        ("9.97e36", np.nan, "-999"),
    ],
)
def test_special_values_are_counted(read, cell, expected, note):
    data = read(f"obs,a\n{cell},1\n2,2\n")
    assert_array_equal(data.obs, [expected, 2])
    assert any(note in text and text.endswith(": 1.") for text in data.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("obs,a\n1,1\n\n# remark\n1,-0.26\n", "Row 5, column 'a'.* is negative"),
        ("title\n\nobs,a\n1,T\n", "Row 4, column 'a': 'T' is not a number"),
        ("obs,a\n5001,1\n", "Row 2, column 'obs'.* over 5000"),
        ("obs,a\n1,-inf\n", "is negative"),
        ("obs;a\n1,5;2,5\n1,5;1.234\n", "Row 3.*decimal comma"),
        ('obs,a\n"1,234",1\n', "not a number"),
        ("obs,a,b\n1,1,1\n1,1,1\n1,1", "Row 4 has 2 cells"),
        (b"station,a\n" + "Zürich,1\n".encode() * 3 + b"Z\xfcrich,1\n", "UTF-8 except"),
        ("0.5,1.5\n2.5,1\n", "Add a header"),
        ("date,obs,a\n2020-02-30,1,1\n", "Row 2, column 'date'"),
        ("date,obs,a\n13/01/2020,1,1\n01/14/2020,1,1\n", "not a date like the others"),
        ("date,obs,a\n01/02/2020,1,1\n02/02/2020,1,1\n", 'date_order="dmy" or date_order="mdy"'),
        (
            "date,station,a\n2020-01-01,x,1\n2020-01-01,x,2\n",
            "Row 3 has the date.*Row 2, but other",
        ),
        ("date,lead,a\n2020-01-01,1,1\n2020-01-01,2,1\n", "hours or days"),
        ("date,member,value\n2020-01-01,1,1\n2020-01-01,1,2\n", "different values"),
        ("date,member,x,y\n2020-01-01,1,1,1\n", "`variable`"),
        ("idate,vdate,a\n20200102,20200101,1\n", "valid before it was issued"),
    ],
)
def test_refusals_name_the_place(read, text, message):
    with pytest.raises(be.InputError, match=f"a.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        '"","obs","a"\n"2020-01-02",1,2\n"2020-01-03",3,4\n',
        '"obs","a"\n"2020-01-02",1,2\n"2020-01-03",3,4\n',
        "date,hour,obs,a\n2020-01-01,24,1,2\n2020-01-03,0,3,4\n",
        "X,day,lead_hrs,station_code,elevation_m,obs,a\n1,2020-01-02,24,7,9,1,2\n2,2020-01-03,24,7,9,3,4\n",
        "date,init,lead,obs,precipitation\n2020-01-02,00,D+1,1,2\n2020-01-03,00,D+1,3,4\n",
        "date,station,lon,height,obs,a\n2020-01-02,x,3.6W,12 m,1,2\n2020-01-03,x,3.6W,12 m,3,4\n",
        "date,issue_time,obs,a\n2020-01-02,2020-01-02 06:00,1,2\n2020-01-03,2020-01-03 06:00,3,4\n",
        "year,month,day,rain,a\n2020,1,2,1,2\n2020,1,3,3,4\n",
        "# date obs a\n20200102   1  2\n20200103   3  4\n",
        "Valid Time, Observed (cm), a [mm]\n2020-01-02, 0.1, 2,\n2020-01-03, 0.3, 4,\n",
        "init_time,lead_days,obs,a\n2020-01-01,1,1,2\n2020-01-01,2,3,4\n",
        "time,step,valid_time,obs,a\n2020-01-01,1 days,2020-01-02,1,2\n2020-01-01,2 "
        "days,2020-01-03,3,4\n",
        "date,number,precip,obs\n2020-01-02,0,2,1\n2020-01-03,0,4,3\n",
        "date,member,value\n2020-01-02,a,2\n2020-01-02,obs,1\n2020-01-03,obs,3\n2020-01-03,a,4\n",
        "date,station,obs,a\n2020-01-02,x,1,2\n2020-01-02,x,1,2\n2020-01-03,x,3,4\n",
    ],
)
def test_layouts(read, text):
    data = read(text)
    assert data.period == ("2020-01-02", "2020-01-03")
    assert_allclose([data.obs, data.forecasts.ravel()], [[1, 3], [2, 4]])


def test_options_settle_what_the_file_leaves_open(read):
    assert read("date,a\n01/02/2020,1\n", date_order="mdy").period[0] == "2020-01-02"
    assert read("station,a\nŁódź,1\n".encode("cp1250"), encoding="cp1250").stations[0] == "Łódź"
    assert read("station,a\nМосква,1\nКазань,1\n".encode("cp1251")).stations[0] == "Москва"
    assert read("obs,a,temp\n1,1,-5\n", predictors=["temp"]).extras["temp"] == -5


def test_a_column_of_text_is_no_member(read):
    data = read("town,a,b\nKew,1,2\nKew,1,2\nBude,3,4\n")
    assert data.members == ("a", "b")
    assert "as text: town" in data.notes[-1]
    assert set(read("station,a\nKew\0,1\nKew,1\n").stations) == {"Kew"}


def test_places_without_a_station_column(read):
    assert list(read("lat,lon,a\n51.1,356.4,1\n0,0,1\n").stations) == ["51.1,-3.6", "0,0"]
    assert len(read("date,lat,a\n" + "2020-01-01,50,1\n" * 5)) == 5


@pytest.mark.parametrize(
    ("text", "factor", "is_rate"),
    [
        *[("m", 1000, False), ("kg m-2", 1, False), ("kg m**-2", 1, False), ("kg/m^2", 1, False)],
        *[
            ("inch", 25.4, False),
            ("0.01inch", 0.254, False),
            ("m of water equivalent", 1000, False),
        ],
        *[
            ("kg m-2 s-1", 3600, True),
            ("mm/day", 1 / 24, True),
            ("mm/6h", 1 / 6, True),
            ("mm h-1", 1, True),
        ],
    ],
)
def test_units(text, factor, is_rate):
    assert parse_unit(text) == (pytest.approx(factor), is_rate)


@pytest.mark.parametrize("text", ["K", "9**9**9**9 m", "__import__('os')", "", "0 mm", "mm/0h"])
def test_what_is_no_unit(text):
    assert parse_unit(text) is None


def test_a_mismatch_of_units_is_refused_and_a_jump_warned_of(synthetic):
    table = as_table(synthetic)
    with pytest.raises(be.InputError, match="`obs_units`"):
        be.read(table.assign(obs=table.obs / 25.4))
    assert_allclose(
        be.read(table.assign(obs=table.obs / 25.4), obs_units="inch").obs, synthetic.obs
    )
    assert (
        be.read(table.assign(obs=table.obs / 25.4), trust_units=True)
        .notes[-1]
        .startswith("Warning")
    )
    table.loc[table.date >= "2020-03-01", table.columns[2:]] /= 25.4
    with pytest.warns(be.DataWarning, match="From 2020-03-01 on.*units"):
        be.read(table)


@pytest.mark.parametrize("members", [None, "*"])
def test_a_column_that_describes_the_station_is_pointed_out(synthetic, members):
    with pytest.warns(be.DataWarning, match="'slope' never changes"):
        be.read(as_table(synthetic).assign(slope=[1, 2, 3, 4] * 150), members=members)


def test_weather_is_not_taken_for_a_fault(synthetic, point_fit):
    table = as_table(synthetic)
    table.loc[100:400, table.columns[2:]] = 0.0
    table.loc[500:503, table.columns[2:]] = 150.0
    with warnings.catch_warnings(action="error"):
        point_fit.predict(be.read(table))
    with pytest.warns(be.DataWarning, match="from 2020-01-01 on.*units"):
        point_fit.predict(be.read(as_table(synthetic), units="inch"))


def test_check_finds_observations_dated_a_day_off(synthetic, tmp_path, capsys):
    table = as_table(synthetic)
    for shift, warned in ((0, False), (4, True)):
        table.assign(obs=table.obs.shift(shift)).to_csv(tmp_path / "a.csv", index=False)
        assert main(["check", str(tmp_path / "a.csv"), "--quiet"]) == 0
        printed = capsys.readouterr()
        assert ("dated 24 h later fit" in printed.err) == warned
        assert "Next: bayes-emos compare" in printed.out


@pytest.mark.parametrize(
    ("limits", "option"),
    [
        (be.Limits(cases=1000), "Limits.cases"),
        (be.Limits(members=2), "Limits.members"),
        (be.Limits(gib=0.01), "Limits.gib"),
    ],
)
def test_limits_come_before_the_memory(tmp_path, limits, option):
    (tmp_path / "a.gz").write_bytes(
        gzip.compress(b"a,b,c\n") + gzip.compress(b"1,2,3\n" * 10**6) * 100
    )
    tracemalloc.start()
    with pytest.raises(be.InputError, match=option):
        be.read(tmp_path / "a.gz", limits=limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


def test_a_stray_cell_far_out_in_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "obs", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(be.InputError, match=r"be\.Limits"):
        be.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("float_format", ["%.1f", "%.3f", "%.18e"])
@pytest.mark.parametrize("dating", [["date"], ["year", "month", "day"]])
def test_labels_may_be_written_as_floats(float_format, dating, tmp_path):
    rows = [
        (20200100 + day, 2020, 1, day, lead, member, day + member / 2)
        for day in (9, 10)
        for lead in (1.5, 24)
        for member in (1, 2, 10)
    ]
    names = ["date", "year", "month", "day", "lead", "member", "value"]
    table = pd.DataFrame(rows, columns=names, dtype=float)[[*dating, *names[4:]]]
    table.to_csv(path := tmp_path / "floats.csv", index=False, float_format=float_format)
    data = be.read(path)
    assert (data.period, data.lead_times) == (("2020-01-09", "2020-01-10"), (1.5, 24))
    assert_allclose(np.sort(data.forecasts[0]), [9.5, 10, 14])
    assert data.groups == (data.members,)
    assert [len(group) for group in be.read({"ec": path, "uk": path}).groups] == [3, 3]


def runs_with_plain_dates(hour, leads):
    issued = np.repeat(pd.date_range(f"2020-01-01 {hour}:00", periods=4), len(leads))
    table = pd.DataFrame({"issue_time": issued, "lead": np.resize(leads, len(issued))})
    middles = table["issue_time"] + pd.to_timedelta(table["lead"] - 12.5, "h")
    return table.assign(date=middles.dt.strftime("%Y-%m-%d"), P1=1.0, P2=2.0)


@pytest.mark.parametrize(
    ("hour", "leads", "unit"),
    [(0, [24, 48], 1), (0, [48, 72], 1), (0, [30, 54], 1), (12, [24, 48], 1), (0, [24, 48], 24)],
)
def test_lead_times_can_show_that_dates_beside_an_issue_time_name_the_day(hour, leads, unit):
    table = runs_with_plain_dates(hour, leads)
    gauges = pd.DataFrame({"date": pd.date_range("2019-12-30", "2020-01-09")})
    gauges["obs"] = gauges["date"].dt.day / 10
    data = be.read(table.assign(lead=table["lead"] // unit), obs=gauges)
    assert data.lead_times == tuple(leads)
    assert_allclose(np.sort(data.obs), np.sort(pd.to_datetime(table["date"]).dt.day / 10))


@pytest.mark.parametrize(("hour", "leads"), [(0, [30, 54]), (12, [36, 60]), (12, [24, 48])])
@pytest.mark.parametrize("accumulated", [False, True])
def test_a_named_day_has_the_hours_that_its_run_gives(hour, leads, accumulated, tmp_path):
    table = runs_with_plain_dates(hour, [leads[0] - 24] * accumulated + leads)
    table = table[table["lead"] > 0]
    table = table.assign(P1=table["lead"] / 24, P2=1 + table["lead"] / 12)
    hours = pd.date_range("2019-12-30", "2020-01-09", freq="h")
    hourly = pd.DataFrame({"time": hours, "obs": np.arange(hours.size) % 7 / 10})
    options = {"obs": hourly, "period": "24h", "leads": leads, "accumulated": accumulated}
    by_end = be.read(table.drop(columns="date"), **options)
    be.Archive(tmp_path / "a").add(table, **options)
    for by_day in (be.read(table, **options), be.read(tmp_path / "a")):
        assert by_day.names_days
        assert_array_equal(by_day.time_bounds, by_end.time_bounds)
        assert_allclose(by_day.obs, by_end.obs)
        assert_array_equal(issued_at(by_day), issued_at(by_end))
        assert issue_text(by_day[:1]) == f"Wednesday 1 January 2020, {hour:02}:00 UTC"
    mixed = be.read([table[:4].drop(columns="date"), table[4:]], **options)
    assert_array_equal(mixed.time_bounds, by_end.time_bounds)


@pytest.mark.parametrize(("hour", "leads"), [(12, [42, 66]), (0, [42, 66]), (0, [6, 12, 18, 24])])
def test_a_plain_date_on_which_the_period_ends_gets_the_time_of_its_run(hour, leads):
    table = runs_with_plain_dates(hour, leads)
    ends = table["issue_time"] + pd.to_timedelta(table["lead"], "h")
    data = be.read(table.assign(date=ends.dt.strftime("%Y-%m-%d")))
    assert_array_equal(data.dates, ends)
    assert data.lead_times == tuple(leads)


@pytest.mark.parametrize(("hour", "lead"), [(0, 24), (0, 30), (12, 36), (12, 42)])
def test_the_day_of_issue_is_told_by_a_named_day_and_its_lead_time(hour, lead):
    table = runs_with_plain_dates(hour, [lead]).drop(columns="issue_time")
    assert issue_text(be.read(table[:1])) == "Wednesday 1 January 2020"


def test_hourly_readings_beside_days_of_doubtful_hours_are_warned_of():
    hourly = pd.DataFrame({"time": pd.date_range("2019-12-30", "2020-01-09", freq="h"), "obs": 0.1})
    with pytest.warns(be.DataWarning, match="lead time 30 h suggests other hours"):
        be.read(runs_with_plain_dates(0, [30]).drop(columns="issue_time"), obs=hourly)
    for table in (runs_with_plain_dates(0, [30]), runs_with_plain_dates(0, [24]).iloc[:, 1:]):
        assert not any("other hours" in note for note in be.read(table, obs=hourly).notes)


@pytest.mark.parametrize("without", [[], ["issue_time"]])
@pytest.mark.parametrize(("hour", "leads"), [(12, [42, 66, 90]), (0, [30, 54, 78]), (0, [36, 60])])
def test_a_blend_of_days_and_times_keeps_the_hours(hour, leads, without):
    table = runs_with_plain_dates(hour, leads)
    by_end, by_day = table.drop(columns="date"), table[table["lead"] < leads[-1]]
    if without and leads[0] == 36:  # nothing then says which day a total from noon to noon is
        by_day = by_day.assign(date=pd.to_datetime(by_day["date"]) + pd.Timedelta(days=1))
    blend = be.read({"a": by_end, "b": by_day.drop(columns=without)}, period="24h")
    assert_array_equal(blend.time_bounds, be.read(by_end, period="24h").time_bounds)
    assert_array_equal(np.isnan(blend.forecasts).any(axis=1), table["lead"] == leads[-1])


def test_a_doubtful_lead_time_beside_an_issue_time_is_warned_of():
    table = runs_with_plain_dates(0, [24, 48])
    for doubtful, warning in (
        (table.drop(columns="lead"), "some lead times are 0"),
        (table.assign(lead=table["lead"] + 48), "'lead' does not agree"),
    ):
        with pytest.warns(be.DataWarning, match=warning):
            be.read(doubtful)
