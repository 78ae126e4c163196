"""The service on real archives."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from measuring import suite_archive
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_emos as be
from bayes_emos.archive.issued import identity
from bayes_emos.readers.archived import case_labels

CASE = ["station", "date", "lead"]
pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")


def in_order(data):
    return data.to_dataframe().sort_values(CASE, ignore_index=True)


def test_thirty_untidy_mornings_give_the_one_table(archives, tmp_path):
    whole = suite_archive("east-africa")[0]
    table, issued = whole.to_dataframe(), case_labels(whole)["run"]
    days = np.sort(issued.unique())[:70]
    table, issued = table[issued <= days[-1]], issued[issued <= days[-1]]
    runs = table.drop(columns="obs")
    readings = table[["date", "station", "obs"]].dropna().drop_duplicates()
    archive, late, made = be.Archive(tmp_path / "a"), [], []
    archive.add(runs[issued < days[40]], obs=readings[readings.date < days[40]])
    for i, day in enumerate(days[40:]):
        run, gauges = runs[issued == day], readings[readings.date <= day][-200:]
        for file in late:
            archive.add(**file)
        late = []
        if i % 5 == 1:
            run, late = run.iloc[:, :-3], [{"data": run}]
        if i % 5 == 2:
            run, late = run[run.lead < 120], [{"data": run[run.lead == 120]}]
        if i % 5 == 3:
            gauges, late = gauges.assign(obs=gauges.obs + (gauges.date == day)), [{"obs": gauges}]
        for _ in range(1 + (i % 5 == 0)):
            archive.add(run, obs=gauges)
        if i % 10 == 0:
            with warnings.catch_warnings(action="ignore"):
                fit = be.fit(archive, "csg-joint", draws=50, quiet=True)
        today = archive.read(latest=True)
        assert archive.keep(fit, today, draws=10) == len(run)
        made.append((identity(fit), fit.predict(today, draws=10)))
    archive.add(obs=readings)

    stored, direct = archive.read(), be.read(table)
    assert_frame_equal(in_order(stored), in_order(direct)[list(in_order(stored))])
    ours, theirs = (be.fit(own, "csg:crps").predict(direct).mean() for own in (stored, direct))
    assert_allclose(ours, theirs, rtol=1e-3, atol=1e-3)

    truth = table.set_index(CASE)["obs"]
    scores = [
        own.crps(truth.reindex(pd.MultiIndex.from_frame(own.cases.to_dataframe()[CASE])).to_numpy())
        for _, own in made
    ]
    result = be.verify(archive)
    assert result.settings["fits"] == {"csg-joint:laplace": len({name for name, _ in made})}
    expected = np.nanmean(np.concatenate(scores))
    assert result.columns["issued"]["crps"].mean() == pytest.approx(expected, rel=1e-3)


def test_stuck_gauges_of_uwme_beat_raw_again(archives):
    train, test = suite_archive("uwme")
    wettest = pd.Series(train.obs).groupby(train.stations).sum().nlargest(3).index
    stuck = replace(train, obs=np.where(np.isin(train.stations, wettest), 0.0, train.obs))
    test = test.sel(station=wettest)
    raw = be.scoring.crps(test.obs, test.forecasts).mean()
    kept, skipped = (
        be.fit(stuck, "csg-joint", skip_suspects=skip, quiet=True).predict(test).crps(test).mean()
        for skip in (False, True)
    )
    assert skipped < raw < kept
