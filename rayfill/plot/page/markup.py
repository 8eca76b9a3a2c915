"""The page as a tree of elements. Strings only ever become text, so nobody's text is markup."""

import base64
import hashlib
import json
from collections.abc import Iterable, Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from rayfill.errors import printable

Child = Element | str | None
_LONGEST_NUMBER = 24


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """An element. `class_` gives the attribute `class`, and None no child."""
    element = Element(name, {k.rstrip("_"): printable(v) for k, v in attributes.items() if v})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child is not None and len(element):
            element[-1].tail = (element[-1].tail or "") + printable(child, keep="\n")
        elif child is not None:
            element.text = (element.text or "") + printable(child, keep="\n")
    return element


def paragraph(*sentences: str | None) -> Element:
    return tag("p", " ".join(filter(None, sentences)))


def defining(text: str, kind: str = "") -> Element:
    """A paragraph that explains the terms between asterisks. Never for users' text."""
    parts = text.split("*")
    return tag("p", *(tag("dfn", x) if i % 2 else x for i, x in enumerate(parts)), class_=kind)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def section(name: str, heading: str, *children: Child) -> Element:
    return tag("section", tag("h2", heading), *children, id=name)


def _cell(content: str | Element) -> Element:
    """A number must never break across lines. Longer text may."""
    is_long = len(content if isinstance(content, str) else content.text or "") > _LONGEST_NUMBER
    return tag("td", content, class_="long") if is_long else tag("td", content)


def table(
    header: Sequence[str], rows: Iterable[Sequence[str | Element]], kind: str = ""
) -> Element:
    head = tag("thead", tag("tr", *(tag("th", title, scope="col") for title in header)))
    body = tag("tbody", *(tag("tr", *map(_cell, row)) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scrolls")


def document(title: str, body: Sequence[Child], data: object) -> str:
    """The whole page. `data` is for its script."""
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser itself then refuses the network, and any script but this one.
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": policy}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href="data:,"),
        tag("style", style),
    )
    # The text of a script is written as it is, and only a "<" could end it.
    held = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    scripts = tag("script", held, type="application/json", id="data"), tag("script", script)
    page = tag("html", head, tag("body", tag("main", *body), *scripts), lang="en")
    text = f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"
    return text.encode(errors="replace").decode()  # a file name may hold lone surrogates
