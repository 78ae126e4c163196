"""The benchmarks take too long to run here, but a name that they import must not vanish unseen."""

import ast
from pathlib import Path

import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "benchmarks").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_benchmark_finds_what_it_imports(script):
    imports = [
        node
        for node in ast.walk(ast.parse(script.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("bayes_emos", "measuring"))
    ]
    found = {}
    exec(compile(ast.Module(imports, []), script, "exec"), found)
    assert {name.asname or name.name for node in imports for name in node.names} <= found.keys()
