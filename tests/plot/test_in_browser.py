"""The report in a real browser. Needs Chromium, and `-m slow`."""

import base64
import re

import numpy as np
import pytest

import rayfill as rf
from tests.plot.browser import CHROMIUM, browser
from tests.plot.pages import NASTY

pytestmark = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")]
FIRST_ROW = "[...document.querySelector('#paged tbody tr').cells].map(cell => cell.textContent)"
TOO_WIDE = "document.documentElement.scrollWidth > innerWidth"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def show(tab, result, path, width, **options):
    rf.plot.report(result, path, **options)
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    tab.call("Emulation.setDeviceMetricsOverride", **screen)
    tab.call("Emulation.setEmulatedMedia", media="screen")
    tab.open(path)
    urls = [event["request"]["url"] for event in tab.heard("Network.requestWillBeSent")]
    assert [url for url in urls if not url.startswith("data:")] == [path.as_uri()]
    assert not tab.heard("Runtime.exceptionThrown") + tab.heard("Log.entryAdded")
    assert tab.value("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    assert not tab.value(TOO_WIDE)


def test_users_text_is_shown_as_text_on_a_phone(tab, tmp_path):
    space = rf.Space({NASTY[0]: (0, 1), NASTY[1]: NASTY, "x": (1, 2)})
    show(tab, rf.design(space, 9), tmp_path / "a.html", 380, title=NASTY[0])
    assert tab.value("document.title") == NASTY[0]
    text = tab.value("document.getElementById('paged').innerText")
    assert all(label in text for label in NASTY)


def test_ten_thousand_runs_of_fifty_factors(tab, tmp_path):
    design = rf.design(rf.Cube(50), 10_000, method=rf.Halton(scramble=True))
    quick = {"sizes": [1, 10, 100, 10_000], "test_points": 256, "certify": False}
    show(tab, design, tmp_path / "b.html", 1000, quality=rf.evaluate(design, rf.Cube(50), **quick))
    assert tab.value("document.querySelectorAll('*').length") < 10_000
    tab.value("document.querySelectorAll('#paged button')[1].click()")
    assert tab.value(FIRST_ROW)[0] == "51"
    change = "dispatchEvent(new Event('change', {bubbles: true}))"
    tab.value(f"Object.assign(document.querySelector('#paged input'), {{value: 1e6}}).{change}")
    last = np.array(tab.value(FIRST_ROW), dtype=float)
    np.testing.assert_allclose(last, [10_000, *design.points[-1]], rtol=1e-4)
    picture = "document.querySelector('canvas').toDataURL()"
    before = tab.value(picture)
    tab.value(f"Object.assign(document.querySelector('select'), {{selectedIndex: 30}}).{change}")
    assert tab.value(picture) != before

    tab.call("Emulation.setEmulatedMedia", media="print")
    paper = {"width": 673, "height": 1000, "deviceScaleFactor": 1, "mobile": False}  # A4's text
    tab.call("Emulation.setDeviceMetricsOverride", **paper)
    assert not tab.value(TOO_WIDE)
    assert "x50" in tab.value("document.getElementById('runs').innerText")
    pdf = base64.b64decode(tab.call("Page.printToPDF")["data"])
    assert 4 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 16
