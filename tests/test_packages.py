"""What the import contracts cannot see: a package uses no underscored name of another."""

import ast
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
