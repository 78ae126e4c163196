from dataclasses import replace

import numpy as np
import pytest
from conftest import network

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.data.spacing import issued_at

DATA, DATE = network(runs=330, stations=6), "2020-06-01"
IS_OLD = issued_at(DATA) < np.datetime64(DATE, "h").astype(int)

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")


def upgraded(factor):
    return replace(DATA, forecasts=DATA.forecasts * np.where(IS_OLD, factor, 1.0)[:, None])


def forecast(data, cut, **options):
    train, test = data.split(cut)
    return be.fit(train, be.CSGJoint(**options), draws=100, quiet=True).predict(test[::2])


@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_a_declared_upgrade_costs_little(factor):
    def score(data, **options):
        made = forecast(data, "2020-07-15", **options)
        return made.crps(made.cases.obs).mean()

    best = score(DATA)
    assert score(upgraded(factor), upgrades=DATE) < 1.012 * best < score(upgraded(factor)) / 1.02


def test_the_forecast_is_wider_until_new_cases_have_come_in():
    def width(cut, **options):
        low, high = forecast(DATA, cut, **options)["2020-10"].quantiles([0.05, 0.95])
        return np.mean(high - low)

    assert width("2020-06-01", upgrades=DATE) > 1.1 * width("2020-06-01")
    assert width("2020-09-01", upgrades=DATE) < 1.05 * width("2020-09-01")


def test_the_warning_names_the_option_and_the_archive_remembers_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    be.Archive("a").add(upgraded(0.4))

    def told(line):
        assert main(line.split()) == 0
        return "".join(capsys.readouterr())

    assert "--upgrade 2020-0" in told("fit a --model csg-joint --draws 50 --out old.nc")
    assert f"The forecast model changed on {DATE}" in told(f"add a --upgrade {DATE}")
    assert "the fit takes no account of that" in told("predict old.nc a --latest")
    printed = told("fit a --model csg-joint --draws 50 --skip-suspects")
    assert f"Since the upgrade on {DATE}, the same ensemble gives" in printed
    assert "another scale" not in printed + told("check a")
    assert be.load("fit.nc").record.training_cases == len(DATA)
    assert "takes no account" not in told("predict fit.nc a --latest")
    assert "csg:crps takes no account of the upgrade" in told("fit a --model csg:crps")
    told("add a --upgrade 2020-11-01")
    assert be.read("a").reading["upgrades"] == [DATE, "2020-11-01"]
    assert main(["add", "a", "--upgrade", "soon"]) == 2
