"""Tables under each distance, against plain greedy on a matrix from SciPy or the definition."""

import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import rayfill as rf
from tests import oracle

RNG = np.random.default_rng(3)


def clusters(rows, d, noise=0.3):
    return RNG.normal(size=(6, d))[RNG.integers(6, size=rows)] + noise * RNG.normal(size=(rows, d))


def haversine(a, b):
    a, b = np.radians(a)[:, None], np.radians(b)[None]
    north, east = np.moveaxis(np.sin((a - b) / 2) ** 2, 2, 0)
    return 2 * 6371.0088 * np.arcsin(np.sqrt(north + np.cos(a[..., 0]) * np.cos(b[..., 0]) * east))


def on_counts(a, b, w=1):
    return 1 - (w * np.minimum(a[:, None], b)).sum(axis=2) / (w * np.maximum(a[:, None], b)).sum(
        axis=2
    )


def weighted_cosine(a, b):
    """As SciPy's with `w`, which takes one pair at a time."""
    roots = np.sqrt(W[: a.shape[1]])
    return cdist(a * roots, b * roots, "cosine")


def jaccard(a, b):
    return cdist(a > 0, b > 0, "jaccard")


NARROW, WIDE = clusters(240, 5) * [1, 10, 0.1, 3, 1] + 1, clusters(240, 170, noise=1)
TIGHT = clusters(240, 160, noise=1e-5) + 100
BITS = np.unique(RNG.random((240, 72)) < 0.2, axis=0)[RNG.permutation(240)]
COUNTS = RNG.poisson(0.4, (240, 40)) + np.eye(240, 40, dtype=int)
SCANT = np.where(RNG.random((240, 90)) < 0.2, clusters(240, 90), 0)
PLACES = np.column_stack([RNG.uniform(-90, 90, 240), RNG.uniform(-180, 180, 240)])
W = RNG.uniform(0, 3, 90)
W[1] = 0
COSINE = partial(cdist, metric="cosine")
# The table's arguments, its rows as points, and their distance.
CASES = {
    "cosine": (NARROW, {"distance": "cosine"}, COSINE),
    "wide cosine": (WIDE, {"distance": "cosine"}, COSINE),
    "weighted cosine": (NARROW, {"distance": "cosine", "weights": W[:5]}, weighted_cosine),
    "wide": (WIDE, {"scale": False}, cdist),
    "tight": (TIGHT, {"scale": False}, cdist),
    "weighted": (NARROW, {"weights": W[:5]}, partial(cdist, w=W[:5] / np.ptp(NARROW, axis=0) ** 2)),
    "mahalanobis": (
        NARROW,
        {"distance": "mahalanobis"},
        partial(cdist, metric="mahalanobis", VI=np.linalg.inv(np.cov(NARROW.T))),
    ),
    "bits": (BITS, {"distance": "tanimoto"}, jaccard),
    "counts": (COUNTS, {"distance": "tanimoto"}, on_counts),
    "weighted bits": (
        BITS,
        {"distance": "tanimoto", "weights": W[:72]},
        partial(on_counts, w=W[:72]),
    ),
    "great-circle": (PLACES, {"distance": "great-circle"}, haversine),
    "sparse": (SCANT, {}, partial(cdist, w=np.ptp(SCANT, axis=0) ** -2)),
    "sparse cosine": (SCANT, {"distance": "cosine", "weights": W}, weighted_cosine),
    "sparse function": (SCANT, {"distance": cdist}, cdist),
    "no metric": (NARROW, {"distance": partial(cdist, metric="sqeuclidean")}, None),
}


@pytest.fixture(params=CASES)
def case(request):
    points, options, distance = CASES[request.param]
    data = sparse.csr_matrix(points) if "sparse" in request.param else points
    return rf.Table(data, **options), points.astype(float), distance or options["distance"]


def picks(table, n, **options):
    return rf.design(table, n, **options)["index"].values.tolist()


def test_covering_is_plain_greedy(case):
    table, points, distance = case
    B = distance(points, points).max()
    plain = oracle.covering(points, points, 40, 10, B, cdist=distance)
    assert picks(table, 40) == plain
    assert picks(table, 25, initial=points[plain[:15]], engine=rf.Local(3)) == plain
    method = rf.Covering(q=1.5, b=B / 20, B=B / 2)
    plain = oracle.covering(points, points, 25, 1.5, B / 2, B / 20, cdist=distance)
    ds = rf.design(table, 25, method=method)
    assert ds["index"].values.tolist() == plain
    left = distance(points[plain], points).min(axis=0).clip(B / 20, B / 2)
    assert ds.criterion[-1] == pytest.approx(np.mean((B / 2) ** 2.5 - left**2.5) / 2.5)


def test_coffee_house_is_plain(case):
    table, points, distance = case
    ds = rf.design(table, 40, method=rf.CoffeeHouse(), engine=rf.Local(2))
    found, matrix = ds["index"].values.tolist(), distance(points, points)
    assert found == oracle.farthest_first(matrix, 40, found[0])
    assert ds.gain[-1] == pytest.approx(matrix[found[-1], found[:-1]].min())


def test_radii_are_in_the_distances_own_units(case):
    table, points, distance = case
    report = rf.evaluate(points[:30], table, alpha=0.9)
    nearest = np.minimum.accumulate(distance(points[:30], points))
    assert report.covering_radius.values == pytest.approx(nearest.max(axis=1))
    assert report.covering_quantile.values == pytest.approx(np.sort(nearest)[:, 215])
    assert (report.covering_radius_upper >= report.covering_radius).all()
    assert report.attrs["tolerance_met"]
    gaps = distance(points[:30], points[:30]) + np.diag(np.full(30, np.inf))
    assert report.packing_radius[-1] == pytest.approx(gaps.min() / 2)
    few = rf.evaluate(points[:30], table, alpha=0.9, test_points=20, sizes=[3, 30])
    assert few.covering_radius.values.tolist() == report.covering_radius.values[[2, 29]].tolist()


def test_a_store_resumes(case, tmp_path):
    table, whole = case[0], picks(case[0], 12)
    picks(table, 5, store=tmp_path / "a.zarr")
    assert picks(pickle.loads(pickle.dumps(table)), 12, store=tmp_path / "a.zarr") == whole


@pytest.mark.parametrize(
    "name", [n if n == "no metric" else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_ray_gives_the_same(name, local_ray):
    points, options, _ = CASES[name]
    table = rf.Table(sparse.csr_array(points) if "sparse" in name else points, **options)
    for method in rf.CoffeeHouse(), rf.Covering():
        ds = rf.design(table, 12, method=method, engine=rf.Ray(shards=2))
        assert ds["index"].values.tolist() == picks(table, 12, method=method, engine=rf.Local())
    assert rf.evaluate(ds, table, engine=rf.Ray()).equals(rf.evaluate(ds, table, engine=rf.Local()))


def test_a_store_notices_another_distance(tmp_path):
    picks(rf.Table(NARROW, distance=cdist), 2, store=tmp_path / "a.zarr")
    for other in ({"distance": COSINE}, {"distance": "cosine"}, {"weights": W[:5]}, {}):
        with pytest.raises(rf.InputError, match=r"a\.zarr"):
            picks(rf.Table(NARROW, **other), 3, store=tmp_path / "a.zarr")


def test_the_least_radius_is_proved_only_as_far_as_the_triangle_inequality_goes():
    # The diagonal is at 1 - sqrt(1/2) from both axes, well below half their distance of 1.
    axes = [[1.0, 0.0], [0.0, 1.0]]
    report = rf.evaluate([[1, 1]], rf.Table(axes, distance="cosine"))
    assert report.optimal_radius_lower[0] == pytest.approx(0.25)
    assert report.covering_radius[0] == pytest.approx(1 - math.sqrt(0.5))
    report = rf.evaluate([[1, 1]], rf.Table(axes, distance=COSINE))
    assert np.isnan([report.optimal_radius_lower, report.efficiency_lower]).all()
    report = rf.evaluate([[0, 5]], rf.Table([[0, 0], [0, 10]], distance="great-circle"))
    assert 1 - 1e-9 < report.efficiency_lower[0] <= 1


@pytest.mark.parametrize("method", [rf.Covering(), rf.CoffeeHouse()])
@pytest.mark.parametrize("width", [2, 160])
def test_rows_at_no_distance_come_last(method, width):
    rows = RNG.random((10, width))
    table = rf.Table(np.vstack([rows, rows * 2, rows * 1e-200, rows]), distance="cosine")
    found = picks(table, 40, method=method)
    assert sorted(found) == list(range(40))
    assert len({row % 10 for row in found[:10]}) == 10


def test_mahalanobis_ignores_units_and_exact_relations():
    plain = picks(rf.Table(NARROW, distance="mahalanobis"), 20)
    mixed = NARROW @ RNG.normal(size=(5, 300)) * 10.0 ** RNG.integers(-9, 9, 300)
    assert picks(rf.Table(mixed, distance="mahalanobis"), 20) == plain


def test_mahalanobis_with_few_rows_keeps_the_leading_components(caplog):
    rows = NARROW[:40, [0, 4]] @ RNG.normal(size=(2, 100)) + 1e-3 * RNG.normal(size=(40, 100))
    table = rf.Table(rows, distance="mahalanobis")
    assert "first 2 principal components" in caplog.text
    latent = rf.Table(NARROW[:40, [0, 4]], distance="mahalanobis")
    radii = [
        rf.evaluate(x[:5], t).covering_radius.values
        for x, t in [(rows, table), (NARROW[:, [0, 4]], latent)]
    ]
    assert radii[0] == pytest.approx(radii[1], rel=0.01)


@pytest.mark.parametrize(
    "names", [("Longitude", "Lat"), ("lng", "north"), ("x", "y"), ("a", "siteLat")]
)
def test_names_tell_longitude_from_latitude(names):
    frame = pd.DataFrame(PLACES[:, ::-1], columns=names)
    plain = picks(rf.Table(PLACES, distance="great-circle"), 8)
    assert picks(rf.Table(frame, distance="great-circle"), 8) == plain


def test_great_circles_cross_the_date_line_and_reach_the_antipode():
    frame = pd.DataFrame({"depth": [5, 7], "lon": [179.5, 0.5 + 1e-7], "lat": 0.0})
    report = rf.evaluate([[-179.5, 0], [0, 0]], rf.Table(frame, distance="great-circle"))
    degrees = report.covering_radius.values / (6371.0088 * math.pi / 180)
    assert degrees == pytest.approx([180 - 1e-7, 1], rel=1e-12)


def test_every_way_to_give_bits(tmp_path):
    class BitVector:  # as RDKit's
        def __init__(self, bits):
            self.ToBitString = lambda: "".join(map(str, bits.astype(int)))

    sparse.save_npz(tmp_path / "bits.npz", sparse.coo_array(BITS))
    pd.DataFrame(BITS).add_prefix("b").to_csv(tmp_path / "bits.csv", index=False)
    forms = [BITS * 1.0, pd.DataFrame(BITS), list(map(BitVector, BITS)), *tmp_path.iterdir()]
    tables = [rf.Table(form, distance="tanimoto") for form in forms]
    tables.append(rf.Table(np.packbits(BITS, axis=1), distance="tanimoto", packed=True))
    plain = oracle.covering(BITS, BITS, 10, 10, 1, cdist=jaccard)
    for table in tables:
        assert picks(table, 10) == plain
        assert len(pickle.dumps(table._cells)) < 40 * len(BITS)
    assert np.array_equal(tables[-1].rows(plain), BITS[plain])


def test_rdkits_count_vectors():
    class CountVector:
        def __init__(self, counts):
            self.GetLength = counts.__len__
            self.GetNonzeroElements = lambda: {j: c for j, c in enumerate(counts) if c}

    table = rf.Table(pd.Series(map(CountVector, COUNTS)), distance="tanimoto")
    assert np.array_equal(table.rows(range(240)), COUNTS)


def test_wide_rows_that_differ_late_are_not_copies():
    rows = np.tile(RNG.random((2, 300)), (3, 1))
    rows[2, 299] += 0.1
    rows[3, 100] += 1e-14
    assert rf.Table(rows).copies.tolist() == [3, 4, 5]


def test_sparse_rows_are_as_dense_ones():
    rows = np.vstack([SCANT[:60], SCANT[:5]])
    dense, held = rf.Table(rows), rf.Table(sparse.csc_array(rows))
    for method in rf.Covering(), rf.CoffeeHouse():
        assert picks(held, 65, method=method) == picks(dense, 65, method=method)
    assert picks(held, 3, initial=sparse.csr_array(rows[[7, 2]])) == picks(
        dense, 3, initial=rows[[7, 2]]
    )
    rows[3, 3] = np.nan
    assert 3 not in picks(rf.Table(sparse.csr_array(rows), skip_missing=True), 64)


def test_the_widest_table():
    rows = clusters(24, 16_384)
    table = rf.Table(rows, scale=False)
    ds = rf.design(table, 8)
    assert ds["index"].values.tolist() == oracle.covering(rows, rows, 8, 10, table.diameter)
    radius = cdist(ds.points, rows).min(axis=0).max()
    assert rf.evaluate(ds, table, sizes=8).covering_radius[0] == pytest.approx(radius)


ZERO = np.array([[1.0, 2], [0, 0], [3, 1]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ZERO, {"distance": "cosin"}, "did you mean 'cosine'"),
        (ZERO, {"distance": 2}, "must be a name"),
        (ZERO, {"distance": "cosine"}, "All values are 0 in row 1 "),
        (sparse.csr_array(ZERO), {"distance": "cosine"}, "All values are 0 in row 1 "),
        (-ZERO, {"distance": "tanimoto"}, "not negative"),
        ({"a": [1, 2, 3], "b": list("uuv")}, {"distance": "cosine"}, "'b' has text"),
        (ZERO * 40, {"distance": "great-circle"}, "latitude is 120 in row 2"),
        (NARROW, {"distance": "great-circle"}, "needs a latitude and a longitude"),
        (ZERO, {"distance": COSINE}, "gave nan between"),
        (ZERO, {"distance": lambda a, b: -cdist(a, b)}, "not negative"),
        (ZERO, {"distance": lambda a, b: np.abs(a - b).sum()}, r"shape \(3, 3\)"),
        (ZERO, {"distance": lambda a, b: np.exp(-cdist(a, b))}, "if it is a similarity"),
        (ZERO, {"distance": "mahalanobis", "weights": [1, 2]}, "weights apply to"),
        (ZERO, {"weights": [1]}, "2 columns count"),
        (ZERO, {"weights": {"x2": -1}}, "weight of 'x2' is -1"),
        (ZERO, {"weights": {"x3": 1}}, "no column 'x3'"),
        (ZERO, {"weights": [0, 0]}, "Every weight is 0"),
        (ZERO, {"packed": True}, "uint8"),
        (sparse.csr_array(ZERO * np.nan), {}, "missing or infinite values in rows 0, 1, 2"),
        (sparse.coo_array((2, 2**40)), {}, "the limit is 262,144"),
        (np.eye(2, 16_385) + np.arange(2)[:, None] * 2, {}, "limit is 16,384"),
    ],
)
def test_bad_distances(data, options, message):
    with pytest.raises((rf.InputError, rf.InputTypeError), match=message):
        rf.Table(data, **options)


def test_bad_points_and_methods():
    def patchy(a, b):  # the rows that a table tries it on do not show the fault
        return np.where((a[:, :1] == 7) & (b[:, 0] == 8), np.nan, cdist(a, b))

    with pytest.raises(rf.InputError, match=r"nan between the rows \[7.0\] and \[8.0\]"):
        rf.design(rf.Table(np.arange(200.0), distance=patchy), 200)
    table = rf.Table(NARROW, distance="cosine")
    with pytest.raises(rf.InputError, match="zero vector"):
        rf.design(table, 2, initial=np.zeros((1, 5)))
    with pytest.raises(rf.InputError, match="must be all 0 and 1"):
        rf.evaluate(BITS[:2] * 2, rf.Table(BITS, distance="tanimoto"))
    for method in rf.Sobol(), rf.VertexDirection():
        with pytest.raises(rf.InputError, match="use the covering, quantile or coffee-house"):
            rf.design(table, 2, method=method)


@pytest.mark.parametrize("counted", [False, True])
def test_only_the_bits_in_use_count_in_an_unfolded_fingerprint(counted):
    places = np.sort(np.random.default_rng(0).choice(2**32, BITS.shape[1], replace=False))

    class Unfolded:  # as RDKit's
        def __init__(self, on):
            if counted:
                self.GetLength = lambda: 2**64 - 1
                self.GetNonzeroElements = lambda: dict.fromkeys(on.tolist(), 1)
            else:
                self.GetNumBits, self.GetOnBits = lambda: 2**32 - 1, on.astype(np.int32).tolist

    vectors = [Unfolded(places[row > 0]) for row in BITS]
    table, folded = (rf.Table(rows, distance="tanimoto") for rows in (vectors, BITS))
    assert picks(table, 8) == picks(folded, 8)
    assert picks(table, 4, initial=vectors[5:7]) == picks(folded, 4, initial=BITS[5:7])
    with pytest.raises(ValueError, match="bits that no row of the table has"):
        rf.design(table, 2, initial=[Unfolded(np.array([1]))])
