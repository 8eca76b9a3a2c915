"""Eligible rows, and groups that take turns."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.domains.tabular.stratification import schedule
from rayfill.methods.base import Step
from rayfill.methods.names import METHODS
from rayfill.work import Demand
from tests import oracle

RNG = np.random.default_rng(5)
POINTS = RNG.random((120, 3))
SITES = RNG.choice(list("abc"), 120, p=[0.6, 0.3, 0.1])
OPEN = RNG.random(120) < 0.6
FRAME = pd.DataFrame(POINTS, columns=list("xyz")).assign(site=SITES, open=OPEN)


def picks(table, n, **options):
    return rf.design(table, n, **options)["index"].values.tolist()


def worst_miss(labels, shares):
    sizes = np.arange(1, len(labels) + 1)
    return max(np.abs(np.cumsum(labels == k) - sizes * share).max() for k, share in shares.items())


def by_size(labels):
    return pd.Series(labels).value_counts(normalize=True)


@given(st.lists(st.integers(1, 60), min_size=1, max_size=12))
def test_no_group_is_ever_a_row_from_its_share(sizes):
    sizes = np.array(sizes)
    order = np.array(list(schedule(sizes / sizes.sum(), 0 * sizes, sizes)))
    assert np.bincount(order).tolist() == sizes.tolist()
    assert worst_miss(order, dict(enumerate(sizes / sizes.sum()))) < 1


def test_what_a_group_lacks_goes_to_the_others():
    order = schedule(np.array([0.5, 0.375, 0.125, 0]), np.zeros(4, int), np.array([2, 30, 10, 3]))
    order = np.array(list(order))
    assert worst_miss(order[:4], {0: 0.5, 1: 0.375}) < 1
    assert worst_miss(order[order > 0][:40], {1: 0.75, 2: 0.25}) < 1
    assert order[-3:].tolist() == [3, 3, 3]
    behind = schedule(np.array([0.5, 0.5]), np.array([4, 0]), np.array([9, 9]))
    assert list(itertools.islice(behind, 4)) == [1, 1, 1, 1]


@pytest.mark.parametrize("distance", ["euclidean", cdist])
def test_each_pick_is_the_best_of_its_group(distance):
    table = rf.Table(FRAME, scale=False, distance=distance, eligible="open", groups="site")
    matrix = cdist(POINTS, POINTS)
    for method in rf.Covering(), rf.CoffeeHouse():
        found = picks(table, 40, method=method, engine=rf.Local(2))
        for k in range(isinstance(method, rf.CoffeeHouse), 40):
            nearest = matrix[found[:k]].min(axis=0, initial=np.inf)
            scores = nearest.copy()
            if isinstance(method, rf.Covering):
                scores = -(np.minimum(matrix, nearest) ** 11).sum(axis=1)
            scores[~OPEN | (SITES[found[k]] != SITES)] = scores[found[:k]] = -np.inf
            assert found[k] == oracle.first_best(scores)


def test_all_rows_are_covered_from_the_eligible_ones():
    table = rf.Table(POINTS, scale=False, eligible=OPEN)
    plain = np.flatnonzero(OPEN)[oracle.covering(POINTS[OPEN], POINTS, 20, 10, 2)]
    assert picks(table, 20) == plain.tolist()
    radius = cdist(POINTS[plain], POINTS).min(axis=0).max()
    assert rf.evaluate(POINTS[plain], table).covering_radius[-1] == pytest.approx(radius)
    with pytest.raises(rf.InputError, match=f"only {OPEN.sum()} eligible rows"):
        picks(table, 100)


@pytest.mark.parametrize("method", METHODS.values())
def test_every_method_follows_both_and_resumes(method, tmp_path):
    shares = {"a": 0.25, "b": 0.5, "c": 0.25}
    table = rf.Table(FRAME, eligible="open", groups={"site": shares})
    found = picks(table, int(OPEN.sum()), method=method())
    assert sorted(found) == np.flatnonzero(OPEN).tolist()
    end = np.flatnonzero(SITES[found] == "c")[-1] + 1
    assert worst_miss(SITES[found[:end]], shares) < 1
    picks(table, 7, method=method(), store=tmp_path / "a.zarr")
    assert picks(table, 20, method=method(), store=tmp_path / "a.zarr") == found[:20]


@pytest.mark.parametrize("method", [rf.Covering(), rf.CoffeeHouse(), rf.Sobol()])
def test_copies_take_their_own_groups_turns(method, tmp_path):
    grid = np.floor(3 * POINTS[:, :2])
    table = rf.Table(grid, groups=SITES)
    ds = rf.design(table, 120, method=method)
    found = ds["index"].values
    assert sorted(found) == list(range(120))
    assert np.array_equal(ds.points, grid[found])
    assert worst_miss(SITES[found], by_size(SITES)) < 1
    picks(table, 12, method=method, store=tmp_path / "a.zarr")
    assert picks(table, 50, method=method, store=tmp_path / "a.zarr") == found[:50].tolist()
    table = rf.Table(grid, eligible=OPEN)
    found = picks(table, int(OPEN.sum()), method=method)
    assert sorted(found) == np.flatnonzero(OPEN).tolist()
    assert len(np.unique(grid[found[:9]], axis=0)) == 9


def test_earlier_runs_count_for_their_groups():
    table = rf.Table(FRAME, ["x", "y", "z"], groups="site")
    whole = picks(table, 30)
    assert picks(table, 19, initial=POINTS[whole[:11]]) == whole


@pytest.mark.parametrize("count", [4, 40])
def test_thinned_candidates_leave_every_group_enough(count):
    table = rf.Table(FRAME, eligible="open", groups={"site": {"a": 1, "b": 1, "c": 0}})
    found = picks(table, 20, candidates=count, initial=POINTS[:0])
    assert OPEN[found].all()
    assert worst_miss(SITES[found], {"a": 0.5, "b": 0.5}) < 1
    assert rf.plan(rf.Table(POINTS, eligible=OPEN), 2, candidates=count).candidates == count


def test_a_method_that_ignores_the_groups_is_stopped():
    @dataclass(frozen=True)
    class InOrder(rf.Method):
        name = "in-order"

        def demand(self, problem):
            return Demand(rows=1, row_bytes=8)

        def steps(self, problem, done, host):
            yield from (Step(row, point) for row, point in enumerate(POINTS))

    with pytest.raises(rf.InputError, match="out of its group's turn"):
        picks(rf.Table(POINTS, groups=SITES), 30, method=InOrder())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eligible": "site"}, "must say whether each row is eligible"),
        ({"eligible": [3, 5]}, "has 2 values, but The table has 120 rows"),
        ({"eligible": np.zeros(120, bool)}, "no row eligible"),
        ({"eligible": True}, "a value for each row"),
        ({"groups": "sight"}, "no column 'sight'"),
        ({"groups": [None, *SITES[1:]]}, "no value in row 0"),
        ({"groups": {"a": 1, "b": 2}}, "shares are given for one column"),
        ({"groups": {"site": 1}}, "shares are given for one column"),
        ({"groups": {"site": {"a": 1, "b": 1}}}, "'c', for which groups gives no share"),
        ({"groups": {"site": {"d": 1}}}, "no group 'd'"),
        ({"groups": {"site": {"a": -1}}}, "must not be negative"),
        ({"groups": {"site": dict.fromkeys("abc", 0)}}, "Every group's share is 0"),
    ],
)
def test_bad_roles(options, message):
    with pytest.raises((rf.InputError, rf.InputTypeError), match=message):
        rf.Table(FRAME, **options)
