"""An archive that is read in parts gives the fit that it gives when it is read whole."""

import json
import os
import signal
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.engines import laplace, unconstrained
from bayes_emos.engines.cubature import Rule
from bayes_emos.estimators import streaming
from bayes_emos.execution import cluster, parts
from bayes_emos.joint import learning
from bayes_emos.readers import large_archive
from bayes_emos.terms.stations import Stations

DATA = be.simulate(days=80, stations=8, leads=[24, 48, 72], places=True)
TABLE = DATA.to_dataframe()
GAUGES = TABLE[["date", "station", "obs"]].drop_duplicates(["date", "station"])

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")


@pytest.fixture(autouse=True)
def every_archive_is_large(monkeypatch, tmp_path):
    monkeypatch.setattr(large_archive, "_LEAST_BYTES", 0)
    monkeypatch.chdir(tmp_path)
    # If each case meets every point of the cubature, the parts can change nothing but rounding.
    for module in (laplace, unconstrained):
        monkeypatch.setattr(module, "rule_for", lambda _: Rule(points=16, hands=1))


def archive_of(table=TABLE, **options):
    be.Archive("archive").add(table, **options)
    return be.Archive("archive")


def both(archive, model="csg-joint", **options):
    cases = archive.read(predictors=getattr(model, "predictors", ()))
    return [be.fit(own, model, quiet=True, **options) for own in (archive, cases)], cases


def assert_same_fit(archive, model="csg-joint", **options):
    (streamed, whole), cases = both(archive, model, **options)
    assert isinstance(streamed._trained_on, float)  # it holds no cases
    assert (streamed.model, streamed.training_summary) == (whole.model, whole.training_summary)
    own, theirs = (msgspec.structs.asdict(fit.record) for fit in (streamed, whole))
    assert sorted(own.pop("notes")) == sorted((*cases.notes, *theirs.pop("notes")))
    assert own.pop("forecast_scale") == pytest.approx(theirs.pop("forecast_scale"))
    assert own == theirs
    assert streamed.train_crps == pytest.approx(whole.train_crps, rel=0.003)
    chances = (fit.predict(cases[::7]).exceedances([0, 2, 10]) for fit in (streamed, whole))
    assert_allclose(*chances, atol=1e-4)
    return streamed, whole


def test_the_fit_its_copula_and_its_file(monkeypatch):
    monkeypatch.setattr(learning, "_RANDOM_PARTNERS", 0)  # so that both see the same pairs
    streamed, whole = assert_same_fit(archive_of())
    assert streamed.own_copula == whole.own_copula
    assert whole.own_copula.places.at(np.array(100.0)) > 0.3
    streamed.save("fit.nc")
    assert_array_equal(*(fit.predict(DATA).exceedance(1) for fit in (streamed, be.load("fit.nc"))))
    again = be.fit("archive", "csg-joint", start="fit.nc", quiet=True)
    assert again.diagnostics["iterations"] == 1


def test_no_part_holds_all_the_members(monkeypatch):
    archive, sizes, read = archive_of(), [], large_archive.Part._read
    monkeypatch.setattr(be.Archive, "read", None)

    def watched(part):
        sizes.append(len((found := read(part))[0]))
        return found

    monkeypatch.setattr(large_archive.Part, "_read", watched)
    be.fit(archive, "csg-joint", quiet=True)
    assert sum(sizes) == 3 * len(DATA)
    assert max(sizes) < len(DATA) / 6


def test_gauges_corrections_gaps_and_members_that_come_late():
    rng, forecasts = np.random.default_rng(0), TABLE.drop(columns="obs")
    forecasts.loc[rng.choice(len(forecasts), 30), "P3"] = np.nan
    is_early = forecasts.date < "2020-02-01"
    archive = archive_of(
        forecasts[is_early].drop(columns="P10"), obs=GAUGES.sample(frac=0.9, random_state=0)
    )
    archive.add(forecasts[~is_early])
    archive.add(forecasts[500:700].assign(CTR=1.5))
    assert_same_fit(archive, be.CSGJoint(groups="CTR;P?;P10", nearby_stations=True))


def test_suspects_that_span_several_parts_are_found_and_left_out():
    stuck = (TABLE.station == "synthetic-2") & TABLE.date.between("2020-01-20", "2020-02-20")
    zeroed = (TABLE.date - pd.to_timedelta(TABLE.lead, "h")).between("2020-02-26", "2020-03-09")
    table = TABLE.assign(obs=TABLE.obs.mask(stuck, 7.5))
    table.loc[zeroed, list(DATA.members)] = 0.0
    notes = " ".join(assert_same_fit(archive_of(table), skip_suspects=True)[0].record.notes)
    assert all(text in notes for text in ("seems stuck", "stored as zeros", "Left out as suspect"))


@pytest.mark.parametrize(("until", "is_named"), [("2020-01-15", False), ("2021-01-01", True)])
def test_a_member_is_called_odd_only_if_it_is_so_in_most_parts(until, is_named):
    table = TABLE.assign(P4=TABLE.P4.mask(TABLE.date < until, TABLE.P4 / 1000))
    notes = assert_same_fit(archive_of(table))[0].record.notes
    assert any("'P4' is on another scale" in note for note in notes) == is_named


def test_predictors_and_upgrades():
    table = TABLE.assign(cape=TABLE.CTR * np.random.default_rng(0).lognormal(size=len(TABLE)))
    archive = archive_of(table, predictors="cape", upgrades="2020-02-20")
    terms = ({"term": "smooth", "column": "cape"},)
    streamed, _ = assert_same_fit(archive, be.CSGJoint(predictors=("cape",), terms=terms))
    assert streamed.model.upgrades == ("2020-02-20",)


def test_totals_within_runs():
    steps = be.simulate(days=160, stations=4, leads=[6, 12, 18, 24]).to_dataframe()
    assert assert_same_fit(archive_of(steps, period="12h"))[0].record.leads == (12, 24)


def test_totals_of_steps_that_lie_in_the_part_before():
    steps = be.simulate(days=400, stations=4).to_dataframe()
    steps["date"] = steps.date.min() + (steps.date - steps.date.min()) / 4 + pd.Timedelta("6h")
    (streamed, whole), cases = both(archive_of(steps, period="24h"))
    assert streamed.record.training_cases == whole.record.training_cases == 400
    assert isinstance(streamed._trained_on, float)
    assert_allclose(*(fit.predict(cases).exceedance(5) for fit in (streamed, whole)), atol=1e-4)


@pytest.mark.parametrize("dates", ["--last 30d", "--from 2020-02-03 --before 2020-03-05"])
def test_the_command_picks_the_same_dates(dates, monkeypatch, capsys):
    archive_of()
    words, found = ["fit", "archive", "--model", "csg-joint", "--json", *dates.split()], []
    for least in (0, np.inf):
        monkeypatch.setattr(large_archive, "_LEAST_BYTES", least)
        assert main(words) == 0
        printed = capsys.readouterr()
        assert ("Scoring" in printed.err, "Groups of members" in printed.err) == (not least, True)
        found.append([json.loads(printed.out)[n] for n in ("training_cases", "training_period")])
    assert found[0] == found[1]


def test_a_fault_of_the_whole_is_refused_and_a_damaged_file_is_named(capsys):
    archive_of(TABLE.assign(obs=TABLE.obs / 25.4), trust_units=True)
    options = Path("archive/reading.toml")
    options.write_text(options.read_text().replace("trust_units = true", ""))
    assert main(["fit", "archive", "--model", "csg-joint"]) == 2
    assert "the units may differ" in capsys.readouterr().err
    damaged = sorted(Path("archive/forecasts").iterdir())[2]
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert main(["fit", "archive", "--model", "csg-joint", "--trust-units", "--quiet"]) == 0
    assert f"{damaged.name} is missing or damaged" in capsys.readouterr().err


def test_what_is_added_during_the_fit_has_no_part_in_it(monkeypatch):
    archive, surveyed = archive_of(TABLE[TABLE.station != "synthetic-1"]), streaming._surveyed
    expected = be.fit(archive, "csg-joint", quiet=True)

    def adding(*arguments):
        archive.add(TABLE.assign(CTR=0.0))
        return surveyed(*arguments)

    monkeypatch.setattr(streaming, "_surveyed", adding)
    assert be.fit(archive, "csg-joint", quiet=True).parameters == expected.parameters


class Peeking(Stations, frozen=True, kw_only=True, tag="peeking"):
    def learn(self, train):
        return super().learn(train) | {"members_seen": float(len(train.members))}


def test_blends_and_terms_of_the_users_get_the_whole_archive():
    model = be.CSGJoint(terms=(Peeking(on="shift"),))
    assert be.fit(archive_of(), model, quiet=True).parameters["members_seen"] == 11
    be.Archive("blend").add({"a": TABLE, "b": TABLE})
    blend = be.fit("blend", "csg-joint", quiet=True)
    assert set(blend.parts) == {"a+b", "a", "b"}
    assert "read whole" in " ".join(blend.record.notes)


@pytest.mark.parametrize("trouble", [None, "no shared disk", "a worker is lost"])
def test_a_cluster_gives_the_local_fit(trouble, client, monkeypatch):
    expected, read_here = be.fit(archive_of(), "csg-joint", quiet=True), []
    read, summed = large_archive.Part._read, cluster.ScatteredParts.summed
    monkeypatch.setattr(large_archive.Part, "_read", lambda own: read_here.append(1) or read(own))
    if trouble == "no shared disk":
        elsewhere = (Path("/no/such/folder/archive"),)
        monkeypatch.setattr(streaming, "Recipe", lambda make, _: parts.Recipe(make, elsewhere))
    victims = [] if trouble != "a worker is lost" else [min(client.run(os.getpid).values())]

    def killing(held, function):
        total = summed(held, function)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return total

    monkeypatch.setattr(cluster.ScatteredParts, "summed", killing)
    found = be.fit("archive", "csg-joint", scheduler=client, quiet=True)
    assert bool(read_here) == (trouble == "no shared disk")
    assert not victims
    assert found.summary() == expected.summary()
    assert found.own_copula == expected.own_copula
