"""A page as its reader meets it, by the standard library's parser."""

import json
from html.parser import HTMLParser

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
        self.feed(html)
        self.columns = {column["name"]: column["cells"] for column in json.loads(self.text["data"])}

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
        for place in self._places():
            self.text[place] = self.text.get(place, "") + data
            if self._open[-1][0] in ("td", "th"):
                self.rows[place][-1][-1] += data
