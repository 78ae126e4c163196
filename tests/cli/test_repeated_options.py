"""An option that is given twice loses no value unseen, and --obs loses no observation."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.cli.options import parse

DATA = be.simulate(days=40, stations=2, members=3)
TABLE = DATA.to_dataframe()
GAUGES = TABLE[["date", "station", "obs"]]


@pytest.mark.parametrize("words", ["--obs a.csv --obs b.csv", "--obs a.csv b.csv"])
def test_each_file_of_gauges_is_used(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.drop(columns="obs").to_csv("forecasts.csv", index=False)
    for name, own in (("a.csv", GAUGES[::2]), ("b.csv", GAUGES[1::2])):
        own.to_csv(name, index=False)
    assert main(["check", "forecasts.csv", *words.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["observed_cases"], found["obs_mean"]) == (80, pytest.approx(DATA.obs.mean()))


def test_the_data_may_follow_the_observations():
    args = parse(["check", "--obs", "gauges.csv", "forecasts.csv"])
    assert (args.data, args.obs) == (["forecasts.csv"], ["gauges.csv"])


def test_lists_are_joined_and_replace_their_default():
    line = "predict f d --thresholds 25 --thresholds 1,25 --leads 24 --leads 48"
    args = parse(line.split())
    assert (args.thresholds, args.leads, args.warnings) == ([25, 1], ["24", "48"], [])


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("--units m --units mm", "--units is given more than once: mm is used, and m is not"),
        ("--accumulated --no-accumulated", "--accumulated is given more than once: False is used"),
        ("--units mm --units mm", None),
    ],
)
def test_any_other_option_says_which_value_holds(words, warning, tmp_path, capsys):
    TABLE.to_csv(path := tmp_path / "archive.csv", index=False)
    assert main(["check", str(path), "--quiet", *words.split()]) == 0
    said = capsys.readouterr().err
    assert warning in said if warning else not said


def test_the_datas_own_observations_stay_unless_the_gauges_correct_them():
    archive, run = TABLE[:-2], TABLE[-2:].drop(columns="obs")
    readings = GAUGES[-4:].assign(obs=DATA.obs[-4:] + np.array([1.5, 0, 0, 0]))
    data = be.read([archive, run], obs=readings)
    assert_array_equal(data.obs, np.r_[DATA.obs[:-4], readings.obs])
    assert "Observations in the data that `obs` replaces with others: 1." in data.notes


@pytest.mark.parametrize(
    ("readings", "warning", "expected"),
    [
        (GAUGES.assign(obs=2 * DATA.obs), "Most of the wet observations .* differ", 2 * DATA.obs),
        (GAUGES.assign(date=DATA.dates + np.timedelta64(99, "D")), "No forecast has an", DATA.obs),
    ],
)
def test_gauges_that_do_not_fit_the_datas_own_are_warned_of(readings, warning, expected):
    with pytest.warns(be.DataWarning, match=warning):
        assert_array_equal(be.read(TABLE, obs=readings).obs, expected)
