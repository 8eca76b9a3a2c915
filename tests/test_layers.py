"""Imports run down the layers, never up, and only the engines know of Ray."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import rayfill

PACKAGE = Path(rayfill.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))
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


# What `plot` may take from the layers that compute: results that are ready, names and rounding.
FOR_DRAWING = {
    *("api.findings", "api.deepest_hole", "api.measure_curves", "api.result_checks"),
    *("api.results.to_frame", "api.results.factor_attrs", "api.results.stored_factors"),
    *("api.inputs.as_engine", "api.baseline.DRAWS", "api.job.prepare"),
    *("api.coverage.Coverage", "api.coverage.refined_from", "quality.summary.at_most"),
    *("api.model.Model", "api.summary", "methods.names", "quality.prefixes.each_size"),
}
COMPUTING = ("sweeps", "api", "campaign", "engines", "methods", "surrogate", "quality", "kernels")


def test_plot_draws_results_and_computes_none():
    for path in (PACKAGE / "plot").rglob("*.py"):
        for name in imports(path):
            assert name[0] not in ("scipy", "numba"), path
            if name[0] == "rayfill" and name[1] in COMPUTING:
                assert {".".join(name[1:3]), ".".join(name[1:])} & FOR_DRAWING, (path, name)
        measuring = r"\.(embed|between|within|depth|index_of|sample)\("
        assert not re.search(measuring, path.read_text("utf-8")), path


@pytest.mark.parametrize("name", rayfill.__all__)
def test_public_names_load_and_are_documented(name):
    assert getattr(rayfill, name).__doc__
    assert f"`{name}" in (PACKAGE.parent / "docs" / "reference.md").read_text(encoding="utf-8")


def test_only_tables_ask_whether_a_domain_is_one():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "api" / "table.py"}:
        assert not re.search(
            r"isinstance\([^)]*\b(?<!pa\.)(Rows|Table)\b", path.read_text("utf-8")
        ), path


def test_no_modules_import_each_other_in_a_circle():
    paths = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in MODULES}
    needs = {
        module: {".".join(name[:end]) for name in imports(path) for end in (-1, None)} & set(paths)
        for module, path in paths.items()
    }
    assert needs["rayfill.domains.box"] >= {"rayfill.domains.base"}
    graphlib.TopologicalSorter(needs).prepare()  # raises on a circle, and names it
