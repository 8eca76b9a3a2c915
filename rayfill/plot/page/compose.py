"""`report`: the parts of the page, in order."""

import os
from pathlib import Path
from xml.etree.ElementTree import Element

import xarray as xr

from rayfill.api.findings import Findings, find
from rayfill.api.inputs import as_engine
from rayfill.domains.base import Domain
from rayfill.errors import InputError, InputTypeError
from rayfill.io.folder import Location
from rayfill.plot.page import holes, problem, relevance, run_table
from rayfill.plot.page.markup import Child, document, paragraph, section, tag
from rayfill.plot.page.recipe import recipe
from rayfill.plot.page.run_table import count
from rayfill.readers.write_table import check_free, new_file
from rayfill.work import Engine


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    quality: xr.Dataset | None = None,
    domain: Domain | Location | None = None,
    title: str | None = None,
    engine: Engine | None = None,
) -> str | None:
    """Write one self-contained HTML page that explains a design to someone outside the field.

    Parameters
    ----------
    result
        A design, an exploration, a quality report, or one run of a study.
    path
        A new file whose name ends in .html. Without one, the page is returned as text.
    quality
        The design's quality report. By default its holes are measured, with a quicker proof.
    domain
        Needed for a `Table`, a `Region` or a distribution of your own. Others are stored.
    title
        The page's heading.
    engine
        Where to measure.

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


def page(found: Findings, title: str | None = None, command: str | None = None) -> str:
    """`command` is the line that made the result, if one did."""
    if title is None:
        factors = count(found.result.sizes["factor"], "factor")
        title = f"{count(found.size, 'run')} of {factors}"
        if found.of_table:
            title = f"{count(found.size, 'run')} to stand for a table"
    columns = run_table.columns(found)
    body: list[Child] = [
        tag("h1", title),
        _summary_section(found),
        problem.problem_section(found),
        holes.radius_section(found),
        holes.knee_section(found),
        holes.hole_section(found),
        relevance.relevance_section(found),
    ]
    if columns:
        body += [run_table.in_pairs(found), _recipe_section(found, command)]
        body.append(run_table.as_table(found, columns))
    else:
        body += [
            _recipe_section(found, command),
            paragraph("The result does not hold the runs themselves."),
        ]
    return document(title, body, columns)


def _summary_section(found: Findings) -> Element:
    point = found.point_name
    run = "one chosen row" if found.of_table else f"one {point} to try"
    terms = tag(
        "p",
        *("A ", tag("dfn", "run"), f" is {run}. A ", tag("dfn", "factor")),
        f" is {'a column' if found.of_table else 'something that varies between runs'}. A ",
        tag("dfn", "hole"),
        f" is a {point} far from every run, and its size is the distance to the nearest one. ",
        "The smaller the largest hole, the less the runs can miss. ",
        problem.distance(found),
    )
    points = [holes.final_radius(found), holes.comparison(found), holes.knee_sentence(found)]
    points += relevance.headlines(found)
    listed = tag("ul", *(tag("li", text) for text in points if text), class_="findings")
    return section("short", "In short", listed, terms)


def _recipe_section(found: Findings, command: str | None) -> Element:
    parts: list[Child] = []
    if command is not None:
        parts += [paragraph("On the command line, with the same files:"), tag("pre", command)]
    if (made := recipe(found.result)) is not None:
        parts += [paragraph("In Python:"), tag("pre", made.code, id="python")]
        if made.needs:
            items = (tag("li", tag("code", name), f": {text}") for name, text in made.needs.items())
            parts += [paragraph("The call needs what this page does not hold:"), tag("ul", *items)]
    if not parts:
        parts.append(paragraph("No call is known that made these runs."))
    version = found.result.attrs["rayfill_version"]
    return section("again", "To make it again", *parts, paragraph(f"Made by rayfill {version}."))
