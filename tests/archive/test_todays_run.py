"""Today's run is read as the training set was, and held against it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from measuring import grib_message
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.cli.main import main

MEMBERS = ["CTR", "P1", "P2", "P3"]
TABLE = be.simulate(days=61, stations=3, members=4, leads=[24], places=True).to_dataframe()
TABLE["date"] += pd.Timedelta(6, "h")
PAST, TODAY = TABLE[:-3], TABLE[-3:].drop(columns="obs")


def run(line):
    return main(line.split())


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def fit():
    return be.fit(PAST, "csg:crps")


@pytest.mark.parametrize(
    ("today", "warning", "is_on_the_page"),
    [
        (TODAY.assign(P1=[900, 0, 0]), "The member P1 has 900 mm at synthetic-1", True),
        (TODAY.assign(latitude=-TODAY.latitude), "far from where they were", True),
        (TODAY.assign(HRES=TODAY.P1), "does not use these members: HRES", False),
        (TODAY.rename(columns={"P3": "tp"}), "control run came under another name", False),
        (TODAY.assign(date=TODAY.date + pd.Timedelta(12, "h")), "issued at 18:00 UTC", False),
        (TODAY.assign(date=TODAY.date + pd.Timedelta(200, "D")), "out of date", False),
    ],
)
def test_what_differs_is_warned_of(fit, today, warning, is_on_the_page, capsys):
    assert fit.cautions(TODAY) == []
    fit.save("fit.nc")
    today.to_csv("today.csv", index=False)
    words = ["predict", "fit.nc", "today.csv", "--members", "CTR,P*,HRES,tp", "--page", "p.html"]
    assert main([*words, "--quiet"]) == 0
    assert warning in capsys.readouterr().err
    assert (warning in Path("p.html").read_text()) == is_on_the_page


def test_a_fit_remembers_its_options_and_given_ones_go_first(fit, capsys):
    def write(table, name):
        inches = table.assign(**table.filter([*MEMBERS, "obs"]) / 25.4)
        inches.rename(columns={"obs": "gauge", "station": "who"}).to_csv(name, index=False)

    write(PAST, "past.csv")
    write(TODAY, "today.csv")
    TODAY.to_csv("in-mm.csv", index=False)
    options = "--units inch --obs-column gauge --station-column who"
    assert run(f"fit past.csv --model csg:crps {options}") == 0
    for data in ("today.csv", "in-mm.csv --units mm"):
        assert run(f"predict fit.nc {data}") == 0
        assert_allclose(pd.read_csv("forecast.csv")["mean"], fit.predict(TODAY).mean(), rtol=1e-4)
    assert "read as in training: --units inch" in capsys.readouterr().err
    assert_allclose(be.load("fit.nc").predict("today.csv").mean(), fit.predict(TODAY).mean(), 1e-4)


def test_a_fit_to_an_archive_reads_a_grid_at_its_stations():
    fields = np.random.default_rng(0).gamma(0.8, 4, (4, 3, 4))
    issued = pd.Timestamp("2020-03-01 06:00")
    messages = (grib_message(own, issued, (0, 24), number=i) for i, own in enumerate(fields))
    Path("today.grib").write_bytes(b"".join(messages))
    grid = be.read("today.grib")
    places = {
        name: np.resize(grid.extras[name][:3], len(PAST)) for name in ("latitude", "longitude")
    }
    be.Archive("a").add(
        PAST.rename(columns=dict(zip(MEMBERS, grid.members, strict=True))).assign(**places)
    )
    assert run("fit a --model csg:crps --from 2020-01-15") == 0
    assert be.load("fit.nc").record.training_period[0].startswith("2020-01-15")
    assert run("predict fit.nc today.grib") == 0
    assert pd.read_csv("forecast.csv")["station"].tolist() == TODAY["station"].tolist()


def test_what_a_program_made_in_mm_gets_no_remembered_unit():
    inches = PAST.assign(**PAST[[*MEMBERS, "obs"]] / 25.4)
    fit = be.fit(be.read(inches, units="inch"), "csg:crps")
    assert_allclose(fit.predict(TODAY).mean(), fit.predict(be.read(TODAY)).mean())
    archive = be.Archive("a")
    archive.add(inches, units="inch")
    archive.add(be.read(TODAY))
    assert_allclose(archive.read(latest=True).forecasts, TODAY[MEMBERS])


def test_the_advice_for_a_run_without_observations_works(fit, capsys):
    fit.save("fit.nc")
    TODAY.to_csv("today.csv", index=False)
    assert run("check today.csv --groups CTR;P* --units mm") == 0
    assert run(capsys.readouterr().out.partition("Next: bayes-emos")[2]) == 0
    assert run("add a --units mm today.csv") == 0


@pytest.mark.parametrize("out", ["f.parquet", "f.nc"])
def test_a_grid_that_states_its_units_is_not_read_like_a_table_of_training(out):
    fields = np.random.default_rng(0).gamma(0.8, 4, (4, 3, 4))
    issued = pd.Timestamp("2020-03-01 06:00")
    messages = (grib_message(own, issued, (0, 24), number=i) for i, own in enumerate(fields))
    Path("today.grib").write_bytes(b"".join(messages))
    grid = be.read("today.grib")
    long = PAST.rename(columns=dict(zip(MEMBERS, grid.members, strict=True)))
    long = long.melt(long.columns.difference(grid.members), grid.members, "member", "amount")
    long.to_csv("past.csv", index=False)
    assert run("fit past.csv --model csg:crps --units 0.01inch --variable amount") == 0
    assert run(f"predict fit.nc today.grib --out {out}") == 0
    found = pd.read_parquet(out) if out == "f.parquet" else xr.load_dataset(out)
    assert float(found["mean"].mean()) == pytest.approx(
        be.load("fit.nc").predict(grid).mean().mean()
    )
