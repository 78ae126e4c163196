"""Every public name has a full docstring, and its examples are true."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from public_api import public_objects

import bayes_emos as be

PUBLIC = public_objects()
CALLABLES = {name: value for name, value in PUBLIC.items() if callable(value)}


def section(docstring, title):
    """The text under a NumPy heading; empty if there is none."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", docstring)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def described(text):
    """The names in a section that have a description below them."""
    entries = re.findall(r"(?m)^(\w[\w, ]*?)(?: :.*)?\n +\S", text)
    return {name for entry in entries for name in entry.split(", ")}


def flaws(value):
    """What the docstring of a function or class lacks."""
    text, found = inspect.cleandoc(value.__doc__ or ""), []
    if inspect.isclass(value) and issubclass(value, Exception):
        wanted = set()
    elif dataclasses.is_dataclass(value):
        wanted = {name for name in inspect.get_annotations(value) if not name.startswith("_")}
    else:
        wanted = set(inspect.signature(value).parameters) - {"self"}
    named = described(section(text, "Parameters")) | described(section(text, "Attributes"))
    found += [f"{name} is not described" for name in sorted(wanted - named)]
    if inspect.isroutine(value):
        found += [f"{name} is no parameter" for name in sorted(named - wanted)]
        if inspect.signature(value).return_annotation is not None and not section(text, "Returns"):
            found.append("no Returns")
    if not doctest.DocTestParser().get_examples(section(text, "Examples")):
        found.append("no example")
    return found


def test_a_poor_docstring_is_noticed():
    def poor(amount, level) -> float:
        """Do something.

        Parameters
        ----------
        amount, old
            In mm.
        """

    assert flaws(poor) == [
        "level is not described",
        "old is no parameter",
        "no Returns",
        "no example",
    ]


def test_the_list_reaches_modules_methods_and_properties():
    names = ["fit", "scoring.crps", "priors.Gamma", "Forecast.quantiles", "Comparison.windows"]
    assert {f"bayes_emos.{name}" for name in names} <= PUBLIC.keys()


def test_every_docstring_is_complete():
    assert {name: found for name, value in CALLABLES.items() if (found := flaws(value))} == {}
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_the_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = inspect.getdoc(CALLABLES[name]), {"be": be, "np": np, "Path": Path}
    examples, report = doctest.DocTestParser().get_doctest(text, names, name, None, None), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    result = runner.run(examples, out=report.append)
    plt.close("all")
    if result.failed:
        pytest.fail("".join(report), pytrace=False)
