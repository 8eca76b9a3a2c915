import rayfill as rf


def test_too_many_candidates_for_a_quota_get_a_note(caplog):
    space = rf.Space({"model": ["line", "tree"], "depth": rf.When('model == "tree"', (0, 1))})
    rf.plan(space, 3)
    assert not caplog.text
    rf.plan(space, 3, method=rf.CoffeeHouse(), candidates=2**23 + 1)
    assert "no quota makes sure" in caplog.text
