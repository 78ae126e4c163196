"""What the import contracts cannot see: a package uses no underscored name of another."""

import ast
import re
import sys
import tomllib
from itertools import chain
from pathlib import Path

import bayes_emos

ROOT = Path(bayes_emos.__file__).parent
OF_LIBRARIES = {"_replace", "_fields", "_actions"}  # of a named tuple, and of argparse


def is_underscored(name):
    return name.startswith("_") and not name.startswith("__")


def foreign_names(trees):
    """The underscored attributes that the modules of a package use, and none of them defines."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    used = set()
    for node in nodes:
        if isinstance(node, ast.Name | ast.Attribute):
            name = node.id if isinstance(node, ast.Name) else node.attr
            if isinstance(node.ctx, ast.Store):
                defined.add(name)
            elif isinstance(node, ast.Attribute):
                used.add(name)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("bayes_emos"):
            used |= {alias.name for alias in node.names}
    return set(filter(is_underscored, used - defined - OF_LIBRARIES))


def test_a_foreign_name_is_noticed():
    code = "from bayes_emos.x import _a\ndef _own(fit): return fit._predict(), fit._own"
    assert foreign_names([ast.parse(code)]) == {"_a", "_predict"}


def test_no_package_uses_the_underscored_names_of_another():
    packages = {}
    for path in ROOT.rglob("*.py"):
        if path.name != "numba_internals.py":  # its job is to use those of Numba
            tree = ast.parse(path.read_text("utf-8"))
            packages.setdefault(path.relative_to(ROOT).parts[0], []).append(tree)
    assert {name: found for name, own in packages.items() if (found := foreign_names(own))} == {}


def test_each_import_is_declared():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    lines = [*project["dependencies"], *chain(*project["optional-dependencies"].values())]
    declared = {re.match(r"[\w-]+", line)[0] for line in lines}
    declared |= {"distributed", "llvmlite"}  # of dask[distributed], and pinned by Numba
    imported = set()
    for node in chain(*(ast.walk(ast.parse(p.read_text("utf-8"))) for p in ROOT.rglob("*.py"))):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.partition(".")[0])
    others = imported - sys.stdlib_module_names - {"bayes_emos"}
    assert {name.replace("_", "-").lower() for name in others} - declared == set()
