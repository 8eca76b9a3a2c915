import itertools
import logging
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces import decision_diagram
from rayfill.errors import BAD_INPUT, InputError

N = 2**13
MIXED = {"T": (300, 400), "k": rf.Log(1e-7, 1e6), "n": rf.Integer(1, 5), "s": ["a", "b", "c"]}


def drawn(factors, constraints=(), count=N):
    return rf.Space(factors, constraints).sample(0, count, Stream(1))


def gap(values, law):
    return stats.ks_1samp(values, law.cdf, method="asymp").statistic


def test_every_factor_spans_one():
    space = rf.Space(MIXED)
    low = [300, 1e-7, 1, 0]
    others = np.where(np.eye(4), [400, 1e6, 5, 2], low)
    assert cdist(space.embed(np.array([low])), space.embed(others)) == pytest.approx(1)
    assert space.diameter == 2
    assert space.embed(np.array([[325, 10**-0.5, 2, 0]]))[0, :3] == pytest.approx([0.25, 0.5, 0.25])
    assert np.array_equal(space.unembed(space.embed(others)), others)


@pytest.mark.parametrize("levels", [1, 2, 7])
def test_all_labels_and_an_unknown_one_are_equally_far_apart(levels):
    space, positions = rf.Space({"s": rf.Category(range(levels))}), np.arange(levels + 1.0)[:, None]
    assert pdist(space.embed(positions)) == pytest.approx(1)
    assert space.contains(positions).tolist() == [True] * levels + [False]


def test_earlier_runs_may_lie_outside():
    space, outside = rf.Space(MIXED), np.array([[450, 1e19, 2.5, 0]])
    assert space.embed(outside)[0, :3] == pytest.approx([1.5, 2, 0.375])
    assert not space.contains(np.where(np.eye(4)[:3], outside, [300, 1, 1, 0])).any()
    for row, message in [
        ([300, 0, 1, 0], "k=0, but a log factor must be positive"),
        ([300, 1, 1, -1], "s=-1 .* position"),
        ([300, 1, 1, 0.5], "s=0.5 .* position"),
    ]:
        with pytest.raises(InputError, match=message):
            space.embed(np.array([row], dtype=float))


def test_labels_keep_their_types():
    labels = rf.Space({"x": ["1", np.int64(2), 2.5, True]}).factors[0].labels
    assert [type(label) for label in labels] == [str, int, float, bool]


def test_levels_are_equally_likely():
    T, k, n, s = drawn(MIXED).T
    assert gap(T, stats.uniform(300, 100)) < 2 / N
    assert gap(k, stats.loguniform(1e-7, 1e6)) < 2 / N
    assert np.bincount(n.astype(int))[1:] == pytest.approx(N / 5, abs=2)
    assert np.bincount(s.astype(int)) == pytest.approx(N / 3, abs=2)


def test_constant_factors_change_nothing():
    plain = rf.Space(MIXED, ["T + 10 * n <= 420"])
    constants = {"c": (10, 10), "l": rf.Log(2, 2), "i": rf.Integer(3, 3), "one": ["x"]}
    padded = rf.Space(constants | MIXED, ["T + c * n <= 420", 'one == "x"'])
    a, b = plain.sample(0, 50, Stream(1)), padded.sample(0, 50, Stream(1))
    assert np.array_equal(b, np.hstack([np.tile([10, 2, 3, 0], (50, 1)), a]))
    assert np.array_equal(pdist(plain.embed(a)), pdist(padded.embed(b)))
    assert (plain.diameter, plain.intrinsic_dim) == (padded.diameter, padded.intrinsic_dim)


def random_problem(seed):
    """Factors, constraints, and the rows that Python itself finds to meet them."""
    rng = np.random.default_rng(seed)
    doses = [0.5, 3, -1, 2]
    factors = {"a": rf.Integer(-2, 4), "b": doses, "c": rf.Integer(0, 5), "e": rf.Integer(1, 3)}

    def comparison():
        names = rng.choice(list(factors), rng.integers(1, 5), replace=False)
        terms = " + ".join(f"{rng.choice([-2, -1, 1, 1, 2, 0.5])} * {name}" for name in names)
        return f"{terms} {rng.choice(['<=', '<', '>=', '>', '==', '!='])} {rng.integers(-1, 5)}"

    texts = [comparison(), comparison(), f"not ({comparison()} and a * c > 2)"][: 1 + seed % 3]
    code = compile(" and ".join(texts), "<constraints>", "eval")
    rows = itertools.product(range(-2, 5), range(4), range(6), range(1, 4))
    allowed = [r for r in rows if eval(code, dict(zip("abce", r, strict=True), b=doses[r[1]]))]
    return factors, texts, allowed


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("seed", range(24))
def test_discrete_spaces_agree_with_brute_force(seed, counted, monkeypatch):
    factors, texts, allowed = random_problem(seed)
    if not counted:
        monkeypatch.setattr(decision_diagram, "MAX_STEPS", 0)
    if not allowed:
        with pytest.raises(InputError, match="space is empty"):
            rf.Space(factors, texts)
        return
    space = rf.Space(factors, texts)
    if counted:
        assert space.size == len(allowed)
        assert sorted(map(tuple, space.members(1000, Stream(0)))) == allowed
    points = space.sample(0, 30 * len(allowed), Stream(1))
    rows, counts = np.unique(points, axis=0, return_counts=True)
    assert list(map(tuple, rows)) == allowed
    assert counts.var() < 1.2 * 30  # random points have a variance of 30


@pytest.mark.parametrize(
    ("count", "factor", "rule", "size"),
    [
        (10, rf.Integer(0, 100), " + |== 100", math.comb(109, 9)),
        (40, [False, True], " + |== 3", math.comb(40, 3)),
        (7, rf.Integer(1, 30), " < |", math.comb(30, 7)),
        (30, rf.Integer(0, 99), " + |<= 99", math.comb(129, 30)),
    ],
)
def test_large_spaces_are_counted_exactly(count, factor, rule, size):
    names, (joint, end) = [f"x{i}" for i in range(count)], rule.split("|")
    space = rf.Space(dict.fromkeys(names, factor), [joint.join(names) + end])
    assert space.size == size
    assert len(np.unique(space.members(3000, Stream(0)), axis=0)) == 3000


def test_large_integers_with_a_fixed_sum_fill_evenly():
    points = drawn(dict.fromkeys("abcde", rf.Integer(0, 10**6)), ["a + b + c + d + e == 1000000"])
    assert (points.sum(axis=1) == 10**6).all()
    assert max(gap(column / 1e6, stats.beta(1, 4)) for column in points.T) < 0.01


@pytest.mark.parametrize(
    ("factor", "unit"),
    [
        (rf.Integer(200, 8000), lambda x: (x - 199.5) / 7801),
        (rf.Log(1, 1e9), lambda x: np.log10(x) / 9),
        ((0, 1), lambda x: x),
    ],
)
def test_ordered_factors_are_order_statistics(factor, unit):
    space = rf.Space(dict.fromkeys("abcdefg", factor), ["a < b < c < d < e < f < g"])
    points = space.sample(0, N, Stream(0))
    assert (np.diff(np.vstack([points, space.corners(Stream(0))])) > 0).all()
    assert max(gap(unit(points[:, i]), stats.beta(i + 1, 7 - i)) for i in range(7)) < 0.01
    assert space.solid.exact


def test_integers_are_weighed_by_the_room_they_leave():
    x, n = drawn({"x": (0, 4), "n": rf.Integer(0, 3)}, ["x + n <= 4"]).T
    assert np.bincount(n.astype(int)) / N == pytest.approx([0.4, 0.3, 0.2, 0.1], abs=0.005)
    assert gap(x / (4 - n), stats.uniform()) < 0.01


def test_volume_is_in_metric_coordinates():
    space = rf.Space({"a": (0, 20), "b": (0, 10), "free": (5, 6)}, ["a + b == 10"])
    assert (space.intrinsic_dim, math.exp(space.log_volume)) == (2, pytest.approx(1.25**0.5))
    assert rf.Space(MIXED).log_volume is None
    assert rf.Space({"a": (0, 1), "b": (0, 1)}, ["a * b < 0.5"]).log_volume is None


def test_boundary_distance_is_along_continuous_factors():
    space = rf.Space(MIXED, ["T + 10 * n <= 420"])
    points = np.array([[365, 1, 5, 0], [365, 1, 1, 2], [350, 1e-6, 1, 0]])
    assert space.boundary_distance(points) == pytest.approx([0.05, 0.35, 1 / 13])
    mixture = rf.Space(dict.fromkeys("abc", (0, 1)), ["a + b + c == 1"])
    shares = mixture.sample(0, 20, Stream(1))
    assert mixture.boundary_distance(shares) == pytest.approx(
        rf.Simplex(3).boundary_distance(shares)
    )
    assert rf.Space(MIXED, ["T * k <= 420"]).boundary_distance(points) is None
    assert rf.Space({"n": rf.Integer(1, 9)}).boundary_distance(np.ones((1, 1))) is None


def test_an_exact_solid_holds_nothing_more():
    factors = MIXED | {"dose": [1, 5, 2]}
    space = rf.Space(factors, ["T + 20 * n <= 420", "n + dose <= 7", "k <= 1", 's != "b"'])
    points, (A, b) = drawn(factors), space.solid.inequalities
    assert np.array_equal(
        (space.embed(points) @ A.T <= b + 1e-12).all(axis=1), space.contains(points)
    )
    assert rf.Space(factors, ["n + dose < 7", "k <= 1", 's != "b"']).solid.exact
    assert rf.Space(factors, ['s == "a" or n > 2']).solid.exact
    assert not rf.Space(factors, ['s == "a" or T * k > 2']).solid.exact


def test_shrinking_is_in_metric_coordinates():
    shrunk = rf.Space(MIXED).shrink(np.array([[400, 1e6, 5, 2]]), 0.5)
    assert shrunk[0] == pytest.approx([375, 10**2.75, 5, 2])


def test_forbidden_combination():
    T, s = drawn({"T": (300, 400), "s": ["water", "oil"]}, ['not (s == "water" and T > 373)']).T
    assert 372.9 < T[s == 0].max() <= 373
    assert np.mean(s == 0) == pytest.approx(73 / 173, abs=0.005)


def test_equalities_among_alternatives_are_met():
    x, s = drawn({"x": (0, 1), "s": ["none", "salt"]}, ['s == "salt" or x == 0']).T
    assert np.mean(s) == pytest.approx(0.5, abs=0.01)
    assert not x[s == 0].any()
    assert gap(x[s == 1], stats.uniform()) < 0.01
    either = drawn({"x": (0, 1), "y": (0, 1)}, ["x == 0 or y == 0"])
    assert np.mean(either == 0, axis=0) == pytest.approx(0.5, abs=0.01)


def test_a_factor_may_follow_from_others():
    x, y = drawn({"x": (1, 20), "y": (1, 20)}, ["y == 10 / x"]).T
    assert np.array_equal(y, 10 / x)
    assert gap(x, stats.uniform(1, 9)) < 0.01


def test_a_level_without_room_is_reported(caplog):
    with caplog.at_level(logging.INFO, "rayfill"):
        rf.Space({"x": (0, 9), "on": [False, True]}, ["x <= 9 * on"])
    assert "no room for on in [False]" in caplog.text


def test_points_pass_the_users_own_check_to_the_last_bit():
    space = rf.Space(dict.fromkeys("abc", (0, 1)), ["0.1 * a + 0.2 * b + 0.7 * c <= 0.3"])
    a, b, c = np.vstack([space.sample(0, N, Stream(0)), space.corners(Stream(0))]).T
    assert (0.1 * a + 0.2 * b + 0.7 * c <= 0.3).all()


def test_rounding_does_not_exclude_levels():
    factors = dict.fromkeys("ab", rf.Integer(0, 1))
    assert rf.Space(factors, ["0.1 * a + 0.2 * b <= 0.3"]).size == 4
    assert rf.Space(factors, ["0.1 * a + 0.7 * b < 0.8"]).size == 3


@pytest.mark.parametrize(
    "constraints",
    [
        ["a + b >= 3"],
        ["a < b", "b < a"],
        ["a <= b", "b < a"],
        ["a + b == 1", "a + b == 1.001"],
        ["a * b > 1"],
        ["2 * n + 4 * m == 7"],
        ["1 < n < 2"],
        ["n * m == 11"],
        ['s == "x"', 's == "y"'],
        ["a - a > 0"],
        ["1 > 2"],
    ],
)
def test_contradictions(constraints):
    factors = dict.fromkeys("ab", (0, 1)) | dict.fromkeys("nm", rf.Integer(0, 9))
    with pytest.raises(InputError, match="space is empty"):
        rf.Space(factors | {"s": ["x", "y"]}, constraints)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rf.Space({}), "at least one factor"),
        (lambda: rf.Space([(0, 1)]), "map names"),
        (lambda: rf.Space({1: (0, 1)}), "names must be text"),
        (lambda: rf.Space({"T": (400, 300)}), "'T': low=400.0 and high=300.0"),
        (lambda: rf.Space({"T": (0, math.inf)}), "'T': high=inf"),
        (lambda: rf.Space({"T": (1, 2, 3)}), "list of labels"),
        (lambda: rf.Space({"s": ("a", "b")}), "list of labels"),
        (lambda: rf.Space({"s": []}), "0 labels"),
        (lambda: rf.Space({"s": [1, 1.0]}), "twice"),
        (lambda: rf.Space({"s": [None]}), "label None"),
        (lambda: rf.Space({"s": [math.nan]}), "finite"),
        (lambda: rf.Space({"s": range(10**12)}), "1 to 20,000"),
        (lambda: rf.Space(dict.fromkeys("ab", rf.Category(range(1500)))), "limit is 2,000"),
        (lambda: rf.Space({"T": (0, 1)}, [lambda x: True]), "use Region"),
        (lambda: rf.Log(0, 1), "positive"),
        (lambda: rf.Integer(0.5, 3), "whole number"),
        (lambda: rf.Integer(0, 2**60), "limit"),
    ],
)
def test_bad_factors(make, message):
    with pytest.raises(BAD_INPUT, match=message):
        make()


@pytest.mark.parametrize("rule", ["x <= 0", "not x > 0", "0 >= x", "x >= 1"])
def test_a_switch_may_be_an_inequality_at_an_end(rule):
    x, on = drawn({"x": (0, 1), "on": [False, True]}, [f"on or {rule}"], 1024).T
    assert np.mean(on) == pytest.approx(0.5, abs=0.01)
    assert set(x[on == 0]) == {float("1" in rule)}


def test_every_share_of_a_mixture_can_be_absent():
    rules = ["a + b + c + d == 1", "a == 0 or b == 0 or c == 0 or d == 0"]
    shares = drawn(dict.fromkeys("abcd", (0, 1)), rules)
    assert np.abs(shares.sum(axis=1) - 1).max() < 1e-14
    assert np.mean(shares == 0, axis=0) == pytest.approx(0.25, abs=0.01)
    assert max(gap(x[x > 0], stats.beta(1, 2)) for x in shares.T) < 0.02


@pytest.mark.parametrize("step", [1, -1])
def test_equalities_may_come_in_any_order(step):
    rules = ["y == sqrt(x)", "w == 2 * y", "z == w ** 2 / 4"][::step]
    x, y, w, z = drawn(dict.fromkeys("xywz", (1, 20)), rules, 1024).T
    np.testing.assert_allclose([y**2, w**2 / 4, z], [x] * 3)
    assert gap(x, stats.uniform(1, 19)) < 0.02


def test_labels_may_come_from_pandas():
    column = pd.Series(["a", "b", "a"])
    for labels in (column.unique(), column[:2], column.astype("category").cat.categories):
        assert rf.Space({"s": labels}).factors[0].labels == ("a", "b")


@pytest.mark.parametrize(
    ("factors", "rules"),
    [
        ({"a\udc80": (0, 1)}, []),
        ({"a": ["x", "\ud800y"]}, []),
        ({"a": (0, 1)}, ["a < 1 # \udc80"]),
        ({"a": (0, 1), "b": rf.When("a < 1 # \udc80", (0, 1))}, []),
    ],
    ids=["name", "label", "constraint", "condition"],
)
def test_text_that_no_file_can_hold_is_refused(factors, rules):
    with pytest.raises(rf.InputError, match="lone surrogate") as caught:
        rf.Space(factors, rules)
    assert str(caught.value).encode()


def test_text_beyond_the_basic_plane_is_kept():
    runs = rf.to_frame(rf.design(rf.Space({"𝜇": ["🧪", "é"]}), 2))
    assert set(runs["𝜇"]) == {"🧪", "é"}
