import pytest

from rayfill.plot.page import charts


@pytest.fixture
def quick(monkeypatch, request, tmp_path):
    """Drawing takes most of a page's time, so only the tests that ask for `drawn` do it."""
    monkeypatch.chdir(tmp_path)
    if "drawn" not in request.fixturenames:
        monkeypatch.setattr(charts, "picture", lambda figure, caption, kind="": caption)
        monkeypatch.setattr("rayfill.plot.points.pairs", lambda result, names: None)


@pytest.fixture
def drawn():
    pass
