"""`report`: the parts of the page, in order."""

import os
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from rayfill.api.findings import Findings, find
from rayfill.api.inputs import as_engine
from rayfill.api.model import Model
from rayfill.domains.base import Domain
from rayfill.errors import InputError, InputTypeError
from rayfill.io.folder import Location
from rayfill.plot.page import answers, holes, problem, run_table
from rayfill.plot.page.columns import run_columns
from rayfill.plot.page.markup import Child, count, defining, document, paragraph, section, tag
from rayfill.plot.page.recipe import Origin, recipe
from rayfill.readers.write_table import check_free, new_file
from rayfill.work import Engine

_UNKNOWN = Origin()


def report(
    result: xr.Dataset | Model,
    path: str | os.PathLike[str] | None = None,
    *,
    quality: xr.Dataset | None = None,
    domain: Domain | Location | None = None,
    title: str | None = None,
    engine: Engine | None = None,
) -> str | None:
    """Write one self-contained HTML page of the runs to make, and of what their results say.

    Parameters
    ----------
    result
        A design, an exploration, a model, a quality report, or one run of a study.
    path
        A new file whose name ends in .html. Without one, the page is returned as text.
    quality
        The design's quality report. By default the holes of runs without results are measured,
        with a quicker proof.
    domain
        Needed for a `Table`, a `Region` or a distribution of your own. Others are stored.
    title
        The page's heading.
    engine
        Where to measure and fit.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.plot.report(rf.design(rf.Cube(2), 10), "report.html")
    """
    if path is not None:
        _check_path(path)
    if not isinstance(title, str | None):
        raise InputTypeError(f"title={title!r:.80}, but it must be text.")
    text = page(find(result, quality, domain, as_engine(engine)), title)
    if path is None:
        return text
    save(text, path)
    return None


def _check_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(
            f"path is a {type(path).__name__}, but it must be the name of a file. Give quality= "
            "and domain= by name."
        )
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write {path}: a report's name must end in .html.")
    check_free(path)


def save(text: str, path: str | os.PathLike[str]) -> None:
    with new_file(Path(path).expanduser()) as file:
        file.write(text.encode())


def page(found: Findings, title: str | None = None, origin: Origin = _UNKNOWN) -> str:
    """What the reader came for is first: the runs to make, a model's answers, or else the holes."""
    title = _title(found) if title is None else title
    runs: Element = paragraph("The result does not hold the runs themselves.")
    pairs, data = None, None
    if "points" in found.result:
        held = run_columns(found)
        runs, pairs = run_table.as_table(found, held), run_table.in_pairs(found)
        data = run_table.for_script(found, held)
    said = [answers.headlines(found), holes.headlines(found)]
    main = [answers.sections(found), holes.sections(found)]
    if found.evaluated:
        said, main = said[::-1], main[::-1]
    said.insert(2 if found.evaluated else 0, list(filter(None, [run_table.headline(found)])))
    main.insert(0 if run_table.next_status(found) else 2, [runs])
    listed = tag("ul", *(tag("li", text) for texts in said for text in texts), class_="findings")
    body: list[Child] = [tag("h1", title), tag("section", _terms(found), listed, id="short")]
    body += [part for parts in main for part in parts]
    body += [pairs, problem.problem_section(found), _recipe_section(found, origin)]
    return document(title, body, data)


def _title(found: Findings) -> str:
    if found.has_results:
        done = int(np.isin(found.statuses, ("done", "suspect")).sum())
        return f"What {count(done, 'run')} {'says' if done == 1 else 'say'}"
    if found.of_table:
        return f"{count(found.size, 'run')} to stand for a table"
    return f"{count(found.size, 'run')} of {count(found.result.sizes['factor'], 'factor')}"


def _terms(found: Findings) -> Element:
    if found.of_table:
        text = "A *run* is one chosen row of the table, and a *factor* is a column that counts."
        if found.has_results:
            text += " A *setting* is one row's factors."
    elif found.point_name == "place":
        text = "A *run* is one place to visit, and a *factor* is one of its coordinates."
        if found.has_results:
            text += " A *setting* is any place inside the outline."
    else:
        text = (
            "A *factor* is something that you vary. A *setting* has a value for each factor, and "
            "a *run* tries one setting."
        )
    if found.has_results:
        text += " A *model* predicts results from those so far. Its answers are estimates."
    return defining(text, "terms")


def _recipe_section(found: Findings, origin: Origin) -> Element:
    parts: list[Child] = []
    if origin.command is not None:
        text = "On the command line, in the same folder. The outputs have new names."
        parts += [paragraph(text, *origin.notes), tag("pre", origin.command, id="shell")]
    if (made := recipe(found, origin)) is not None:
        if made.needs:
            items = (tag("li", tag("code", name), f": {text}") for name, text in made.needs.items())
            parts += [paragraph("In Python, first set what no page can hold:"), tag("ul", *items)]
        parts += [
            paragraph("Then:" if made.needs else "In Python:"),
            tag("pre", made.code, id="python"),
        ]
    if not parts:
        parts.append(paragraph("No call is known that made these runs."))
    version = found.result.attrs["rayfill_version"]
    return section("again", "To make it again", *parts, paragraph(f"Made by rayfill {version}."))
