import errno
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from measuring import as_table
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.report.style import colours
from bayes_emos.report.verdict import verdict

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
MARKUP = "=<img src=x onerror=alert(1)>$\\bad{$"


@pytest.fixture(scope="module")
def rolling(synthetic):
    data = replace(
        synthetic,
        stations=np.where(synthetic.stations == "synthetic-1", MARKUP, synthetic.stations),
        members=(MARKUP, *synthetic.members[1:]),
        groups=((MARKUP,), synthetic.groups[1]),
    )
    return be.compare(data, {MARKUP: "csg:crps", "_gev": "gev:crps"}, window=100, quiet=True)


@pytest.fixture(scope="module")
def folder(rolling, tmp_path_factory):
    be.write_report(rolling, path := tmp_path_factory.mktemp("report"))
    return path


@pytest.fixture
def archive(synthetic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    as_table(synthetic).to_csv("a.csv", index=False)


def test_names_stay_text(folder):
    page = (folder / "report.html").read_text()
    assert "<img src=x" not in page
    assert "=&lt;img src=x" in page
    for path in folder.glob("*.csv"):
        assert not re.search(r'(^|,)"?=', path.read_text(), re.MULTILINE), path.name
    assert f"'{MARKUP}" in set(pd.read_csv(folder / "by-station.csv").station)


def test_the_page_needs_no_other_file(folder):
    page = (folder / "report.html").read_text()
    sources = re.findall(r'src="([^"]*)', page)
    assert len(sources) == len(list(folder.glob("*.svg"))) > 10
    assert all(source.startswith("data:") for source in sources)
    assert all((folder / link).is_file() for link in re.findall(r'href="([^"]*)', page))


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_chromium(folder, tmp_path, width):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not browser:
        pytest.skip("no Chromium on the PATH")
    # The page forbids scripts, so a frame of the wanted width is measured from outside.
    (tmp_path / "probe.html").write_text(
        f'<iframe width="{width}" src="{(folder / "report.html").as_uri()}" onload="'
        "const page = this.contentDocument, root = page.documentElement, images = [...page.images];"
        "document.title = [images.length, images.filter(i => i.naturalWidth).length,"
        "root.scrollWidth - root.clientWidth, page.querySelectorAll('table').length].join()"
        '"></iframe>'
    )
    flags = FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path}/profile",
        (tmp_path / "probe.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    figures = len(list(folder.glob("*.svg")))
    assert f"<title>{figures},{figures},0,4</title>" in dom


def test_the_verdict_is_computed(synthetic):
    def said(forecast, cases=600):
        both = {"model": forecast[:cases], "raw": synthetic.forecasts[:cases]}
        result = be.scoring.verify(
            synthetic.obs[:cases], both, dates=synthetic.dates[:cases], reference="raw"
        )
        return " ".join(verdict(result))

    exact = synthetic.obs[:, None] + np.zeros(6)
    assert re.match(
        r"model has .* 0.000 mm. It is 100.0% below the raw .* is significant", said(exact)
    )
    assert "No model improves" in said(exact + 9)
    assert "Only 8 cases on 2 dates" in said(exact + 0.01, cases=8)


def test_figures_draw_on_given_axes(rolling, posterior):
    def drawn(function, *args):
        ax = Figure().subplots()
        assert function(*args, ax=ax) is ax
        return ax

    bars = drawn(be.figures.pit_histogram, rolling, "_gev").patches
    counts = np.histogram(rolling.columns["_gev"]["pit"], 10, (0, 1))[0]
    assert_allclose([bar.get_height() for bar in bars], 100 * counts / counts.sum())
    assert len(drawn(be.figures.rank_histogram, rolling).patches) == 7
    diagram = drawn(be.figures.reliability_diagram, rolling, 0)
    assert [line.get_color() for line in diagram.lines[1:]] == list(
        colours(rolling.columns).values()
    )
    assert len(diagram.get_legend().texts) == len(diagram.child_axes[0].lines) == 3
    assert len(drawn(be.figures.posterior, posterior).get_yticks()) == 6


def test_each_forecast_has_its_own_colour():
    names = ["mine", "gev:crps", "csg:bayes", "other", "raw"]
    assert len(set(colours(names).values())) == 5
    assert colours(names)["gev:crps"] == colours(["gev:crps"])["gev:crps"]


def test_compare_command_with_two_posteriors(archive, capsys):
    assert (
        main(["compare", "a.csv", "--models", "csg,gev", "--test-from", "2020-04-01", "--out", "s"])
        == 0
    )
    assert capsys.readouterr().out.split()[:4] == ["forecast", "cases", "crps", "crpss"]
    scores, cases = pd.read_csv("s/scores.csv"), pd.read_csv("s/cases.csv")
    assert list(scores.forecast) == ["csg", "gev", "raw"]
    assert list(cases)[:8] == [
        "date",
        "station",
        "forecast",
        "obs",
        "crps",
        "median",
        "p_dry",
        "pit",
    ]
    assert_allclose(cases.groupby("forecast").crps.mean(), scores.crps, rtol=1e-6)
    assert_allclose(pd.read_csv("s/loo.csv").groupby("by").weight.sum(), [1, 1], atol=1e-6)
    assert "Leaving out one date" in Path("s/report.html").read_text()


def test_windows_command(archive, capsys):
    assert (
        main(["windows", "a.csv", "--lengths", "40:100:30", "--most-dates", "5", "--out", "w"]) == 0
    )
    assert "elbow" in capsys.readouterr().out
    assert list(pd.read_csv("w/windows.csv").window) == [40, 70, 100]
    assert Path("w/windows-crps.svg").stat().st_size


def test_a_new_output_replaces_only_the_old_one_and_only_when_whole(archive, monkeypatch):
    def run(threshold):
        return main(f"compare a.csv --models csg:crps --thresholds {threshold} --out s".split())

    def contents():
        return {path.name: path.read_bytes() for path in Path("s").iterdir() if path.is_file()}

    assert run(3) == 0
    Path("s/mine.svg").write_text("kept")
    before, calls = contents(), iter(range(8, -1, -1))

    def filling_up(_):
        if not next(calls):
            raise OSError(errno.ENOSPC, "No space")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling_up)
        assert run(4) == 2
    assert contents() == before
    assert run(4) == 0
    assert contents().keys() ^ before.keys() == {"reliability-3mm.svg", "reliability-4mm.svg"}
