"""An archive gives the cases of its files, in whatever order and pieces they came."""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule
from measuring import grib_message
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_emos as be
from bayes_emos.cli.main import main

CASE = ["station", "date", "lead"]
READING = ["date", "station", "obs"]


def run(line):
    return main(line.split())


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table_of(days=12, **options):
    data = be.simulate(days=days, stations=3, members=4, leads=[24, 48], places=True, **options)
    return data.to_dataframe()


def runs_of(table):
    issued = table["date"] - pd.to_timedelta(table["lead"], "h")
    return [piece.drop(columns="obs") for _, piece in table.groupby(issued)]


def in_order(data):
    table = data.to_dataframe().sort_values(CASE, ignore_index=True)
    return table[sorted(table)]


def content(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("apart", [False, True])
def test_one_table_is_read_back_as_it_is(apart):
    table = table_of()
    gauges = table[READING].drop_duplicates() if apart else None
    table = table.drop(columns="obs") if apart else table
    be.Archive("a").add(table, obs=gauges)
    stored, direct = be.read("a"), be.read(table, obs=gauges)
    assert_frame_equal(in_order(stored), in_order(direct))
    assert (stored.duration, stored.groups) == (direct.duration, direct.groups)


def test_adding_twice_changes_nothing():
    archive = be.Archive("a")
    archive.add(table_of())
    before = content("a")
    assert archive.add(table_of()).news[0] == "Nothing is new."
    assert content("a") == before


def test_a_correction_wins_is_counted_and_outlives_its_file():
    archive, table = be.Archive("a"), table_of()
    archive.add(table)
    wrong = table[READING][:1]
    added = archive.add(obs=wrong.assign(obs=77.0))
    assert added.counts["corrected_readings"] == 1
    assert f"from {wrong.obs[0]:g} to 77 mm" in added.news[0]
    assert archive.add(table).counts["corrected_readings"] == 0
    assert be.read("a").sel(station=wrong.station[0], date=wrong.date[0]).obs[0] == 77
    replaced = archive.table("readings").query("not is_current")
    assert replaced["obs"].tolist() == wrong["obs"].tolist()


def test_what_is_missing_is_said_and_fills_its_gap_later():
    archive, runs = be.Archive("a"), runs_of(table := table_of())
    archive.add(runs[:6], obs=table[READING].drop_duplicates()[1:])
    short = runs[7].query("lead == 24").drop(columns="P2")
    missing = " ".join(archive.add(short).missing)
    for expected in ("Missing runs: 2020-01-0", "the member P2.", "time 48 h.", "readings: 1 "):
        assert expected in missing
    assert archive.add(runs[7]).counts["completed_forecasts"] == 3
    assert archive.add(runs[6], obs=table[READING][:1]).missing == ()


def write_steps(day, rng):
    """A file for each step, with totals since the start of the run."""
    totals = rng.gamma(0.8, 3, (4, 3, 3, 4)).cumsum(axis=0)
    for step, fields in enumerate(totals, 1):
        issued = pd.Timestamp(2020, 1, day)
        messages = (grib_message(f, issued, (0, 12 * step), number=i) for i, f in enumerate(fields))
        Path(f"{day}-{step}.grib").write_bytes(b"".join(messages))


def test_grib_is_read_at_the_stations_and_a_late_step_completes_its_total(capsys):
    rng = np.random.default_rng(0)
    for day in (1, 2):
        write_steps(day, rng)
    places = be.read("1-1.grib").to_dataframe()[["latitude", "longitude"]][[True, False] * 6]
    places.assign(station=list("ABCDEF")).to_csv("places.csv", index=False)
    assert run("add a 1-?.grib --stations places.csv --period 24h") == 0
    assert run("add a 2-[123].grib") == 0
    assert len(be.read("a")) == 18
    assert run("add a 2-4.grib") == 0
    direct = be.read("?-?.grib", stations="places.csv", period="24h")
    assert_frame_equal(in_order(be.read("a")), in_order(direct))
    assert run("add a 2-4.grib --period 12h") == 2
    assert "was made without --period 12h" in capsys.readouterr().err


def test_options_are_remembered_and_can_be_edited():
    table = table_of().rename(columns={"obs": "gauge", "station": "who"})
    members = ["CTR", "P1", "P2", "P3"]
    inches = table.assign(**table[[*members, "gauge"]] / 25.4)
    archive = be.Archive("a")
    archive.add(inches[:36], units="inch", obs_column="gauge", station_column="who")
    archive.add(inches[36:60].drop(columns="gauge"))
    with pytest.warns(be.DataWarning, match="this add alone"):
        archive.add(table[60:], units="mm")
    assert_allclose(in_order(be.read("a"))[members], in_order(be.read(table_of()))[members])
    with Path("a/reading.toml").open("a") as file:
        file.write("leads = [48]\n")
    assert be.read("a").lead_times == (48,)
    Path("a/reading.toml").write_text("lead = 48")
    with pytest.raises(be.InputError, match="Did you mean leads"):
        be.read("a")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda piece: piece.query("lead == 24").drop(columns="lead"), "have lead times"),
        (lambda piece: piece.rename(columns=str.lower), "have the members"),
        (lambda piece: piece.assign(P1=-3.0), "negative"),
        (lambda piece: piece.assign(P1=6000.0), "over 5000"),
        (lambda piece: piece.assign(date=pd.NaT), "date"),
    ],
)
def test_a_run_that_does_not_fit_is_refused_and_changes_nothing(change, message):
    archive, runs = be.Archive("a"), runs_of(table_of())
    archive.add(runs[:6])
    before = content("a")
    with pytest.raises(be.InputError, match=message):
        archive.add(change(runs[6]))
    assert content("a") == before


def test_bad_input_makes_no_folder_and_no_other_folder_is_taken_over(capsys):
    table_of().assign(P1=6000.0).to_csv("bad.csv", index=False)
    assert main(["add", "a", "bad.csv"]) == 2
    assert not Path("a").exists()
    for line in ("add . bad.csv", "add bad.csv bad.csv", "add a"):
        assert run(line) == 2
    assert capsys.readouterr().err.count("is no archive") == 2


def test_readings_of_years_without_forecasts_are_kept(capsys):
    table_of(400)[READING].drop_duplicates().to_csv("gauges.csv", index=False)
    assert run("add a --obs gauges.csv --json") == 0
    count = json.loads(capsys.readouterr().out)["new_readings"]
    assert len(pd.read_parquet("a/readings")) == count == len(pd.read_csv("gauges.csv"))
    assert main(["check", "a"]) == 2
    assert "holds no forecasts" in capsys.readouterr().err


def test_other_programs_open_the_tables():
    import dask.dataframe as dd

    archive, runs = be.Archive("a"), runs_of(table_of())
    for piece in runs[:4]:
        archive.add(piece)
    expected = pd.concat(runs[:4])["P1"].sum()
    assert pd.read_parquet("a/forecasts")["P1"].sum() == pytest.approx(expected)
    assert dd.read_parquet("a/forecasts")["P1"].sum().compute() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("choice", "period"),
    [
        ({"start": "2020-05-10", "end": "2020-05-20"}, ("2020-05-10", "2020-05-19")),
        ({"last": "10d"}, ("2020-06-19", "2020-06-28")),
        ({"latest": True}, ("2020-06-28", "2020-06-28")),
    ],
)
def test_a_range_reads_only_its_own_parts(choice, period):
    archive = be.Archive("a")
    archive.add(table := table_of(180))
    for part in Path("a/forecasts").glob("*_2020-0[12]-??_2020*"):
        part.write_bytes(b"")
    with warnings.catch_warnings(action="error"):
        data = archive.read(**choice)
    assert data.period == period
    if "latest" not in choice:
        assert_frame_equal(in_order(data), in_order(be.read(table)[period[0] : period[1]]))


def test_the_last_days_are_those_with_forecasts_and_readings():
    archive, table = be.Archive("a"), table_of(180)
    early = table[table.date < "2020-03-01"]
    archive.add([early, table[-6:]], obs=None)
    archive.add(table[-6:].assign(obs=np.nan, date=pd.Timestamp("2020-09-01")))
    assert archive.read(last="10d", end="2020-06-01").period == ("2020-02-20", "2020-02-29")


def test_the_first_format_opens():
    stored = be.Archive(Path(__file__).parent / "format-1")
    data = stored.read()
    assert (len(data), data.members, data.lead_times) == (60, ("CTR", "P1", "P2"), (24, 48))
    assert data.sel(station="synthetic-1", date="2020-01-03").obs.tolist() == [7.5, 7.5]
    assert be.verify(stored).scores["forecast"].unique().tolist()[0] == "issued"


class Deliveries(RuleBasedStateMachine):
    """Any pieces of the truth, and corrections of it, against dicts of what was delivered."""

    truth = table_of(5)
    members = ("CTR", "P1", "P2", "P3")
    rows = st.lists(st.integers(0, len(truth) - 1), min_size=1, max_size=8, unique=True)

    def __init__(self):
        super().__init__()
        self.archive = be.Archive(tempfile.mkdtemp())
        self.forecasts, self.readings, self.files, self.corrections = {}, {}, [], 0

    def teardown(self):
        shutil.rmtree(self.archive)

    def add(self, **file):
        self.files.append(file)
        with warnings.catch_warnings(action="ignore"):
            self.archive.add(**file, accumulated=False, members="CTR,P*")

    @rule(rows=rows, others=st.sets(st.sampled_from(members[2:] + members[:1])))
    def forecasts_come(self, rows, others):
        piece = self.truth.loc[rows, [*CASE, "P1", *sorted(others)]]
        self.add(data=piece)
        self.forecasts |= piece.set_index(CASE).stack().to_dict()

    @rule(rows=rows)
    def readings_come_or_are_corrected(self, rows):
        self.corrections += 1
        piece = self.truth.loc[rows, READING].drop_duplicates()
        piece["obs"] += self.corrections
        self.add(obs=piece)
        self.readings |= piece.set_index(CASE[:2])["obs"].to_dict()

    @rule(data=st.data())
    def a_file_comes_again(self, data):
        if self.files:
            self.add(**data.draw(st.sampled_from(self.files)))

    @invariant()
    def nothing_is_lost(self):
        if self.readings:
            stored = self.archive.table("readings").query("is_current")
            assert stored.set_index(CASE[:2])["obs"].to_dict() == self.readings
        if self.forecasts:
            stored = self.archive.table("forecasts").query("is_current").set_index(CASE)
            assert stored.filter(self.members).stack().dropna().to_dict() == self.forecasts
            with warnings.catch_warnings(action="ignore"):
                cases = self.archive.read().to_dataframe()
            expected = [
                self.readings.get(key, np.nan)
                for key in zip(cases.station, cases.date, strict=True)
            ]
            assert_allclose(cases["obs"], expected)


TestDeliveries = Deliveries.TestCase
TestDeliveries.settings = settings(max_examples=10, stateful_step_count=8)


def gauge(dates, amounts, station="synthetic-1"):
    return pd.DataFrame({"date": dates, "station": station, "obs": amounts})


@pytest.mark.parametrize("first", [0.0, np.nan])
@pytest.mark.parametrize("step", [1, 3])
def test_a_corrected_or_late_step_stays_a_step_of_its_total(first, step):
    steps = pd.date_range("2020-01-01 06:00", periods=8, freq="6h")
    table = gauge(steps, [5.0, 1, 0, 0] * 2).assign(lead=np.arange(6, 49, 6), P1=[2, 1.0] * 4)
    table.loc[step, "obs"] = first
    archive = be.Archive("a")
    archive.add(table.assign(P2=table.P1 / 2), period="24h")
    archive.add(obs=gauge(steps[[step]], 10.0))
    assert archive.read().obs.tolist() == [15 + (step == 3), 6]


def test_a_gauge_keeps_its_name_and_its_timing():
    archive, days = be.Archive("a"), [f"2020-01-0{day}" for day in range(1, 5)]
    archive.add(gauge(days, 0, "007").drop(columns="obs").assign(P1=[1, 0, 2, 0], P2=1.5))
    with warnings.catch_warnings(action="ignore"):
        archive.add(obs=gauge(days[:2], [1, 2], "7"))
        archive.add(obs=gauge(days[2:], [3, 4], "007"))
        assert archive.read().obs.tolist() == [1, 2, 3, 4]
    for readings, message in (
        (gauge(["2020-01-05T09:00"], 1, "7"), "have plain dates, and these have times"),
        (gauge(["2020-01-05"], 1).drop(columns="station"), "no named station"),
        (gauge(["2020-01-05"], 1).drop(columns="obs"), "No observations were found"),
    ):
        with pytest.raises(be.InputError, match=message):
            archive.add(obs=readings)


def test_a_correction_is_neither_undone_nor_kept_in_silence():
    archive = be.Archive("a")
    for amount in (50, 5):
        archive.add(obs=gauge(["2020-01-01"], amount))
    with pytest.warns(be.DataWarning, match="added before: 1. Their later corrections stay"):
        archive.add(obs=gauge(["2020-01-01"], 50))
    with pytest.warns(be.DataWarning, match="back at amounts that had been corrected"):
        archive.add(obs=gauge(["2020-01-01", "2020-01-02"], [50, 1]))


def test_a_missing_reading_is_named_by_its_period_and_only_for_45_days():
    table = table_of(days=100)
    gauges = table[READING].drop_duplicates()
    is_lost = gauges["date"].isin(pd.to_datetime(["2020-01-10", "2020-04-01"]))
    issued = table["date"] + pd.to_timedelta(24 - table["lead"], "h")
    runs = table.drop(columns=["date", "obs"]).assign(issue_time=issued)
    archive, is_new = be.Archive("a"), issued == "2020-04-05"
    archive.add(runs[issued < "2020-04-05"], obs=gauges[~is_lost])
    (missing,) = archive.add(runs[is_new]).missing
    assert missing.startswith("Missing readings: 3 since")
    assert "synthetic-3 up to 2020-04-02 00:00" in missing


@pytest.mark.parametrize("leads", [[24, 48], [24]])
@pytest.mark.parametrize("days_first", [True, False])
def test_runs_that_are_dated_in_another_way_are_not_mixed_in_silence(days_first, leads):
    by_day = table_of().drop(columns="obs").query("lead in @leads")
    issued = by_day["date"] + pd.to_timedelta(24 - by_day["lead"], "h")
    by_end = by_day.drop(columns="date").assign(issue_time=issued)
    earlier, later = (by_day, by_end) if days_first else (by_end, by_day)
    earlier, later = earlier[issued < "2020-01-08"], later[issued == "2020-01-10"]
    (archive := be.Archive("a")).add(earlier)
    with pytest.raises(be.InputError, match="dated by the"):
        archive.add(later)
    assert len(archive.read()) == len(earlier)

    earlier.to_csv("earlier.csv", index=False)
    later.to_csv("later.csv", index=False)
    with pytest.warns(be.DataWarning, match="read like the other files' times"):
        be.read(["earlier.csv", "later.csv"])


def test_a_late_step_that_ends_at_midnight_joins_its_run():
    issued = np.repeat(pd.date_range("2020-01-01", periods=3), 4)
    table = pd.DataFrame({"lead": np.resize([6, 12, 18, 24], 12), "P1": np.arange(12.0) % 5})
    table = table.assign(date=issued + pd.to_timedelta(table["lead"], "h"), P2=1.0)
    (archive := be.Archive("a")).add(table[:-1])
    archive.add(table[-1:])
    assert list(archive.table("forecasts")["run"]) == list(issued)
    assert archive.read(latest=True).lead_times == (6, 12, 18, 24)
    assert_frame_equal(in_order(be.read([table[:-1], table[-1:]])), in_order(archive.read()))

    for days in (table[-1:].assign(lead=30), table[table["lead"] == 24]):
        with pytest.raises(be.InputError, match="dated by the day of the rain"):
            archive.add(days)
