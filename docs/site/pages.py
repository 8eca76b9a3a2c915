"""MkDocs hooks that make the site from pages written to be read in the repository.

A new page in docs/ and a new public name both appear without a change here.
"""

import inspect
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

import rayfill as rf

ROOT = Path(__file__).parents[2]
OUTSIDE = {  # pages that live outside docs/, and their names in the site
    "README.md": "index.md",
    "cluster/README.md": "launching.md",
    "CONTRIBUTING.md": "contributing.md",
    "studies/README.md": "design-quality.md",
    "studies/benchmarks/README.md": "benchmarks.md",
    "studies/paper/README.md": "paper.md",
}
FIGURES = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("studies/**/figures/*.png")]
LINK = re.compile(r"\[([^\]]*)\]\((?!\w+:|#)([^)#]+)(#[^)]*)?\)")


def _pages():
    """Each page's path in the repository, and its name in the site."""
    return OUTSIDE | {f"docs/{path.name}": path.name for path in sorted(ROOT.glob("docs/*.md"))}


def _text(path):
    return (ROOT / path).read_text(encoding="utf-8")


def on_config(config):
    """Order the pages as the README's table does."""
    pages, table = _pages(), _text("README.md").partition("\n## Manual")[2]
    listed = [pages[path] for _, path, _ in LINK.findall(table) if path in pages]
    names = list(dict.fromkeys(["index.md", *listed, *pages.values()]))
    names.insert(names.index("reference.md") + 1, "api.md")
    config.nav = names


def on_files(files, config):
    for path, name in OUTSIDE.items():
        files.append(File.generated(config, name, content=_text(path)))
    for path in FIGURES:
        files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    files.append(File.generated(config, "api.md", content=api_reference()))


def on_page_markdown(markdown, page, **_):
    """Point links at the site's pages. A link to any other file of the repository becomes text."""
    sources = {name: path for path, name in OUTSIDE.items()}
    folder = posixpath.dirname(sources.get(page.file.src_uri, f"docs/{page.file.src_uri}"))

    def moved(link):
        path = posixpath.normpath(posixpath.join(folder, link[2]))
        if path in OUTSIDE or path in FIGURES or path.startswith("docs/"):
            return f"[{link[1]}]({OUTSIDE.get(path, path.removeprefix('docs/'))}{link[3] or ''})"
        return link[1] if (ROOT / path).exists() else link[0]

    return LINK.sub(moved, markdown)


def on_post_build(config):
    """Let the search take flags. No `separator` can, since the query's operators are read first."""
    (worker,) = Path(config.site_dir).glob("assets/javascripts/workers/search.*.min.js")
    script = _text("docs/site/flags.js") + worker.read_text(encoding="utf-8")
    worker.write_text(script, encoding="utf-8")


def api_reference():
    named = {name: getattr(rf, name) for name in rf.__all__ if name != "plot"}
    named |= {f"plot.{name}": getattr(rf.plot, name) for name in rf.plot.__all__}
    manual = "".join(map(_text, _pages()))
    lines = ["# API reference", "", "Made from the docstrings. `rf` is `rayfill`.", ""]
    for section in "Functions", "Domains", "Factors", "Methods", "Engines", "Figures", "Other":
        lines += [f"## {section}", ""]
        for name, value in named.items():
            if _section(name, value) == section:
                lines += [
                    f"::: {value.__module__}.{value.__qualname__}",
                    "    options:",
                    f"      heading: rf.{name}",
                    f"      toc_label: {name}",
                    f"      members: {_members(value, manual)}",
                    "",
                ]
    return "\n".join(lines)


def _section(name, value):
    if name.startswith("plot."):
        return "Figures"
    if not inspect.isclass(value):
        return "Functions"
    for base in rf.Domain, rf.Method, rf.Engine:
        if issubclass(value, base):
            return f"{base.__name__}s"
    return "Factors" if value.__module__.startswith("rayfill.domains.") else "Other"


def _members(value, manual):
    """What a subclass must write, or else the class's own methods that the manual mentions."""
    if not inspect.isclass(value):
        return []
    own = [name for name in vars(value) if not name.startswith("_")]
    if inspect.isabstract(value):
        return [name for name in own if name in value.__abstractmethods__]
    new = [name for name in own if not hasattr(value.__base__, name)]
    return [n for n in new if callable(getattr(value, n)) and re.search(rf"[`.]{n}[`(]", manual)]
