import itertools
import json
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.sobol import Stream
from rayfill.domains.spaces import convex_pieces
from rayfill.io.space_file import domain_from, read_space
from rayfill.surrogate.encoding import encoding_for

DOSES = [0.01, 0.1, 1, 10, 100]


def decimals(low, high, digits):
    """Every number of so many digits in the range, by way of its text."""
    powers = range(math.floor(math.log10(low)) - digits, math.ceil(math.log10(high)) + 1)
    found = (float(f"{m}e{p}") for p in powers for m in range(10 ** (digits - 1), 10**digits))
    return [value for value in found if low <= value <= high]


@pytest.mark.parametrize("seed", range(12))
def test_values_are_the_nearest_that_print_with_so_many_digits(seed):
    rng = np.random.default_rng(seed)
    digits, power = int(rng.integers(1, 7)), rng.uniform(-290, 280) if seed % 2 else -4
    low, high = (float(f"{10 ** (power + x):.{digits}g}") for x in (0, rng.uniform(1, 9)))
    space = rf.Space({"c": rf.Log(low, high, digits)})
    unit = np.r_[0, 1, rng.random(300)]
    values = space.from_unit(unit[:, None])
    expected = [float(f"{low * (high / low) ** u:.{digits}g}") for u in unit]
    assert values[:, 0].tolist() == expected
    assert max(len(Decimal(repr(x)).normalize().as_tuple().digits) for x in expected) == digits
    assert space.contains(values).all()
    assert not space.contains(values * (1 + 3e-7)).any()
    assert np.array_equal(space.unembed(space.embed(values)), values)


@pytest.mark.parametrize("method", [rf.Covering(), rf.Kriging(), rf.Sobol()], ids=str)
def test_each_octave_of_a_log_integer_gets_its_runs(method):
    space = rf.Space({"size": rf.Integer(16, 8192, log=True), "x": (0, 1)})
    sizes = rf.to_frame(rf.design(space, 20, method=method))["size"]
    assert sizes.dtype == np.int64
    assert 7 <= (sizes < 256).sum() <= 11  # four of nine octaves


def test_listed_levels_lie_by_their_logarithm_and_so_do_those_of_earlier_runs():
    space = rf.Space({"dose": rf.Ordered(DOSES[::-1], log=True)})
    assert space.embed(np.arange(5.0)[:, None])[:, 0] == pytest.approx([1, 0.75, 0.5, 0.25, 0])
    earlier = pd.DataFrame({"dose": [0.02, 50, 7]})
    assert rf.to_frame(rf.design(space, 1, initial=earlier))["dose"].iloc[-1] in (0.1, 1)
    with pytest.raises(rf.InputError, match="dose=0, but a log factor must be positive"):
        rf.design(space, 1, initial=pd.DataFrame({"dose": [0]}))


FACTORS = {
    "c": (rf.Log(0.8, 3, digits=2), decimals(0.8, 3, 2)),
    "k": (rf.Integer(1, 40, log=True), range(1, 41)),
    "dose": (rf.Ordered(DOSES, log=True), DOSES),
}
RULES = [
    "c > 0",
    "c * k <= 24",
    "c * k < 24",
    "c + k <= 20",
    "k > 2 and c < 2",
    "k % 4 == 0",
    "c * k == 12",
    "c * dose >= 2 or k == 3",
    "log(c) + log(k) <= 2.5",
]


@pytest.mark.parametrize(
    ("rule", "listed"), [*((rule, True) for rule in RULES), *((rule, False) for rule in RULES[:3])]
)
def test_radii_are_bounded_as_brute_force_says(rule, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(convex_pieces, "_MAX_LISTED", 10)
    space = rf.Space({name: factor for name, (factor, _) in FACTORS.items()}, [rule])
    code = compile(rule, "rule", "eval")
    exact = [[Decimal(str(x)) for x in levels] for _, levels in FACTORS.values()]
    rows = [dict(zip(FACTORS, row, strict=True)) for row in itertools.product(*exact)]
    every = np.array([[*x.values()] for x in rows if eval(code, {"log": math.log}, x)], float)
    design = rf.design(space, 8, candidates=128, quadrature=256, seed=len(rule))
    runs = rf.to_frame(design).to_numpy(float)
    assert set(map(tuple, runs)) <= set(map(tuple, every))
    spans = np.log([3 / 0.8, 40, 1e4])
    distances = cdist(np.log(every) / spans, np.log(runs) / spans)
    radii = np.minimum.accumulate(distances, axis=1).max(axis=0)
    report = rf.evaluate(design, space, test_points=64, budget=10**6)
    assert (report["covering_radius"] <= radii * (1 + 1e-12)).all()
    assert (report["covering_radius_upper"] >= radii).all()
    if listed and rule in RULES[:2]:
        assert report["covering_radius_upper"].values == pytest.approx(radii, rel=2e-3)


def test_a_continuous_factor_takes_up_what_rounding_leaves():
    space = rf.Space({"c": rf.Log(1, 100, digits=1), "v": rf.Log(0.1, 10)}, ["c * v == 10"])
    c, v = space.sample(0, 500, Stream(1)).T
    assert sorted(set(c)) == decimals(1, 100, 1)
    assert c * v == pytest.approx(10, rel=1e-12)


def test_earlier_runs_may_have_more_digits():
    space = rf.Space({"c": rf.Log(1, 100, digits=2)})
    assert rf.design(space, 1, initial=[[1.23456]])["points"].values[0, 0] == 1.23456


def test_too_few_values_are_an_error():
    with pytest.raises(rf.InputError, match="only 8 distinct"):
        rf.design(rf.Space({"k": rf.Integer(1, 8, log=True)}), 9)


def test_a_model_takes_the_logarithms():
    space = rf.Space({name: factor for name, (factor, _) in FACTORS.items()})
    points = space.sample(0, 20, Stream(0))
    encoded = encoding_for(space, space.factors, points)(points)
    assert encoded == pytest.approx(space.embed(points))


def test_a_file_and_a_store_give_the_same_space(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        '[factors]\nc = { type = "log", low = 0.8, high = 3, digits = 2 }\n'
        'k = { type = "integer", low = 1, high = 40, log = true }\n'
        f"dose = {{ levels = {DOSES}, log = true }}\n"
    )
    described = rf.Space({name: factor for name, (factor, _) in FACTORS.items()}).describe()
    assert read_space(file).describe() == described
    assert domain_from(json.loads(json.dumps(described))).describe() == described


def test_defaults_leave_a_description_as_older_stores_have_it():
    space = rf.Space({"a": rf.Log(1, 2, None), "b": rf.Integer(0, 2, False), "c": rf.Ordered([1])})
    assert space.describe()["factors"] == [
        {"name": "a", "type": "log", "low": 1, "high": 2},
        {"name": "b", "type": "integer", "low": 0, "high": 2},
        {"name": "c", "type": "ordered", "levels": [1]},
    ]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"type": "log", "low": 0.125, "high": 9, "digits": 2}, "low=0.125 has more significant"),
        ({"type": "log", "low": 1, "high": 9, "digits": 0}, "digits=0, but"),
        ({"type": "log", "low": 1, "high": 9, "digits": 2.5}, "must be a whole number"),
        ({"low": 1, "high": 9, "digits": 2}, "give it a step"),
        ({"low": 1, "high": 9, "log": True}, 'type = "log"'),
        ({"type": "log", "levels": [1, 9]}, "log = true"),
        ({"type": "integer", "low": 0, "high": 9, "log": True}, "at least 1"),
        ({"type": "integer", "low": 1, "high": 9, "log": "yes"}, "True or False"),
        ({"levels": [0, 1, 10], "log": True}, "a level is 0"),
        ({"levels": ["a", "b"], "log": True}, "a level is 'a'"),
        ({"type": "categorical", "levels": [1, 9], "log": True}, "log goes with"),
    ],
)
def test_bad_entries_are_refused(entry, message):
    with pytest.raises(rf.InputError, match=f"Factor 'c'.*{message}"):
        domain_from({"factors": {"c": entry}})


@pytest.mark.parametrize(
    ("levels", "advice"),
    [
        (DOSES, "log=True"),
        ([0.07, 0.7, 7], "log=True"),
        ([0, *DOSES], "ordered text"),
        ([1, 2, 5, 10], None),
        (list(range(1, 1000)), None),
        ([-100, 1, 10, 100], None),
        (rf.Ordered(DOSES), None),
        (rf.Ordered(DOSES, log=True), None),
    ],
)
def test_a_list_that_spans_decades_gets_a_note(levels, advice, caplog):
    rf.Space({"dose": levels})
    assert advice in caplog.text if advice else not caplog.text
