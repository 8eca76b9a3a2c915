import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces.factors import as_scale
from rayfill.domains.spaces.parser import parse
from rayfill.errors import InputError

FACTORS = {
    "x": (-2, 3),
    "k": rf.Log(0.01, 100),
    "n": rf.Integer(1, 6),
    "dose": [0.5, 2, 10],
    "s": ["water", "a `b` ≤ c", "oil"],
    "t": ["oil", "water"],
    "on": [True, False],
}
SCALES = {name: as_scale(name, given) for name, given in FACTORS.items()}
FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "log", "log10", "exp")}


@pytest.mark.parametrize(
    "text",
    [
        "-1 <= x - n / 4 < 1.5",
        "not 0 < x < 1",
        "x ** 2 + sqrt(k) > exp(-x) * dose",
        "abs(x) <= min(n, dose, 2) or max(x, k) > 2.5",
        "log(k) + log10(n) >= x",
        "k ** 2 / 3 < sqrt(k)",
        "-x ** 2 < -1e0",
        "n % 2 == 0",
        "n in (1, 4, 5)",
        "n not in [2, 2 + 1]",
        "dose == 2 or dose * n >= 30",
        'not (s == "water" and x > 1)',
        "s in ['a `b` ≤ c', 'oil'] and not on",
        '"oil" != s',
        "s == t",
        "on == True or s != t",
        "on + n > 3",
    ],
)
def test_constraints_mean_what_python_means(text):
    free = rf.Space(FACTORS)
    points = free.sample(0, 400, Stream(1))
    rows = [
        {f.name: f.labels[int(x)] if f.labels else x for f, x in zip(free.factors, p, strict=True)}
        for p in points
    ]
    expected = [bool(eval(text, dict(FUNCTIONS), row)) for row in rows]
    assert 0 < sum(expected) < 400
    assert rf.Space(FACTORS, [text]).contains(points).tolist() == expected


@pytest.mark.parametrize("name", ["lambda", "µ", "max", "_0", "e5", "`flow (mL/min)`", "`in`"])
def test_awkward_names(name):
    factors = {"x": rf.Integer(1, 1), name.strip("`"): rf.Integer(1, 9)}
    assert rf.Space(factors, [f" x * {name}\n ≤ max(3, 1.e-5)"]).size == 3


def test_undefined_values_are_outside():
    for text in ["sqrt(x) <= 1", "not sqrt(x) > 1"]:
        inside = rf.Space({"x": (-1, 4)}, [text]).contains(np.array([[-0.5], [0.5], [2]]))
        assert inside.tolist() == [False, True, False]


def test_a_comment_ends_with_its_line():
    factors = {"n": rf.Integer(1, 9), "s": ["#1", "#2"]}
    assert rf.Space(factors, ["n < 5  # it's small\nand s == '#1'"]).size == 4


def test_long_sums_are_not_deep():
    (constraint,) = parse(" + ".join(["x"] * 500) + " <= 1", SCALES)
    assert constraint.form[("x", 0)] == 500


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("doze > 1", "did you mean 'dose'"),
        ("s == water", 'needs quotes, as in "water"|text labels'),
        ('s == "watter"', "did you mean 'water'"),
        ('dose == "2"', "quotes"),
        ("s > 1", "text labels"),
        ('"x" > 1', "backticks"),
        ("x ^ 2 < 1", r"\*\*"),
        ("x = 1", "=="),
        ("x => 1", "in that order"),
        ("(x > 1) & (n > 1)", "as words"),
        ("x < 0,5", "with a point"),
        ("x < 50% - n", "percentage"),
        ("x < 50%", "percentage"),
        ("x < n\n-k < 1", "as a list"),
        ("x + n", "must be a comparison"),
        ("", "cannot be read"),
        ("sqr(x) < 1", "did you mean 'sqrt'"),
        ("log(k, 2) < 1", "one value"),
        ("n in 3", "followed by a list"),
        ("x * k == 1", "alone on one side"),
        ("x < 1 / 0", "undefined"),
        ("x < 9 ** 9 ** 9 ** 9", "too large"),
        ("x < " + "9" * 400, "too large"),
        ("x.real < 1", "cannot be read"),
        ("x[0] < 1", "cannot be read"),
        ("(lambda: 1)() < x", "cannot be read"),
        ("f'{x}' == s", "cannot be read"),
        ("x < 1j", "cannot be read"),
        ("x < 1\0", "cannot be read"),
        ("-" * 60 + "x < 1", "nested"),
        ("-" * 9000 + "x < 1", "nested"),
        ("x < 1" + " " * 10_000, "limit is 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_constraints(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, SCALES)


def test_text_is_never_run(tmp_path):
    with pytest.raises(InputError, match="no function 'open'"):
        parse(f"open({str(tmp_path / 'made')!r}, 'w') == x", SCALES)
    assert not list(tmp_path.iterdir())


WORDS = "x k n s on dose 0 1.5 'oil' True ( ) [ ] , + - * / ** % < <= == != in not and or log min `"


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=5), st.sampled_from(["", "x <", "s =="]))
def test_any_text_is_a_condition_or_a_value_error(words, start):
    try:
        constraints = parse(" ".join([start, *words]), SCALES)
    except InputError:
        return
    values = {name: np.ones(2) for name in SCALES}
    assert all(c.condition.holds(values, 1e-9).dtype == bool for c in constraints)
