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
SHRUNK = """[...document.images].filter(image => image.offsetParent
    && (image.width < 0.84 * image.naturalWidth || image.width > innerWidth)).length"""
CHANGE = "dispatchEvent(new Event('change', {bubbles: true}))"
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
    sizes = tab.value("[...document.images].map(image => [image.width, image.naturalWidth])")
    assert len(sizes) >= 2
    assert all(natural > 0 for _, natural in sizes)
    assert tab.value(SHRUNK) == 0
    assert not tab.value(TOO_WIDE)


def test_users_text_is_shown_as_text_on_a_phone(tab, tmp_path):
    space = rf.Space({NASTY[0]: (0, 1), NASTY[1]: NASTY, "x": (1, 2)})
    show(tab, rf.design(space, 9), tmp_path / "a.html", 380, title=NASTY[0])
    assert tab.value("document.title") == NASTY[0]
    text = tab.value("document.getElementById('paged').innerText")
    assert all(label in text for label in NASTY)


def test_a_round_on_a_phone_opens_on_the_new_runs_and_downloads_them(tab, tmp_path):
    space = rf.Space({"T": (20, 80), "k": rf.Log(1, 100), "salt": ["=a", "é"]})
    runs = rf.to_frame(rf.design(space, 14, method=rf.Sobol()))
    runs["y"] = (runs["T"] + np.log(runs["k"])).where(runs.index < 13)
    design = rf.design(space, 3, initial=runs, response="y", candidates=128, quadrature=256)
    show(tab, design, tmp_path / "c.html", 360)
    assert tab.value(FIRST_ROW)[:2] == ["15", "new"]
    tab.value(
        f"Object.assign(document.querySelector('#paged select'), {{value: 'pending'}}).{CHANGE}"
    )
    assert tab.value(FIRST_ROW)[:2] == ["13", "pending"]
    assert "Left out: 5 of the runs" in tab.value("document.getElementById('any-pair').innerText")
    tab.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
    tab.value("document.querySelector('#paged a').click()")
    while not any(x["state"] != "inProgress" for x in tab.heard("Page.downloadProgress")):
        tab.value("0")
    back = rf.evaluate(tmp_path / "runs.csv", space, test_points=64, certify=False)
    np.testing.assert_array_equal(back.points, design.points)


def test_ten_thousand_runs_of_fifty_factors(tab, tmp_path):
    design = rf.design(rf.Cube(50), 10_000, method=rf.Halton(scramble=True))
    quick = {"sizes": [1, 10, 100, 10_000], "test_points": 256, "certify": False}
    show(tab, design, tmp_path / "b.html", 1000, quality=rf.evaluate(design, rf.Cube(50), **quick))
    assert tab.value("document.querySelectorAll('*').length") < 10_000
    tab.value("document.querySelectorAll('#paged button')[1].click()")
    assert tab.value(FIRST_ROW)[0] == "26"
    tab.value(f"Object.assign(document.querySelector('#paged input'), {{value: 1e6}}).{CHANGE}")
    last = np.array(tab.value(FIRST_ROW), dtype=float)
    np.testing.assert_allclose(last, [10_000, *design.points[-1]], rtol=1e-4)
    picture = "document.querySelector('canvas').toDataURL()"
    before = tab.value(picture)
    tab.value(
        f"Object.assign(document.querySelector('#any-pair select'), {{selectedIndex: 30}}).{CHANGE}"
    )
    assert tab.value(picture) != before

    tab.call("Emulation.setEmulatedMedia", media="print")
    paper = {"width": 673, "height": 1000, "deviceScaleFactor": 1, "mobile": False}  # A4's text
    tab.call("Emulation.setDeviceMetricsOverride", **paper)
    assert not tab.value(TOO_WIDE)
    assert "x50" in tab.value("document.getElementById('runs').innerText")
    pdf = base64.b64decode(tab.call("Page.printToPDF")["data"])
    assert 4 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 16
