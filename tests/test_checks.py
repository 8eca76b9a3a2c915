import pytest

import rayfill as rf
from rayfill import checks
from rayfill.errors import BAD_INPUT


@pytest.mark.parametrize(
    "call",
    [
        lambda huge: rf.Covering(q=huge),
        lambda huge: rf.Box([0], [huge]),
        lambda huge: rf.Space({"a": (0, huge)}),
        lambda huge: rf.Space({"a": rf.Log(1, huge)}),
        lambda huge: rf.Space({"a": rf.Integer(1, huge)}),
        lambda huge: rf.Space({"a": [1, huge]}),
        lambda huge: rf.Local(memory=huge),
        lambda huge: rf.design(rf.Cube(1), 2, initial=[[huge]]),
    ],
)
def test_a_whole_number_too_large_for_a_float_is_bad_input(call):
    with pytest.raises(BAD_INPUT):
        call(10**400)


def test_names_that_differ_only_in_case_are_all_suggested():
    assert checks.suggestion("zzz", ["B", "b", "q"]) == "choose from 'B', 'b', 'q'."
    assert checks.suggestion("bb", ["B", "b", "q"]) == "did you mean 'B' or 'b'?"
    assert checks.suggestion("Q", ["B", "b", "q"]) == "did you mean 'q'?"
