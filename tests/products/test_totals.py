import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import network, run_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.scoring.verdict import verdict

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")

DATA = network(runs=150, stations=8)
TRAIN, TEST = DATA.split("2020-04-20")
RUN = run_of(DATA, "2020-04-25")
BASINS = {"north": {"synthetic-1": 3, "synthetic-2": 1}, "all": list(set(DATA.stations))}


@pytest.fixture(scope="module")
def joint():
    return be.fit(TRAIN, "csg-joint", draws=100, quiet=True)


@pytest.fixture(scope="module")
def paper():
    return be.fit(TRAIN, "csg:crps", quiet=True)


@pytest.fixture
def files(joint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    joint.save("fit.nc")
    DATA.to_dataframe().to_csv("data.csv", index=False)
    rows = "north;synthetic-1;0,75\nnorth;synthetic-2;0,25\nsynthetic-3;synthetic-4;1\n"
    Path("areas.csv").write_text("Area;Station;Weight\n" + rows)


def alone(data):
    """Without the link to the archive that it was picked from."""
    return be.read(data.to_dataframe())


def test_the_cases_are_the_sums_over_each_stretch_of_a_run(joint):
    forecast = be.totals(joint, TEST, period="48h,3d")
    table = TEST.to_dataframe().assign(run=TEST.dates - TEST.leads.astype("timedelta64[h]"))
    runs = table.sort_values("lead").set_index("lead").groupby(["station", "run"])[["obs", "P1"]]
    for days in (2, 3):
        cases = forecast.cases[forecast.cases.durations == 24 * days]
        expected = runs.rolling(days).sum().dropna()
        keys = cases.stations, cases.dates - cases.leads.astype("timedelta64[h]"), cases.leads
        assert len(cases) == len(expected)
        found = np.column_stack([cases.obs, cases.forecasts[:, 1]])
        assert_allclose(found, expected.loc[list(zip(*keys, strict=True))], atol=1e-6)


@pytest.mark.parametrize("areas", [None, BASINS])
def test_a_total_is_the_sum_of_many_scenarios(joint, areas):
    forecast = be.totals(joint, RUN, period="72h", areas=areas)
    members = be.scenarios(joint, RUN, size=40_000, seed=5)
    sums = pd.DataFrame(members).groupby(RUN.stations).sum()
    if areas:
        north = 0.75 * sums.loc["synthetic-1"] + 0.25 * sums.loc["synthetic-2"]
        sums = pd.DataFrame({"north": north, "all": sums.mean()}).T
    sums = sums.loc[forecast.cases.stations].to_numpy()
    assert_allclose(forecast.mean(), sums.mean(axis=1), rtol=0.01, atol=0.01)
    for amount in (0, 1, 5, 20):
        assert_allclose(forecast.exceedance(amount), (sums > amount).mean(axis=1), atol=0.015)


def test_a_total_of_one_step_is_that_steps_forecast(joint):
    expected = joint.predict(RUN).exceedances([0, 2, 10])
    assert_allclose(
        be.totals(joint, RUN, period="24h").exceedances([0, 2, 10]), expected, atol=2e-3
    )


def test_the_intervals_of_an_areas_total_hold_what_they_should(joint):
    forecast = be.totals(joint, DATA, period="72h", areas={"all": BASINS["all"]})
    assert 0.7 < np.mean(np.abs(be.scoring.pit(forecast.cases.obs, forecast) - 0.5) < 0.4) < 0.9


def test_one_seed_gives_one_result_in_any_order_and_from_a_file(joint, tmp_path):
    joint.save(tmp_path / "fit.nc")
    order = np.random.default_rng(0).permutation(len(TEST))

    def table(fit, data, seed=1):
        made = be.totals(fit, data, period="48h", areas=BASINS, seed=seed).to_dataframe()
        return made.sort_values(["date", "station", "lead"], ignore_index=True)

    pd.testing.assert_frame_equal(table(tmp_path / "fit.nc", TEST[order]), table(joint, TEST))
    assert not table(joint, TEST, seed=2).equals(table(joint, TEST))
    members = be.scenarios(joint, TEST, size=20, seed=1)
    assert_allclose(be.scenarios(joint, TEST[order], size=20, seed=1), members[order], atol=1e-9)


@pytest.mark.parametrize("size", [7, 300])
def test_each_cases_scenarios_follow_its_own_forecast_also_without_a_gauge(joint, size):
    moved = RUN.extras | {"latitude": RUN.extras["latitude"] + 0.1}
    new = replace(RUN, stations="new " + RUN.stations, extras=moved)
    members, forecast = be.scenarios(joint, new, size=size), joint.predict(new)
    levels = (np.arange(size)[:, None] + 0.5) / size
    reached = forecast.cdf(np.sort(members).T)
    assert_allclose(reached, np.maximum(levels, forecast.p_dry()), atol=1e-3)


def test_the_scenarios_share_their_weather(joint):
    wet = replace(RUN, forecasts=RUN.forecasts + 15)
    ranks = stats.spearmanr(be.scenarios(joint, wet.sel(lead=24), size=3000).T).statistic
    assert 0.25 < ranks[np.triu_indices(8, 1)].mean() < 0.7


def test_a_missing_step_or_station_is_counted(joint):
    gap = alone(RUN[~((RUN.stations == "synthetic-1") & (RUN.leads == 48))])
    with pytest.warns(be.DataWarning) as caught:
        forecast = be.totals(joint, gap, period="48h", areas=BASINS)
    told = " ".join(str(own.message) for own in caught)
    assert "over 48 h with a step missing, left out: 2." in told
    assert "least share of the weight is 25%, in north" in told
    shares = forecast.to_dataframe().groupby("station").weight_share.max()
    assert shares.to_dict() == {"all": 0.875, "north": 0.25}
    other = be.totals(joint, gap, period="48h").sel(station="synthetic-2")
    assert_allclose(forecast.sel(station="north").cases.obs, other.cases.obs)


def test_a_station_that_only_the_fit_knows_is_missing_and_not_unknown(paper):
    today = alone(RUN[RUN.stations != "synthetic-1"])
    unplaced = be.fit(replace(TRAIN, extras={"lead": TRAIN.leads}), "csg:crps")
    for fit in (paper, unplaced):
        assert (
            be.totals(fit, today, areas={"north": BASINS["north"]}).cases.extras["weight_share"][0]
            == 0.25
        )


def test_other_fits_learn_the_copula_from_a_history(paper, joint, tmp_path):
    joint.save(older := tmp_path / "older.nc")
    with h5py.File(older, "r+") as file:
        del file.attrs["copula"]
    for fit in (paper, older):
        with pytest.raises(be.InputError, match=r"over lead times\. Give `history` with"):
            be.totals(fit, alone(RUN), period="72h")
    expected = be.totals(joint, RUN, period="72h").quantile(0.9)
    found = be.totals(older, alone(RUN), period="72h", history=TRAIN).quantile(0.9)
    assert_allclose(found, expected, rtol=1e-6)
    assert len(be.totals(be.fit(TRAIN, "idr"), RUN, period="72h", areas=BASINS)) == 2
    with pytest.raises(be.InputError, match="must hold past forecasts"):
        be.totals(
            paper, alone(RUN), period=72, history=TRAIN.to_dataframe()[["date", "station", "obs"]]
        )


def test_what_fell_after_the_issue_does_not_enter_the_copula(paper):
    changed = replace(DATA, obs=np.where(DATA.dates > np.datetime64("2020-04-25"), 7.0, DATA.obs))
    found = (be.totals(paper, RUN, period="72h", history=own).median() for own in (DATA, changed))
    assert_array_equal(*found)


def test_uneven_steps_and_calendar_months_add_up(joint):
    uneven = replace(
        RUN,
        extras=RUN.extras | {"lead": np.choose((RUN.leads // 24 - 1).astype(int), [6, 12, 24.0])},
    )
    uneven = replace(
        uneven,
        dates=np.datetime64("2020-04-25", "s") + uneven.leads.astype("timedelta64[h]"),
        names_days=False,
    )
    uneven = replace(
        uneven,
        duration=np.nan,
        extras=uneven.extras | {"_duration": np.maximum(uneven.leads / 2, 6)},
    )
    assert be.totals(joint, uneven, period="12h").cases.lead_times == (12, 24)
    assert be.totals(joint, uneven, period="18h").cases.lead_times == (24,)
    months = np.datetime64("2021-01") + (RUN.leads // 24 - 1).astype(int).astype("timedelta64[M]")
    monthly = replace(
        RUN, dates=months.astype("datetime64[s]"), extras=RUN.extras | {"lead": 30 * RUN.leads}
    )
    row = be.totals(joint, monthly, period="3months").to_dataframe().iloc[0]
    assert (row.period_start, row.period_end) == (
        pd.Timestamp("2021-01-01"),
        pd.Timestamp("2021-04-01"),
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (RUN, {}, "Say what to sum"),
        (RUN, {"period": "36h"}, "No total over 36 h can be made: the steps are 24 h long"),
        (RUN, {"period": "4d"}, "end at the lead times 24, 48, 72 h"),
        (RUN, {"period": "0h"}, "positive durations"),
        (RUN, {"period": "long"}, "Give a duration"),
        (RUN.sel(lead=[24, 72]), {"period": "72h"}, "Every total over 72 h lacks a step"),
        (be.simulate(days=5, members=4), {"period": "48h"}, "no lead times"),
        (be.simulate(days=5, members=4, leads=[24, 36, 48]), {"period": "24h"}, "nothing says"),
        (RUN[[0, 0, 1]], {"period": "24h"}, "same date, place and lead"),
        (RUN, {"areas": {"a": ["synthetic-99"]}}, "neither the forecasts nor the fit know"),
        (RUN, {"areas": {"a": {"synthetic-1": -1}}}, "negative or infinite weight"),
        (RUN, {"areas": {"a": {"synthetic-1": np.nan}}}, "missing, negative"),
        (RUN, {"areas": {"a": {"synthetic-1": "big"}}}, "is no number"),
        (RUN, {"areas": {"a": {"synthetic-1": 0}}}, "are all 0"),
        (RUN, {"areas": {"a": ["synthetic-1"] * 2}}, "repeats a station"),
        (RUN, {"areas": {"": ["synthetic-1"]}}, "has no area"),
        (RUN, {"areas": {}}, "no areas"),
        (RUN, {"areas": pd.DataFrame({"station": ["x"], "area": "a", "km2": 3})}, "Name them"),
    ],
)
def test_what_cannot_be_summed_is_refused(joint, data, options, message):
    with pytest.raises(be.InputError, match=message):
        be.totals(joint, data, **options)


def test_ecc_has_one_scenario_for_each_member(joint):
    with pytest.raises(be.InputError, match='use coupling="gaussian"'):
        be.scenarios(joint, RUN, coupling="ecc", size=9)
    assert be.scenarios(joint, RUN, coupling="schaake", size=9).shape == (24, 9)


def test_predict_writes_what_python_gives(files, joint, capsys):
    words = ["predict", "fit.nc", "data.csv", "--from", "2020-04-20"]
    sums = ["--totals", "48h,72h", "--areas", "areas.csv", "--thresholds", "5,p90"]
    assert main([*words, *sums]) == 0
    assert "step missing, left out" in capsys.readouterr().err
    forecast = be.totals(joint, TEST, period=[48, 72], areas="areas.csv")
    expected = forecast.to_dataframe(thresholds=[5, "p90"]).select_dtypes("number")
    assert_allclose(pd.read_csv("forecast.csv")[list(expected)], expected, rtol=1e-4, atol=1e-5)
    assert forecast.plot("north").lines
    assert main([*words, *sums, "--out", "f.nc"]) == 0
    assert xr.load_dataset("f.nc")["p90"].attrs["units"] == "mm"
    assert main([*words, "--scenario-count", "70"]) == 0
    assert pd.read_csv("forecast.csv").filter(like="scenario_").shape == (len(TEST), 70)
    assert main([*words, "--totals", "72h", "--credible", "0.9"]) == 2


def test_a_page_does_not_repeat_the_tables_warning_with_another_count(files, capsys):
    gappy = TEST[(TEST.stations != "synthetic-1") | (TEST.leads != 48)]
    gappy.to_dataframe().to_csv("gappy.csv", index=False)
    assert main(["predict", "fit.nc", "gappy.csv", "--totals", "72h", "--page", "page.html"]) == 0
    assert capsys.readouterr().err.count("72 h with a step missing") == 1


@pytest.mark.parametrize("model", ["csg-joint", "csg:crps"])
def test_compare_scores_the_totals_that_a_fit_would_have_given(model):
    options = {"totals": "72h", "areas": BASINS, "test_from": "2020-04-20", "draws": 100}
    result = be.compare(DATA, [model], quiet=True, **options)
    scores = result.scores.set_index("forecast").crps
    fit = be.fit(DATA[:"2020-04-17"], model, draws=100, quiet=True)
    forecast = be.totals(fit, TEST, period="72h", areas=BASINS)
    assert len(result.labels) == len(forecast)
    assert_allclose(scores[model], forecast.crps(forecast.cases.obs).mean(), rtol=0.02)
    assert_allclose(
        scores["raw"], be.scoring.crps(forecast.cases.obs, forecast.cases.forecasts).mean()
    )
    assert scores[model] < scores["climatology"]
    assert " areas" in (said := " ".join(verdict(result)))
    assert "stations" not in said


def test_compare_writes_a_report_for_each_length_also_from_rolling_windows(files):
    words = "compare data.csv --models csg:crps --totals 48h,72h --window 30 --test-from 2020-05-15"
    assert main([*words.split(), "--quiet", "--jobs", "1"]) == 0
    assert set(pd.read_csv("study/48h/scores.csv").lead) == {48, 72}
    assert json.loads(Path("study/72h/settings.json").read_text())["totals"] == 72


def test_kept_totals_are_scored_apart_from_the_steps(files, joint):
    be.Archive("archive").add("data.csv")
    words = ["predict", "fit.nc", "archive", "--from", "2020-04-20", "--keep", "--totals", "72h"]
    assert main(words) == main([*words, "--areas", "areas.csv", "--out", "basins.csv"]) == 0
    steps = be.verify("archive")
    assert len(steps.labels) == len(TEST)
    assert any("were kept too" in note for note in steps.notes)
    for areas, table in ((None, "forecast.csv"), ("areas.csv", "basins.csv")):
        forecast = be.totals(joint, TEST, period="72h", areas=areas)
        kept = be.verify("archive", totals="72h", areas=areas, thresholds=[5])
        assert_allclose(kept.scores.crps[0], forecast.crps(forecast.cases.obs).mean(), rtol=1e-3)
        written = be.verify([table, "archive"], totals="72h", areas=areas, thresholds=[5])
        assert_allclose(written.brier.brier, kept.brier.brier, rtol=1e-3)
    with pytest.raises(be.InputError, match="holds areas"):
        be.verify(["basins.csv", "archive"])
    with pytest.raises(be.InputError, match='scored with: totals="72h"'):
        be.verify("archive", totals="48h")
    redrawn = {"north": ["synthetic-1", "synthetic-5"], "synthetic-3": ["synthetic-4"]}
    result = be.verify("archive", totals="72h", areas=redrawn)
    assert set(result.labels.station) == {"synthetic-3"}
    assert any("north had other stations or weights" in note for note in result.notes)
