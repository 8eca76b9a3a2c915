import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from rayfill.domains.base import Factor, numbered_factors
from rayfill.domains.finite import members
from rayfill.domains.sobol import Stream
from rayfill.domains.tabular.rows import Rows
from rayfill.errors import InputError

STREAM = Stream(0)
MIXED = (Factor("x"), Factor("n", "integer"), Factor("c", "category", tuple("abcde")))


def rows(points, factors=None, scale=True):
    points = np.array(points, dtype=float)
    return Rows(points, factors or numbered_factors(points.shape[1]), np.arange(len(points)), scale)


def mixed(count=300):
    rng = np.random.default_rng(0)
    points = np.c_[rng.normal(size=count), rng.integers(0, 50, count), rng.integers(0, 4, count)]
    points[count // 2, 2] = 4  # a rare category
    return points


def member_rows(domain, count, stream):
    return domain.index_of(domain.members(count, stream))


def copies(domain):
    return domain.rows_left(np.empty((0, domain.d)))[1]


@pytest.mark.parametrize("unit", [1e-200, 1e-7, 1, 1e6, 1e200])
def test_near_copies_are_found_on_either_side_of_any_rounding(unit):
    rng = np.random.default_rng(1)
    levels = rng.integers(0, 6, (400, 3))
    # Halfway between multiples of 1e-12, on a multiple, and at zero.
    values = np.array([0, 0.25, 0.5 + 5e-13, 0.5 + 1e-10, 0.75 - 5e-13, 0.9])[levels]
    domain = rows((values + rng.uniform(-4e-13, 4e-13, values.shape)) * unit)
    first = np.sort(np.unique(levels, axis=0, return_index=True)[1])
    assert member_rows(domain, 400, STREAM).tolist() == first.tolist()
    assert sorted([*first, *copies(domain)]) == list(range(400))


def test_small_steps_do_not_chain_and_whole_numbers_are_exact():
    assert rows(1 + np.arange(1000)[:, None] * 1e-12).size > 200
    assert rows(1.7e12 + np.arange(100)[:, None]).size == 100


def test_every_row_is_copied_once_before_any_twice():
    assert copies(rows([[0], [0], [0], [1], [2], [1], [1], [2]])).tolist() == [1, 5, 7, 2, 6]


@pytest.mark.parametrize("scale", [True, False])
def test_distances(scale):
    points = mixed(40)
    domain = rows(points, MIXED, scale)
    numbers = points[:, :2] / (np.ptp(points[:, :2], axis=0) if scale else 1)
    expected = np.hypot(pdist(numbers), pdist(points[:, 2:]) > 0)
    embedded = domain.embed(points)
    assert np.allclose(pdist(embedded), expected)
    assert expected.max() <= domain.diameter <= np.linalg.norm(np.subtract(*domain.box))
    assert np.allclose(domain.box, [embedded.min(axis=0), embedded.max(axis=0)])
    assert np.allclose(domain.unembed(embedded), points)
    nearest = cdist([np.mean(domain.box, axis=0)], embedded).argmin()
    assert domain.middle.tolist() == points[nearest].tolist()


def test_a_new_label_is_at_distance_one_from_every_level():
    embedded = rows(mixed(), MIXED).embed(np.array([[0.0, 0, c] for c in range(6)]))
    assert np.allclose(pdist(embedded), 1)


def test_a_subset_keeps_extremes_and_categories():
    points = mixed()
    domain = rows(points, MIXED)
    subsets = [member_rows(domain, 12, Stream(seed)).tolist() for seed in (0, 0, 1)]
    assert subsets[0] == subsets[1] != subsets[2]
    for subset in subsets:
        assert subset == sorted(set(subset))
        assert len(subset) == 12
        assert np.array_equal(np.ptp(points[subset], axis=0), np.ptp(points, axis=0))
        assert set(points[subset, 2]) == set(range(5))
    assert np.array_equal(members(domain, 12, STREAM), domain.row_points(np.array(subsets[0])))
    assert len(members(domain, 2, STREAM)) == 2


def test_samples_are_rows_however_they_are_cut():
    domain = rows(mixed(), MIXED)
    whole = domain.sample(0, 700, STREAM)
    assert np.array_equal(whole[250:650], domain.sample(250, 650, STREAM))
    assert len(np.unique(whole[:300], axis=0)) == 300
    for points in (whole, domain.corners(STREAM), domain.from_unit(STREAM.unit(0, 20, 3))):
        assert domain.contains(points).all()
        assert not domain.contains(points + np.array([1e-6, 0, 0])).any()


def test_rows_left_use_the_tables_numbering():
    points = np.array([[0.1, 1], [0.2, 2], [0.1, 1], [0.3, 3]])
    domain = Rows(points, numbered_factors(2), np.array([1, 2, 4, 7]), True)
    done = np.array([[0.1 + 0.2, 3], [0.2 + 1e-9, 2], [0.1, 1], [50, 1]])
    for runs, left in [(done[:0], [[1, 2, 7], [4]]), (done, [[2], [4]]), (points, [[], []])]:
        assert [rows.tolist() for rows in domain.rows_left(runs)] == left
    assert copies(domain).tolist() == [4]
    with pytest.raises(InputError, match="no usable row 3"):
        domain.row_points(np.array([1, 3]))


def test_a_column_constant_but_for_rounding_changes_nothing():
    points = mixed()
    plain = rows(points, MIXED)
    wider = np.c_[np.where(np.arange(300) % 2, 0.3, 0.1 + 0.2), points, np.zeros(300)]
    padded = rows(wider, (Factor("k"), *MIXED, Factor("one", "category", ("a",))))
    assert np.array_equal(padded.embed(wider), plain.embed(points))
    assert (padded.intrinsic_dim, padded.diameter) == (3, plain.diameter)
    assert np.array_equal(member_rows(padded, 20, STREAM), member_rows(plain, 20, STREAM))
