"""Files as ECMWF, the Canadian weather service and R write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.cli.main import main


@pytest.fixture
def samples(archives):
    return archives / "formats"


def test_uwme_as_exported_scores_as_the_clean_archive(archives, samples):
    exported = be.read(samples / "uwme_as_exported.csv", units="0.01inch")
    assert exported.forecasts.shape == (4043, 9)
    own, clean = (
        be.compare(data, "csg:crps", test_from="2003-01-01", quiet=True).scores.crps[:2]
        for data in (exported, be.read(archives / "uwme.csv"))
    )
    assert_allclose(own, clean, rtol=1e-4)


def test_two_airports(samples):
    with pytest.raises(be.InputError, match="several variables"):
        be.read(samples / "uwme_two_airports.csv")
    data = be.read(samples / "uwme_two_airports.csv", members="PCP24.*", obs_column="PCP24.obs")
    assert (data.forecasts.shape, len(set(data.stations)), data.lead_times) == ((66, 8), 2, (48,))
    assert data.obs.mean() == pytest.approx(0.645, abs=5e-4)


def test_uwme_grid(samples, tmp_path):
    fit, out, units = str(tmp_path / "f.nc"), str(tmp_path / "f.csv"), ["--units", "0.01inch"]
    assert (
        main(
            [
                "fit",
                str(samples / "uwme_as_exported.csv"),
                "--model",
                "csg:crps",
                "--out",
                fit,
                *units,
            ]
        )
        == 0
    )
    assert main(["predict", fit, str(samples / "uwme_grid.csv"), "--out", out, *units]) == 0
    assert pd.read_csv(out)[["mean", "latitude"]].dropna().shape == (8188, 2)
    with pytest.warns(be.DataWarning, match="units"):
        be.load(fit).predict(be.read(samples / "uwme_grid.csv"))


def test_seas5(samples):
    first = sorted(samples.glob("seas5/*.nc"))[0]
    data = be.read(first, accumulated=True, obs=samples / "seas5/observed.csv", point=(51.1, -3.6))
    assert_allclose(data.forecasts[:3, 0], [0.247, 0.659, 1.584], atol=5e-4)
    assert data[:3].period == ("1981-01-02", "1981-01-04")
    assert list(data.leads[:3]) == [24, 48, 72]
    assert data.obs[0] == pd.read_csv(samples / "seas5/observed.csv").Rain[0]
    assert np.min(be.read(samples / "seas5/*.nc", accumulated=True).forecasts) == 0


def test_seas5_to_a_report(samples, tmp_path):
    reading = [
        "--obs",
        str(samples / "seas5/observed.csv"),
        "--accumulated",
        "--point",
        "51.1,-3.6",
    ]
    words = [str(samples / "seas5/*.nc"), *reading, "--leads", "24,48,72"]
    assert main(["check", *words]) == 0
    assert main(["compare", *words, "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "only 12 cases a lead time" in page
    assert "of a lead time rest on only 4 cases on 4 dates" in page
    assert pd.read_csv(tmp_path / "scores.csv").crps_low.isna().all()
    assert "converted to mm from m" in page


def test_geps(samples):
    data = be.read(samples / "geps_forecast.nc", accumulated=True, period="24h")
    assert (data.members[0], len(data.members), data.leads[0]) == ("1", 20, 24)
    assert data.forecasts[0, 0] == pytest.approx(0.596, abs=5e-4)


def test_the_real_archives_raise_no_alarm(archives):
    for path in [archives / "uwme.csv", *archives.glob("archives/*.parquet")]:
        if path.stem.endswith("-record"):  # gauges alone
            continue
        data = be.read(path, members="P?" if path.stem == "axams" else None, quiet=True)
        assert not [note for note in data.notes if note.startswith("Warning")], path.name
