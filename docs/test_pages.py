"""Run the examples in the README and the pages beside this file, on synthetic files."""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayes_emos as be
from bayes_emos.cli.options import parse
from bayes_emos.presets.catalogue import resolve_model

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(python|sh|toml|text)\n(.*?)^```$")
# Those without brackets, which would make them a synopsis.
INDENTED_COMMAND = re.compile(r"(?m)^    bayes-emos ([^[\n]+)$")


def pages_with(pattern):
    return [pytest.param(p, id=p.name) for p in PAGES if pattern.search(p.read_text("utf-8"))]


def write_synthetic_files():
    """The files that the pages take for granted."""
    examples = BLOCK.search((DOCS / "examples.md").read_text("utf-8"))
    exec(examples[2], {})


def wording(text):
    """Without the numbers and their alignment, since last digits differ between CPUs."""
    return " ".join(re.sub(r"-?\d+([.,]\d+)*", "0", text).split())


# Whether a short chain converges differs between CPUs.
@pytest.mark.filterwarnings("default::bayes_emos.errors.ConvergenceWarning")
@pytest.mark.parametrize("page", pages_with(BLOCK))
def test_the_blocks_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    if page.name != "tutorial.md":  # it starts from an empty folder
        write_synthetic_files()
    # Not capfd: PyMC's progress bar would keep the stream that it closes after the test.
    text, names, output = page.read_text("utf-8"), {}, io.StringIO()
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            blank_lines = "\n" * text.count("\n", 0, block.start(2))  # for a traceback's numbers
            with redirect_stdout(output):
                exec(compile(blank_lines + code, page, "exec"), names)
        elif language == "sh":
            done = subprocess.run(
                ["bash", "-e", "-c", code], capture_output=True, text=True, timeout=600, check=False
            )
            assert done.returncode == 0, done.stderr
            output.write(done.stdout + done.stderr)
        elif language == "text":  # a part of what the blocks before it print
            for piece in re.split("[\n…]", code):
                assert wording(piece) in wording(output.getvalue())
        elif page.name == "sources.md":
            Path("ours.toml").write_text(code)
            be.read("archive.csv", known_source="ours.toml")
        else:
            Path("model.toml").write_text(code)
            resolve_model("model.toml")
    plt.close("all")


@pytest.mark.parametrize("page", pages_with(INDENTED_COMMAND))
def test_the_other_commands_have_valid_options(page):
    for command in INDENTED_COMMAND.findall(page.read_text("utf-8")):
        parse(shlex.split(command))
