import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import MARKUP, network
from matplotlib.figure import Figure

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.report.account import account
from bayes_emos.report.meanings import meaning

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")


@pytest.fixture(scope="module")
def data():
    """The gauges get twice the rain in July that they do in January, and one gets double."""
    data = network(runs=730, stations=5, station_bias=0)
    season = -np.cos(2 * np.pi * (pd.DatetimeIndex(data.dates).dayofyear.to_numpy() - 15) / 365.25)
    is_wet = data.stations == "synthetic-3"
    obs = data.obs * 2 ** (season / 2) * (1 + is_wet)
    return replace(data, obs=obs, stations=np.where(is_wet, MARKUP, data.stations))


@pytest.fixture(scope="module")
def fit(data):
    return be.fit(data, "csg-joint", draws=100, quiet=True)


def test_the_account_names_the_effects_that_were_built_in(fit):
    text = "\n".join(account(fit))
    assert "The model allows for: stations; seasons; lead times" in text
    assert "hour of the day (needs periods that end at several hours)" in text
    assert re.search("more rain in (July|August) than in (December|January|February)", text)
    assert f"more at {MARKUP};" in text
    assert len(account(fit)) < 10


def test_a_term_that_the_user_switched_off_is_said_to_be(data):
    fit = be.fit(data[:900], be.CSGJoint(lead_effects=False), draws=50, quiet=True)
    assert "lead times (switched off)" in account(fit)[1]


def test_the_figure_shows_the_forecasts_of_the_fit(fit):
    axes = {ax.get_title("left"): ax for ax in be.figures.effects(fit, figure=Figure()).axes}
    assert {"By season", "By lead time", "Stations", "Weights"} < axes.keys()
    season = axes["By season"].lines[0].get_ydata()
    assert 1.7 < season.max() / season.min() < 2.3
    title = be.figures.posterior(fit, ax=Figure().subplots()).get_title("left")
    assert "the first 20 of" in title


@pytest.mark.parametrize("model", ["csg-joint", "csg:crps", "gev:laplace", "bma:em", "logistic:ml"])
def test_fit_writes_a_page_in_which_names_stay_text(data, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = data[:900].to_dataframe().rename(columns={"CTR": MARKUP})
    table.to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", "--model", model, "--page", "m.html", "--draws", "50"]) == 0
    page = (tmp_path / "m.html").read_text()
    assert "The expected amount" in page or "The forecast from an ensemble" in page
    assert MARKUP not in page


def test_each_coefficient_of_csg_joint_has_a_meaning(fit):
    assert [
        label for label in fit.parameters if not meaning(label, "csg-joint") and "[" not in label
    ] == []
