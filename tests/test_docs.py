"""The manual's examples run, and its links lead somewhere."""

import doctest
import importlib
import json
import math
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import rayfill
from rayfill.cli import main
from tests.cases import hurry_refine

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHER_PAGES = [ROOT / "cluster" / "README.md", *sorted(ROOT.glob("studies/**/README.md"))]
PUBLIC = [name for name in rayfill.__all__ if name != "plot"]
PUBLIC += [f"plot.{name}" for name in rayfill.plot.__all__]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_commands(text):
    for line in text.splitlines():
        if line.startswith("rayfill ") and "--ray" not in (words := shlex.split(line, True)):
            with pytest.raises(SystemExit) as stop:
                main(words[1:])
            assert stop.value.code == 0, line


def fill_down(formula):
    """What the tutorial's reader does between commands: the formula's values go in column G."""
    code = re.sub(r"\b([A-F])2\b", r"\1", formula.removeprefix("=").replace("^", "**"))
    for path in Path().glob("*.xlsx"):
        book = openpyxl.load_workbook(path)
        for row in book.active.iter_rows(min_row=2, max_col=7):
            cells = {cell.column_letter: cell.value for cell in row}
            row[6].value = eval(code, {"ROUND": round, "EXP": math.exp}, cells)
        book.save(path)


# The recipes need a Ray, and have tests of their own.
@pytest.mark.parametrize("page", [p for p in PAGES if p.stem != "recipes"], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hurry_refine(monkeypatch)
    rows = (f"{i % 7},{i // 7},{'clay' if i % 3 else 'sand'}\n" for i in range(49))
    Path("samples.csv").write_text("x,y,soil\n" + "".join(rows))
    names, formula = {"__name__": "example"}, None
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(text, names)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
            Path(name[1]).write_text(text, encoding="utf-8")
        elif language == "csv":
            Path("questions.csv").write_text(text, encoding="utf-8")
        elif language == "text" and text.startswith("="):
            formula = text
        elif language == "sh":
            if formula is not None:
                fill_down(formula)
            run_commands(text)
    if formula is not None:  # the tutorial says where it is highest
        best = rayfill.to_frame(rayfill.Model.load("model.zarr").optimum(maximize=True)).iloc[0]
        assert best[["T", "pH", "yield_mean"]].tolist() == pytest.approx([34, 7.6, 83], rel=0.04)


@pytest.mark.parametrize("page", [*PAGES, *OTHER_PAGES], ids=str)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_of_its_own(name):
    value = pkgutil.resolve_name(f"rayfill:{name}")
    examples = doctest.DocTestParser().get_examples(value.__doc__)
    code = "".join(example.source for example in examples if not example.options.get(doctest.SKIP))
    assert re.search(rf"\b{value.__name__}\b", code)


def test_docstring_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [found.name for found in pkgutil.walk_packages(rayfill.__path__, "rayfill.")]
    modules = [importlib.import_module(name) for name in names if "__main__" not in name]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 5
    assert not any(result.failed for result in results)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


@pytest.mark.xdist_group("site")
def test_the_site_has_every_public_name_and_loads_nothing_from_the_network(site):
    reference = (site / "api.html").read_text(encoding="utf-8")
    assert sorted(re.findall(r"<h3 [^>]*>\s*rf\.([\w.]+)", reference)) == sorted(PUBLIC)
    for page in site.glob("*.html"):
        html = page.read_text(encoding="utf-8")
        assert not re.findall(r'<(?!a )\w+ [^>]*(?:src|href)="(?:https?:)?//.*', html), page.name
        assert 'class="mermaid"' not in html, "the theme would fetch a script to draw it"


# Runs the site's own search worker on its index, and prints the pages found for each query.
SEARCH = """
const fs = require("fs"), [worker, index, ...queries] = process.argv.slice(1), listeners = [];
let reply;
Object.assign(globalThis, {self: globalThis, postMessage: message => reply(message)});
globalThis.addEventListener = (_, listener) => listeners.push(listener);
require("vm").runInThisContext(fs.readFileSync(worker, "utf8"));
const ask = data => new Promise(done => { reply = done; listeners.forEach(f => f({data})); });
(async () => {
  await ask({type: 0, data: {...JSON.parse(fs.readFileSync(index)), options: {}}});
  for (const query of queries) {
    const {data} = await ask({type: 2, data: query});
    console.log(JSON.stringify(data.items.map(([best]) => best.location.split(".")[0])));
  }
})();
"""


@pytest.mark.xdist_group("site")
@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_the_search_finds_flags_and_names_in_code(site):
    wanted = {
        "--initial": "tables",
        "--skip-missing": "tables",
        "select --ranks": "tables",
        "--dry-run": "clusters",
        "--new-only": "tutorial",
        "enqueue_trial": "recipes",
    }
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    command = ["node", "-e", SEARCH, "--", worker, site / "search" / "search_index.json", *wanted]
    lines = subprocess.check_output(command, text=True).splitlines()
    found = dict(zip(wanted, map(json.loads, lines), strict=True))
    for query, page in wanted.items():
        assert page in found[query], query
    assert "glossary" not in found["--dry-run"], "it has only the word run"


@pytest.mark.parametrize("page", [*PAGES, *OTHER_PAGES], ids=str)
def test_the_source_files_that_a_page_names_exist(page):
    for name in re.findall(r"`([\w/]+\.pyi?|tests/[\w/.-]+)`", page.read_text(encoding="utf-8")):
        assert (ROOT / name).exists() or (ROOT / "rayfill" / name).exists(), name


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()
