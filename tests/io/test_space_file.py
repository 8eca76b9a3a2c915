import tomllib

import pytest
from scipy import stats

import rayfill as rf
from rayfill.errors import BAD_INPUT, InputError
from rayfill.io.space_file import domain_from, read_space

TEXT = """\
constraints = ["T + 10 * layers <= 420"]

[factors]
T = [300, 400]
k = { type = "log", low = 1e-7, high = 1e6 }
layers = { type = "Integer", low = 1, high = 8 }
solvent = ["water", "éthanol"]
dose = [1, 2.5, 10]
"stir rate" = { levels = [100, 200] }
lid = [true, false]
"""
SPACE = rf.Space(
    {
        "T": (300, 400),
        "k": rf.Log(1e-7, 1e6),
        "layers": rf.Integer(1, 8),
        "solvent": ["water", "éthanol"],
        "dose": [1, 2.5, 10],
        "stir rate": [100, 200],
        "lid": [True, False],
    },
    ["T + 10 * layers <= 420"],
)


def test_file_and_inline_forms_agree_with_python(tmp_path):
    (path := tmp_path / "space.toml").write_text(TEXT, encoding="utf-8")
    assert repr(read_space(path).describe()) == repr(SPACE.describe())
    assert domain_from(tomllib.loads(TEXT)).describe() == SPACE.describe()


def test_factors_as_headed_tables():
    expected = rf.Space({"T": (1, 2)}).describe()
    for heading in ["[factors.T]", '[[factors]]\nname = "T"']:
        assert domain_from(tomllib.loads(f"{heading}\nlow = 1\nhigh = 2")).describe() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"needs a \[factors\] heading"),
        ("T = [1, 2]", r"needs a \[factors\] heading"),
        ("[factor]\nT = [1, 2]", "unknown key 'factor'; did you mean 'factors'"),
        ("[parameters]\nT = [1, 2]", "did you mean 'factors'"),
        ('constraint = ["T < 2"]\n[factors]\nT = [1, 2]', "did you mean 'constraints'"),
        ('[factors]\nT = [1, 2]\nconstraints = ["T < 2"]', "Move it to the top"),
        ('[factors]\nT = [1, 2]\nconstraint = "T < 2"', "Move it to the top"),
        ('[factors.T]\nlow = 1\nhigh = 2\nconstraints = ["T < 2"]', "Move it to the top"),
        ('[factors]\nT = [1, 2]\n[constraints]\na = "T < 2"', "must be a list of text"),
        ("[factors]\nT = { low = 1, hihg = 2 }", "'T': unknown key 'hihg'; did you mean 'high'"),
        ("[factors]\nT = { min = 1, max = 2 }", "did you mean 'low'"),
        ("[factors]\nT = { low = 1, high = 2, log = true }", 'type = "log"'),
        ('[factors]\nT = { type = "intger", low = 1, high = 2 }', "did you mean 'integer'"),
        ("[factors]\nT = { low = 1 }", "takes low and high, but it has low"),
        ("[factors]\nT = { low = 1, high = 2, levels = [1] }", "takes levels"),
        ('[factors]\nT = { low = "1", high = 2 }', "'T': low='1', but it must be a number"),
        ("[factors]\nT = { levels = 3 }", "levels=3, but it must be a list"),
        ("[factors]\nT = [2, 1]", "'T': low=2.0 and high=1.0"),
        ('[factors]\nk = [1e-3, 1, "log"]', 'three labels.*type = "log"'),
        ("[factors]\nT = 5", "For a constant"),
        ("[factors]\nT = [2020-01-01]", "label"),
        ('type = "ball"\ncenter = [0]\nradius = 1', "give a ball in Python or in a study"),
        ("factors = 3", r"\[factors\] table"),
        ('[[factors]]\nname = "T"\nlevels = [1]\n' * 2, "listed twice"),
        ('constraints = ["t < 2"]\n[factors]\nT = [1, 2]', "did you mean 'T'"),
    ],
)
def test_mistakes_are_explained(tmp_path, text, message):
    (path := tmp_path / "space.toml").write_text(text)
    with pytest.raises(InputError, match=f"space.toml: .*{message}"):
        read_space(path)


def test_shapes_in_any_letter_case():
    domain = domain_from({"type": "ANNULUS", "center": [0, 0], "inner": 0.5, "outer": 1})
    assert domain.describe() == rf.Annulus([0, 0], 0.5, 1).describe()


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"type": "anulus"}, "did you mean 'annulus'"),
        ({"type": "ball", "centre": [0], "radius": 1}, "did you mean 'center'"),
        ({"type": "ball", "center": [0]}, "'radius' is missing"),
        ({"type": "cube", "d": 2.5}, "whole number"),
        ({"center": [0], "radius": 1}, "needs a type"),
        ({"type": "Region", "contains": "0af"}, "Region cannot be rebuilt"),
        ({"type": "Table"}, "Table cannot be rebuilt"),
        ("cube", "must be a table"),
    ],
)
def test_bad_domains(mapping, message):
    with pytest.raises(BAD_INPUT, match=message):
        domain_from(mapping)


def factor_of(line):
    return domain_from(tomllib.loads(f"[factors]\nm = ['a', 'b']\nx = {line}"))


@pytest.mark.parametrize(
    ("line", "factor"),
    [
        ("{ low = 0, high = 0.3, step = 0.1 }", [0.0, 0.1, 0.2, 0.3]),
        ("{ type = 'integer', low = 20, high = 30, step = 5 }", [20, 25, 30]),
        ("{ type = 'ordered', levels = ['lo', 'hi'] }", rf.Ordered(["lo", "hi"])),
        ("{ type = 'categorical', levels = [1, 2, 5] }", rf.Category([1, 2, 5])),
        ("{ distribution = 'Normal', mean = 210, sd = 8 }", stats.norm(210, 8)),
        ("{ distribution = 'binom', n = 5, p = 0.5 }", stats.binom(5, 0.5)),
        ("{ low = 0, high = 1, when = 'm == \"a\"' }", rf.When('m == "a"', (0, 1))),
        (
            "{ distribution = 'expon', when = ['m == \"a\"', '1 < 2'] }",
            rf.When('m == "a"', rf.When("1 < 2", stats.expon())),
        ),
    ],
)
def test_every_kind_of_factor_agrees_with_python_and_is_rebuilt(line, factor):
    described = rf.Space({"m": ["a", "b"], "x": factor}).describe()
    assert repr(factor_of(line).describe()) == repr(described)
    assert domain_from(described).describe() == described


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{ low = 0, high = 1, step = 0.3 }", "reach 0.9 but not high=1"),
        ("{ low = 0, high = 1, step = 1e-9 }", "over 20,000 levels"),
        ("{ low = 0, high = 1, step = 0 }", "greater than 0"),
        ("{ distribution = 'gama', a = 1 }", "did you mean 'gamma'"),
        ("{ distribution = 'gamma', shape = 1 }", "parameters a, loc, scale, but it has shape"),
        ("{ distribution = 'describe' }", "no distribution 'describe'"),
        ("{ low = 0, high = 1, when = true }", "must be text"),
    ],
)
def test_bad_steps_distributions_and_conditions(line, message):
    with pytest.raises(InputError, match=f"Factor 'x': .*{message}"):
        factor_of(line)
