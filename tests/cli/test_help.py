"""The commands notice the usual slips, and show what they made."""

import io
import re

import pandas as pd
import pytest
from measuring import as_table

from bayes_emos.cli import options
from bayes_emos.cli.main import main
from bayes_emos.presets.catalogue import MODELS

COMMANDS = (
    "demo",
    "check",
    "add",
    "fit",
    "predict",
    "verify",
    "compare",
    "paper",
    "windows",
    "compile",
)


@pytest.fixture(autouse=True)
def folder(saved, synthetic, monkeypatch):
    monkeypatch.chdir(saved.parent)
    as_table(synthetic).to_csv("a.csv", index=False)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        (
            "predict fit.nc a.csv --treshold 5",
            2,
            "Did you mean --thresholds\\? See `bayes-emos predict --h",
        ),
        ("compare a.csv --model csg", 2, "Did you mean --models"),
        ("fti a.csv", 2, "Did you mean fit"),
        ("fit a.csv --pooling lokal", 2, "Did you mean local"),
        ("fit a.csv --model csg_joint", 2, "Did you mean csg-joint"),
        ("fit a.csv --model csg:crsp", 2, "Did you mean crps"),
        ("predict a.csv fit.nc", 2, "Run `bayes-emos predict fit.nc a.csv`"),
        ("check fit.nc", 2, "fit.nc is a fit, and no data"),
        ("predict fit.nc a.csv --page f.pdf", 2, "End its name in .html"),
        ("fit a.csv --model idr --quiet --out fit.csv", 0, "stored as NetCDF"),
        (
            "fit a.csv --model idr --quiet --before 2030-01-01",
            0,
            "end on 2020-05-29.*holds none back",
        ),
    ],
)
def test_slips_are_noticed(line, code, message, capsys):
    assert main(line.split()) == code
    assert re.search(message, capsys.readouterr().err)


def test_help_lists_each_model_with_its_methods():
    listed = dict(re.findall(r"(?m)^  (\S+) +(.*(?:\n {4}.*)?)", options.MODELS))
    assert listed.keys() == MODELS.keys()
    for name, kind in MODELS.items():
        text = listed["csg" if "the same methods" in listed[name] else name]
        if len(kind().methods) > 1:
            methods = re.split(r"[:\n] +", text)[-1].split(", ")
            assert (methods[0], set(methods)) == (kind().method, set(kind().methods)), name


@pytest.mark.parametrize("command", COMMANDS)
def test_help_gives_every_default(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    entries = re.findall(r"(?m)^  (--\S+ [^\s-].*(?:\n {4}.*)*)", capsys.readouterr().out)
    assert entries
    assert not [
        entry for entry in entries if "default" not in entry and not re.match(r"\S+  ", entry)
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_example_in_the_help_is_a_valid_command(command):
    assert options.parse([command, *options.EXAMPLES[command].split()]).command == command


@pytest.mark.parametrize("has_issue_times", [True, False])
def test_predict_says_if_a_plain_date_is_the_end_of_its_period(has_issue_times, capsys):
    table = pd.read_csv("a.csv").tail(4).assign(lead=24)
    table.rename(columns={"date": "issue_time"} if has_issue_times else {}).to_csv(
        "b.csv", index=False
    )
    assert main(["predict", "fit.nc", "b.csv"]) == 0
    assert ("is the end of its period" in capsys.readouterr().err) == has_issue_times


def test_predict_prints_a_small_forecast_and_the_head_of_a_large_one(capsys):
    assert main(["predict", "fit.nc", "a.csv", "--from", "2020-05-28"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + 8
    assert main(["predict", "fit.nc", "a.csv"]) == 0
    assert capsys.readouterr().out.splitlines()[11:] == ["… and 590 more rows."]
    assert main(["predict", "fit.nc", "a.csv", "--out", "-"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).equals(pd.read_csv("forecast.csv"))


@pytest.mark.parametrize(
    "command",
    [
        "check b.csv",
        "add archive b.csv",
        "fit b.csv --model csg:crps --out b.nc",
        "predict fit.nc b.csv",
        "verify b.csv",
    ],
)
def test_a_warning_of_the_reader_is_given_once(command, capsys):
    table = pd.read_csv("a.csv")
    table.loc[0, "P1"] = -1.5
    table.to_csv("b.csv", index=False)
    assert main([*command.split(), "--quiet"]) == 0
    assert capsys.readouterr().err.count("slightly negative") == 1
