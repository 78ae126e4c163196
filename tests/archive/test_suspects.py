"""Faults in the data are named, and sound data raise no alarm."""

import json
from dataclasses import replace

import numpy as np
import pytest
from faults import KINDS, is_found, with_fault
from measuring import suite_archive

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.data.suspects import find_suspects

SOUND = be.simulate(days=365, stations=6, members=8, seed=3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_named_with_its_station_and_dates(kind, seed):
    faulty, station, hit = with_fault(SOUND, kind, np.random.default_rng(seed), share=0.6)
    (found,) = find_suspects(faulty)
    assert (found.kind, found.station) == (kind, station if kind in KINDS[:4] else None)
    assert is_found(faulty, kind, hit)


@pytest.mark.parametrize("seed", range(20))
def test_sound_synthetic_data_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    sizes = {"days": rng.choice([30, 200, 900]), "stations": rng.choice([1, 4, 30])}
    assert find_suspects(be.simulate(**sizes, places=seed % 2, seed=seed)) == []


@pytest.mark.parametrize("name", ["frankfurt-leads", "england-daily", "england-monthly"])
def test_sound_real_archives_raise_no_alarm(archives, name):
    assert [find_suspects(part) for part in suite_archive(name)] == [[], []]


@pytest.mark.parametrize("witness", ["member", "neighbour", None])
def test_a_cloudburst_that_was_seen_is_no_wild_reading(witness):
    obs, forecasts = SOUND.obs.copy(), SOUND.forecasts.copy()
    obs[600] = 300
    if witness == "member":
        forecasts[600, 2] = 110
    if witness == "neighbour":
        obs[601] = 110
    found = find_suspects(replace(SOUND, obs=obs, forecasts=forecasts))
    assert [own.kind for own in found] == ["wild_reading"] * (witness is None)


def test_a_gauge_that_repeats_one_amount_is_stuck():
    is_hit = (SOUND.stations == "synthetic-2") & (SOUND.dates >= np.datetime64("2020-12-01"))
    (found,) = find_suspects(replace(SOUND, obs=np.where(is_hit, 4.2, SOUND.obs)))
    assert found[:4] == ("stuck", "synthetic-2", "2020-12-01", "2020-12-30")


def stuck_from(date):
    is_hit = (SOUND.stations == "synthetic-2") & (SOUND.dates >= np.datetime64(date))
    return replace(SOUND, obs=np.where(is_hit, 0.0, SOUND.obs)), is_hit


def test_the_commands_name_them_and_drop_them_only_if_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    faulty, is_hit = stuck_from("2020-05-01")
    faulty.to_dataframe().to_csv("a.csv", index=False)
    for line in ("add folder a.csv", "fit a.csv --model csg:crps", "check a.csv --json"):
        assert main([*line.split(), "--quiet"]) == 0
        printed = capsys.readouterr()
        assert "The gauge at synthetic-2 seems stuck" in printed.err
    summary = json.loads(printed.out)
    assert list(summary["suspects"][0]) == ["kind", "station", "from", "to", "evidence"]
    assert be.load("fit.nc").record.training_cases == len(faulty)
    assert main(summary["recommended"].split()[1:]) == 0
    assert 0 <= (~is_hit).sum() - be.load("fit.nc").record.training_cases < 15


def test_in_a_backtest_only_the_training_period_decides():
    def scores(data, skip):
        options = {"test_from": "2020-09-01", "skip_suspects": skip, "quiet": True}
        return be.compare(data, ["csg:crps"], **options).columns["csg:crps"]["crps"]

    seen, unseen = (stuck_from(date)[0] for date in ("2020-03-01", "2020-08-28"))
    assert find_suspects(unseen)[0].first < "2020-09-01"
    assert np.array_equal(scores(unseen, True), scores(unseen, False))
    assert scores(seen, True).size == scores(seen, False).size
    assert not np.allclose(scores(seen, True), scores(seen, False))
