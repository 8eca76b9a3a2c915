"""`Kriging` against a plain dense version."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

import rayfill as rf
from rayfill.errors import BAD_INPUT, InputError
from rayfill.methods.kriging.blocks import block_rows
from rayfill.methods.kriging.hyperparameters import prior_samples
from rayfill.methods.kriging.process import Process
from rayfill.surrogate.prior import Prior
from tests.cases import assert_same_design, picks

SMALL = {"method": rf.Kriging(), "candidates": 256, "quadrature": 256}


def kernel(a, b, scales):
    r = np.sqrt(5) * cdist(a / scales, b / scales)
    return (1 + r + r**2 / 3) * np.exp(-r) + 10


def variance(design, points, scales, noise=1e-8):
    cross = kernel(design, points, scales)
    matrix = kernel(design, design, scales) + np.diag(np.broadcast_to(noise, len(design)))
    return 11 - (cross * np.linalg.solve(matrix, cross)).sum(axis=0)


def plain(candidates, blocks, n, done):
    """Refit everything for every candidate. `blocks` are pairs of scales and quadrature points."""
    chosen, deviations = [], []

    def left(rows):
        design = np.vstack([done, candidates[rows]])
        return np.array([variance(design, points, scales).mean() for scales, points in blocks])

    for _ in range(n):
        before = left(chosen)
        shares = [np.mean(left([*chosen, c]) / before) for c in range(len(candidates))]
        chosen.append(int(np.argmin(np.where(np.isin(range(len(shares)), chosen), 9, shares))))
        deviations.append(np.exp(np.log(left(chosen)).mean() / 2))
    return chosen, deviations


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 4))
def test_known_length_scales_give_the_plain_picks(seed, d, done):
    rng = np.random.default_rng(seed)
    candidates, points, initial = rng.random((21, d)), rng.random((45, d)), rng.random((done, d))
    scales = rng.uniform(0.1, 0.6, d)
    sets = {"candidates": candidates, "quadrature": points, "initial": initial}
    design = rf.design(rf.Cube(d), 5, method=rf.Kriging(scales), **sets).isel(n=slice(done, None))
    expected, deviations = plain(candidates, [(scales, points)], 5, initial)
    assert picks(design) == expected
    np.testing.assert_allclose(design.criterion, deviations, rtol=1e-6)


def test_unknown_length_scales_give_the_plain_picks():
    rng = np.random.default_rng(0)
    candidates, points = rng.random((16, 3)), rng.random((60, 3))
    samples = prior_samples(rf.Cube(3), points[:0], seed=0)
    unit = np.ptp(samples.coordinates(np.eye(3)))
    blocks = [(5**0.5 / sample.prior.rates / unit, points) for sample in samples.samples]
    expected, _ = plain(candidates, blocks, 6, points[:0])
    design = rf.design(rf.Cube(3), 6, method=rf.Kriging(), candidates=candidates, quadrature=points)
    assert picks(design) == expected


def test_a_long_quadrature_is_split_and_counts_whole():
    rng = np.random.default_rng(1)
    candidates, points = rng.random((20, 2)), rng.random((2500, 2)) ** 2
    sets = {"candidates": candidates, "quadrature": points, "engine": rf.Local(threads=3)}
    design = rf.design(rf.Cube(2), 4, method=rf.Kriging(0.3), **sets)
    expected, deviations = plain(candidates, [(0.3, points)], 4, points[:0])
    assert picks(design) == expected
    np.testing.assert_allclose(design.criterion, deviations, rtol=1e-8)


@pytest.mark.parametrize("points", [1, 60, 65, 2048, 5000])
def test_blocks_leave_no_point_out(points):
    rows = [block_rows(block, 16, points) for block in range(16)]
    assert set(np.concatenate(rows)) == set(range(points))
    assert all(len(set(own)) == len(own) >= min(points, 64) for own in rows)


def test_gains_keep_their_digits_after_hundreds_of_picks_and_near_copies():
    rng = np.random.default_rng(2)
    candidates, points, weights = rng.random((400, 2)), rng.random((70, 2)), rng.random(70)
    done = np.repeat(rng.random((5, 2)), 2, axis=0) + 1e-9 * rng.random((10, 2))
    scales, noise = np.array([0.4, 0.7]), np.r_[1e-8, np.full(310, 1e-6)]
    whole, stepwise = (
        Process(
            Prior.matern(scales, 1e-6), candidates, done, noise[:10], points, weights, 300, stored
        )
        for stored in (False, True)
    )
    whole.advance(list(range(300)))
    for pick in range(300):
        stepwise.advance([pick])
    np.testing.assert_array_equal(whole.gains(), stepwise.gains())
    design = np.vstack([done, candidates[:300]])
    before = weights @ variance(design, points, scales, noise[:-1])
    after = [
        weights @ variance(np.vstack([design, point]), points, scales, noise)
        for point in candidates[300:320]
    ]
    assert whole.remaining() == pytest.approx(before, rel=1e-7)
    np.testing.assert_allclose(whole.gains()[300:320], before - after, atol=1e-7 * before)


def test_a_long_design_on_a_line_stays_even():
    design = rf.design(rf.Cube(1), 300, method=rf.Kriging(), candidates=768, quadrature=2048)
    x = np.sort(design.points.values[:, 0])
    assert len(np.unique(x)) == 300
    assert np.diff(np.r_[0, x, 1]).max() < 4 / 300
    assert (np.diff(design.criterion) <= 0).all()


def test_units_do_not_matter_and_a_short_scale_gets_more_levels():
    square = rf.design(rf.Cube(2), 12, **SMALL)
    assert picks(rf.design(rf.Box([-1e6, 0], [3e6, 1e-5]), 12, **SMALL)) == picks(square)
    method = rf.Kriging({"b": 50, "a": 0.2})
    design = rf.design(rf.Space({"a": (0, 9), "b": (0, 1)}), 10, **SMALL | {"method": method})
    assert pdist(design.points.values[:, :1]).min() > 0.4


@pytest.mark.parametrize("threads", [2, 5, 16])
def test_nested_and_the_same_on_any_shards(threads, tmp_path):
    whole = rf.design(rf.Cube(4), 20, engine=rf.Local(threads=1), **SMALL)
    options = {"engine": rf.Local(threads=threads), "store": tmp_path / "d.zarr", **SMALL}
    assert_same_design(rf.design(rf.Cube(4), 7, **options), whole.isel(n=slice(7)))
    longer = rf.design(rf.Cube(4), 20, **options)
    np.testing.assert_array_equal(longer.gain, whole.gain)
    assert_same_design(longer, whole)
    after = rf.design(rf.Cube(4), 13, initial=whole.isel(n=slice(7)), **SMALL)
    np.testing.assert_array_equal(after.points, whole.points)


def test_the_same_on_ray(local_ray):
    first = rf.design(rf.Cube(3), 12, engine=rf.Local(), **SMALL)
    options = {"initial": first, "response": np.sin(5 * first.points.values[:, 0]), **SMALL}
    local, ray = (rf.design(rf.Cube(3), 6, engine=e, **options) for e in (rf.Local(), rf.Ray()))
    np.testing.assert_array_equal(ray.gain, local.gain)
    assert_same_design(ray, local)


def test_every_row_of_a_table_can_be_picked_and_groups_take_turns():
    rows = np.random.default_rng(3).random((30, 2))
    design = rf.design(rf.Table(np.vstack([rows, rows[:2]])), 32, method=rf.Kriging())
    assert sorted(picks(design)) == list(range(32))
    columns = {"x": rows[:, 0], "y": rows[:, 1], "site": np.where(rows[:, 0] < 0.2, "a", "b")}
    table = rf.Table(columns, ["x", "y"], groups={"site": {"a": 1, "b": 1}})
    sites = columns["site"][picks(rf.design(table, 6, method=rf.Kriging()))]
    assert list(sites).count("a") == 3


def test_a_study_lists_length_scales():
    study = {"dim": 2, "n": 4, "method": "kriging", "candidates": 64, "test_points": 64}
    results = rf.sweep(study | {"length_scales": ["default", 0.2, [0.2, 5]]}, store=None)
    for run, scales in enumerate([None, 0.2, [0.2, 5]]):
        design = rf.design(rf.Cube(2), 4, method=rf.Kriging(scales), candidates=64)
        np.testing.assert_array_equal(results.points[run], design.points)


@pytest.mark.parametrize(
    "scales", [0, -1, np.nan, "wide", [1, 2, 3], {"x1": 1}, {"y": 1}, [[1, 2]]]
)
def test_bad_length_scales_are_refused(scales):
    with pytest.raises(BAD_INPUT, match="length_scales"):
        rf.plan(rf.Cube(2), 3, method=rf.Kriging(scales))


@pytest.mark.parametrize(
    ("n", "options", "said"),
    [
        (2001, {}, "at most 2,000"),
        (5, {"candidates": 2**30}, "takes 65,536"),
        (5, {"quadrature": 2**30}, "takes 1,048,576"),
    ],
)
def test_limits_are_refused_before_any_work(n, options, said):
    with pytest.raises(InputError, match=said):
        rf.design(rf.Cube(3), n, method=rf.Kriging(), **options)


def test_picks_go_where_a_known_output_is_hard_to_predict():
    x = np.random.default_rng(0).random((25, 3))
    y = np.sin(12 * x[:, 0] ** 3) + x[:, 1]
    design = rf.design(rf.Cube(3), 10, initial=x, response=y)
    assert np.median(design.points.values[25:, 0]) > 0.65
    small = rf.design(rf.Cube(3), 10, initial=x, response=y, engine=rf.Local(2, memory="30MB"))
    assert not rf.plan(
        rf.Cube(3), 10, initial=x, response=y, engine=rf.Local(2, memory="30MB")
    ).stored
    assert_same_design(small, design)


def test_a_tables_length_scales_follow_its_columns_or_are_one_if_it_mixes_them():
    rows = np.random.default_rng(0).random((40, 2))
    labelled = rf.Table({"x": rows[:, 0], "flat": np.ones(40), "soil": ["a", "b"] * 20})
    (sample,) = prior_samples(labelled, np.empty((0, 3)), 0, np.array([0.1, 9, 2])).samples
    assert sample.prior.rates / sample.prior.rates[0] == pytest.approx([1, 0.05, 0.05])
    mixed = prior_samples(rf.Table(rows, distance="mahalanobis"), rows[:0], 0).samples
    assert not any(np.ptp(sample.prior.rates) for sample in mixed)
