"""Whatever the layout of the files, a command succeeds or refuses: it never crashes."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import bayes_emos as be
from bayes_emos.cli.main import main

MODELS = ("csg:crps", "csg:laplace", "csg-joint", "gev:crps", "bma:em", "logistic:ml", "idr")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def write_layout(rng):
    """Write an archive in some layout, and give the words that read it."""
    data = be.simulate(
        days=pick(rng, 1, 4, 25, 40, 40),
        stations=pick(rng, 1, 2, 6),
        members=pick(rng, 1, 3, 5),
        leads=pick(rng, (), [24], [30], [24, 48], [6, 12, 18, 24]),
        places=pick(rng, False, True),
        seed=rng,
    )
    table, members, words = data.to_dataframe(), list(data.members), []
    table[["obs", *members]] *= pick(rng, 1, 1, 1, 1, 0)
    table[["obs", *members]] = table[["obs", *members]].mask(
        rng.random((len(table), 1 + len(members))) < pick(rng, 0, 0, 0.2)
    )
    if pick(rng, False, True):
        gauges = table.drop_duplicates(["date", "station"])[["date", "station", "obs"]]
        if pick(rng, False, True):
            gauges = gauges.pivot(index="date", columns="station", values="obs").reset_index()
        gauges.to_csv("gauges.csv", index=False)
        table, words = table.drop(columns=pick(rng, ["obs"], [])), ["--obs", "gauges.csv"]
    if "lead" in table and pick(rng, False, True):
        issued = table.pop("date") - pd.to_timedelta(table["lead"], "h")
        table.insert(0, "issue_time", issued)
    if not words:
        table = table.drop(columns=pick(rng, *[[]] * 4, "station", "date", "obs"), errors="ignore")
    if "date" in table and pick(rng, *[False] * 5, True):
        table.loc[0, "date"] = pd.NaT
    if pick(rng, False, False, True):
        table = table.melt(table.columns.difference(members), members, "member", "precipitation")
    name = f"archive.{pick(rng, 'csv', 'parquet')}"
    table = table.sample(frac=1, random_state=0) if pick(rng, False, True) else table
    (table.to_csv if name.endswith("csv") else table.to_parquet)(name, index=False)
    return [name, *words, *pick(rng, [], [], [], ["--period", "24h"], ["--leads", "24"])]


def command_lines(data, rng):
    model, out = pick(rng, *MODELS), f"forecast.{pick(rng, 'csv', 'nc', 'parquet')}"
    fitting = ["--model", model, "--draws", "20"]
    more = pick(rng, [], ["--scenarios"], ["--credible", "0.9"], ["--page", "page.html"])
    return [
        ["check", *data],
        ["check", *data, "--json"],
        ["fit", *data, *fitting],
        ["fit", *data, *fitting, "--json"],
        ["predict", "fit.nc", *data, "--out", out, *more],
        ["add", "folder", *data],
        ["add", "folder", *data, "--json"],
        ["predict", "fit.nc", "folder", "--latest", "--keep", "--out", "latest.csv"],
        ["verify", *pick(rng, ["folder"], data, ["latest.csv", *data])],
        ["compare", *data, "--models", model, "--draws", "20", *pick(rng, [], ["--window", "36"])],
        ["paper", *data, "--window", "36"],
        ["windows", *data, "--lengths", "20,30", "--most-dates", "3"],
    ]


def test_each_command_that_reads_data_is_tried(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    commands = re.findall(r"(?m)^    (\w+)", capsys.readouterr().out)
    tried = {line[0] for line in command_lines([], np.random.default_rng(0))}
    assert set(commands) - tried == {"demo", "compile"}


@pytest.mark.parametrize("seed", range(24))
def test_a_command_succeeds_or_refuses(seed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # Each figure is still drawn. Laying it out and saving it would take most of the time.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    rng = np.random.default_rng(seed)
    for line in command_lines(write_layout(rng), rng):
        code, printed = main([*line, "--quiet"]), capsys.readouterr()
        assert code in (0, 2), line
        assert ("Error: " in printed.err) == (code == 2), line
        if "--json" in line and not code:
            summary = json.loads(printed.out, parse_constant=pytest.fail)
            assert summary
            if line[0] == "check" and "recommended" in summary:
                advised = shlex.split(summary["next"])[1:]
                quick = ["--models", "csg:crps"] if advised[0] == "compare" else ["--draws", "20"]
                assert main([*advised, *quick, "--quiet"]) == 0, advised
                capsys.readouterr()
