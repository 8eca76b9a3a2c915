"""Imports run down the layers, never up, and only the engines know of Ray."""

import ast
import re
from pathlib import Path

import pytest

import rayfill

PACKAGE = Path(rayfill.__file__).parent
LAYERS = [
    *(
        "__main__",
        "cli",
        "plot",
        "sweeps",
        "api",
        "campaign",
        "readers",
        "io",
        "engines",
        "methods",
        "surrogate",
        "quality",
        "domains",
        "geometry",
    ),
    *("kernels", "work", "factor", "checks", "silence", "errors", "arrays", "version"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_down():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            if name[0] == "rayfill":
                assert LAYERS.index(name[1]) >= LAYERS.index(layer), (path, name)
            assert name[0] != "ray" or layer == "engines", path


@pytest.mark.parametrize("name", rayfill.__all__)
def test_public_names_load_and_are_documented(name):
    assert getattr(rayfill, name).__doc__
    assert f"`{name}" in (PACKAGE.parent / "docs" / "reference.md").read_text(encoding="utf-8")


def test_only_tables_ask_whether_a_domain_is_one():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "api" / "table.py"}:
        assert not re.search(
            r"isinstance\([^)]*\b(?<!pa\.)(Rows|Table)\b", path.read_text("utf-8")
        ), path
