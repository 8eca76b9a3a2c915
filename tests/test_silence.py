import threading
import warnings
from pathlib import Path

import pytest
from scipy import stats

import rayfill as rf
from rayfill.silence import ignored_warnings


@pytest.mark.parametrize(
    ("message", "shown"), [("", ["a there", "b there"]), ("a", ["b", "b there"])]
)
def test_this_thread_is_silenced_or_else_one_message(message, shown, recwarn):
    with ignored_warnings(message):
        for text in "ab":
            warnings.warn(text, stacklevel=1)
            thread = threading.Thread(target=warnings.warn, args=[f"{text} there"])
            thread.start()
            thread.join()
    assert [str(x.message) for x in recwarn] == shown


def test_overlapping_uses_leave_the_filters_as_they_were():
    before, first, second = list(warnings.filters), ignored_warnings(), ignored_warnings()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert warnings.filters == before


def test_distributions_leave_the_users_filters_alone():
    space, engine = rf.Space(dict.fromkeys("abcd", stats.gamma(2))), rf.Local(threads=2)
    design = rf.design(space, 5, candidates=64, quadrature=128)
    rf.evaluate(design, space, test_points=64, certify=False)  # imports may add filters
    before = list(warnings.filters)
    rf.evaluate(design, space, test_points=2**16, certify=False, engine=engine)
    assert warnings.filters == before


def test_only_code_that_no_engine_runs_swaps_the_filters():
    package = Path(rf.__file__).parent
    users = {p for p in package.rglob("*.py") if "catch_warnings(" in p.read_text("utf-8")}
    assert users <= {package / "cli/__init__.py", package / "engines/ray_session.py"}
