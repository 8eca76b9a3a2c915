"""A page as its reader meets it, by the standard library's parser."""

import base64
import io
import json
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from rayfill.cli import main

TERMS = ["run", "factor", "setting", "model", "hole", "Sobol", "pending", "suspect", "inactive"]
JARGON = ["domain", "variance", "standard deviation", "interval", "leave-one-out", "radius of"]
NASTY = [
    "</script><script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    "<!-- $\\bad{$ &amp; 温度",
]


class Page(HTMLParser):
    """`text` and `rows` are by the id of each section, and of each element with an id in it."""

    def __init__(self, html):
        super().__init__()
        self.text, self.rows, self.tags, self._open = {}, {}, [], []
        self.prose = ""  # below the title, without code, and with each explained term in stars
        self.feed(html)
        self.data = json.loads(self.text["data"]) or {"columns": []}
        self.columns = {column["name"]: column["cells"] for column in self.data["columns"]}
        self.sections = [attrs["id"] for name, attrs in self.tags if name == "section"]

    @property
    def download(self):
        return pd.read_csv(io.StringIO(self.data["csv"]), dtype=str, keep_default_na=False)

    def axis(self, name):
        return next(column["axis"] for column in self.data["columns"] if column["name"] == name)

    def drawn_text(self, number):
        source = [attrs["src"] for name, attrs in self.tags if name == "img"][number]
        return list(ElementTree.fromstring(base64.b64decode(source.partition(",")[2])).itertext())

    def unexplained(self):
        """The terms that come before their explanation, or have none."""
        found = (re.search(rf"\*?\b{term}", self.prose) for term in TERMS + JARGON)
        return [first[0] for first in found if first and not first[0].startswith("*")]

    def _places(self):
        return [name for _, name in self._open if name]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag not in ("meta", "link", "img", "input"):
            self._open.append((tag, dict(attrs).get("id")))
        for place in self._places():
            if tag == "tr":
                self.rows.setdefault(place, []).append([])
            elif tag in ("td", "th"):
                self.rows[place][-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop()[0] == tag

    def handle_data(self, data):
        inside = [name for name, _ in self._open]
        if "main" in inside and not {"h1", "pre", "code"} & set(inside):
            self.prose += f"*{data}*" if "dfn" in inside else f" {data}"
        for place in self._places():
            self.text[place] = self.text.get(place, "") + data
            if {"td", "th"} & set(inside):
                self.rows[place][-1][-1] += data


def again(page, name="result", **needs):
    """Run the page's Python."""
    names = dict(needs)
    exec(page.text["python"], names)
    return names[name]


def cli(line, status=0):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(line))
    assert stop.value.code == status


def read(name):
    return Page(Path(name).read_text(encoding="utf-8"))
