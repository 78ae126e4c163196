import errno
import json
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import MARKUP, MODELS
from matplotlib.figure import Figure
from measuring import as_table
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.report.labels import how_trained
from bayes_emos.style import colours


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
    assert all((folder / link).is_file() for link in re.findall(r'href="([^"#]+)', page))


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_chromium(folder, in_chromium, width):
    found = in_chromium(
        folder / "report.html",
        width,
        """const root = page.documentElement, links = [...page.querySelectorAll('nav a')];
        page.querySelectorAll('details').forEach(part => part.open = true);
        return [[...page.images].filter(i => i.naturalWidth).length,
          root.scrollWidth - root.clientWidth, page.querySelectorAll('table').length,
          links.filter(a => page.querySelector(a.hash)).length]""",
    )
    assert found == [len(list(folder.glob("*.svg"))), 0, 5, 10]


def test_tables_come_as_latex_and_figures_as_pdf(folder, rolling):
    assert all(
        path.with_suffix(".pdf").read_bytes()[:5] == b"%PDF-" for path in folder.glob("*.svg")
    )
    rows = [line for line in (folder / "scores.tex").read_text().splitlines() if " & " in line]
    assert [row.count(" & ") for row in rows] == [6] * 5
    assert r"\textgreater{}\$\textbackslash{}bad\{\$ & " in rows[1]
    assert rows[2].startswith(r"\_gev & ")
    assert f"{rolling.scores.crps[1]:.3f}" in rows[2]


def test_the_papers_study(archive, synthetic):
    assert (
        main(
            [
                "paper",
                "a.csv",
                "--lengths",
                "100,120",
                "--test-from",
                "2020-05-15",
                "--thresholds",
                "0,5",
            ]
        )
        == 0
    )
    settings = json.loads(Path("paper/settings.json").read_text())
    best = pd.read_csv("paper/windows-best.csv").minimum[0]
    assert (settings["window"], settings["calendar"], settings["warm_start"]) == (
        best,
        True,
        ["GEV EMOS"],
    )
    assert "<title>Forecast verification: a.csv</title>" in Path("paper/report.html").read_text()
    crps = pd.read_csv("paper/cases.csv").pivot(
        index=["date", "station"], columns="forecast", values="crps"
    )
    expected = stats.ttest_rel(crps["CSG EMOS"], crps["GEV EMOS"]).statistic
    assert pd.read_csv("paper/table-3-diebold-mariano.csv").statistic[0] == pytest.approx(
        expected, 1e-4
    )
    page = (Path(__file__).parents[2] / "docs/paper.md").read_text()
    named = re.findall(r"`((?:table|figure|windows)-[\w.-]+)`", page)
    assert len(named) >= 8
    assert all(Path("paper", name).exists() for name in named)


def test_many_lead_times_and_long_paths_leave_the_page_and_the_figures_readable(tmp_path):
    data = be.simulate(days=120, stations=3, members=3, leads=range(24, 289, 24), places=True)
    result = be.compare(data, sorted(MODELS.glob("link-*.toml"))[:3], thresholds=[0], quiet=True)
    be.write_report(result, tmp_path)
    page = re.sub(r"(?s)<details>.*?</details>", "", (tmp_path / "report.html").read_text())
    assert (page.count("<table"), "skill-map.svg" in page, "skill-by-lead.svg" in page) == (
        4,
        True,
        True,
    )
    figure = Figure((4.4, 4.6), layout="constrained")
    ax = be.figures.reliability_diagram(result, 0, ax=figure.subplots())
    figure.draw_without_rendering()
    assert ax.get_position().width > 0.7
    assert not ax.child_axes[0].bbox.overlaps(ax.bbox)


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
    )[:3]
    assert len(diagram.child_axes[0].get_legend().texts) == len(diagram.child_axes[0].lines) == 3
    medians = drawn(be.figures.posterior, posterior).lines[0].get_xdata()
    assert_allclose(medians, np.median(posterior.draws, axis=0))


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
    assert list(scores.forecast) == ["csg", "gev", "raw", "climatology"]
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
    assert_allclose(cases.groupby("forecast", sort=False).crps.mean(), scores.crps, rtol=1e-6)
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
    assert contents().keys() ^ before.keys() == {
        f"{kind}-{t}mm.{end}"
        for kind in ("reliability", "isotonic", "roc", "value")
        for t in (3, 4)
        for end in ("svg", "pdf")
    }


@pytest.mark.parametrize("window", [None, 30])
def test_it_says_which_models_were_fitted_by_lead_time(window):
    data = be.simulate(days=34, stations=2, leads=[24, 48])
    text = how_trained(be.compare(data, ["csg:crps", "csg-joint"], window=window, quiet=True))
    assert re.match(r"csg:crps was fitted (once )?for each lead time.*\. csg-joint was", text)
    assert re.search(r"csg-joint was fitted (once )?for all lead times together", text)
    assert ("lag of 2 days" if window else "on 84 cases") in text.partition("csg-joint")[2]
