import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist, pdist

import rayfill as rf
from rayfill.api import evaluate as module
from rayfill.api.results import design_dataset
from rayfill.errors import BAD_INPUT, InputError
from rayfill.quality.summary import summary
from tests import oracle
from tests.quality import exact

POINTS = np.random.default_rng(0).random((25, 3))
RATIOS = ["mesh_ratio", "beta_mesh_ratio", "efficiency_lower"]


def quick(points=POINTS, domain=None, **options):
    domain = rf.Cube(np.shape(points)[1]) if domain is None else domain
    return rf.evaluate(points, domain, **{"test_points": 2000} | options)


def disc(x):
    return (x**2).sum(axis=1) <= 1


def test_example_1():
    case = oracle.CASES["covering"]["example1"]
    report = rf.evaluate(oracle.point_sets(case)[0][case["index"]], rf.Cube(10))
    assert report.attrs["test_points"] == 263_168
    assert report.attrs["tolerance_met"]
    assert 0 < report.attrs["largest_gap"] <= 1e-3
    sampled = report.sampled_radius.sel(n=[50, 100, 200]).values
    assert sampled.round(4).tolist() == [1.3579, 1.2338, 1.1311]
    assert report.covering_radius[-1] <= 1.168369 <= report.covering_radius_upper[-1]
    for name in "covering_radius", "covering_radius_upper", "optimal_radius_lower":
        assert (report[name].diff("n") <= 0).all()


def test_variables_equal_their_definitions():
    tests = np.random.default_rng(1).random((3001, 3))
    report = quick(test_points=tests, alpha=0.9, q=4, beta=2.5, radii=5, tolerance=1e-9)
    radius, quantile = oracle.sampled_trajectory(POINTS, tests, 0.9)
    nearest = np.minimum.accumulate(cdist(POINTS, tests))
    truth = np.array([exact.by_voronoi(POINTS[:n]) for n in range(1, 26)])
    packing = np.array([np.nan] + [pdist(POINTS[:n]).min() / 2 for n in range(2, 26)])
    spacing = np.minimum(nearest, 2.5 * np.minimum(tests, 1 - tests).min(axis=1)).max(axis=1)
    room = np.minimum.accumulate(np.minimum(POINTS, 1 - POINTS).min(axis=1))
    expected = {
        "points": POINTS,
        "sampled_radius": radius,
        "covering_radius": truth,
        "covering_radius_upper": truth,
        "covering_quantile": quantile,
        "packing_radius": packing,
        "mesh_ratio": truth / packing,
        "quantization_error": (nearest**5).mean(axis=1) ** (1 / 5),
        "spacing": spacing,
        "beta_packing_radius": np.minimum(packing, 1.25 * room),
        "beta_mesh_ratio": spacing / np.minimum(packing, 1.25 * room),
        "radius": np.linspace(0, radius[0], 5),
        "cdf": (nearest[:, :, None] <= report.radius.values).mean(axis=1),
        "optimal_radius_upper": math.sqrt(3) / np.repeat([2, 4], [7, 18]),
        "efficiency_lower": report.optimal_radius_lower / truth,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(report[name], values, rtol=2e-9, err_msg=name)
    np.testing.assert_array_equal(rf.to_frame(report), POINTS)


def test_infinite_beta_gives_the_classic_measures():
    report = quick(beta=math.inf, certify=False)
    np.testing.assert_array_equal(report.spacing, report.covering_radius)
    np.testing.assert_array_equal(report.beta_mesh_ratio, report.mesh_ratio)
    assert report.covering_radius_upper.isnull().all()
    assert "no proof was asked for" in summary(report)


def test_no_known_design_beats_the_optimal_radius():
    best = [2**0.5 / 2, 5**0.5 / 4, 65**0.5 / 16, 2**0.5 / 4, 0.32616, 0.29873, 1 / (1 + 7**0.5)]
    best += [0.2603, 0.2307, 0.21823, 0.2125, 0.2023]
    report = quick(oracle.sobol(13, 2)[1:])
    assert (report.optimal_radius_lower <= best).all()
    assert (report.optimal_radius_upper >= best).all()
    assert (report.optimal_radius_lower >= oracle.volume_bound(report.n, 2) * (1 - 1e-9)).all()
    assert report.efficiency_lower[0] == pytest.approx(1)


def test_the_packing_bound_wins_in_large_dimension():
    report = quick(oracle.sobol(30, 10))
    assert report.optimal_radius_lower[-1] > 1.25 * oracle.volume_bound(30, 10)


@pytest.mark.parametrize("seed", range(5))
def test_the_optimal_radius_of_a_table_is_below_every_subsets(seed):
    rows = np.random.default_rng(seed).random((9, 2))
    report, distances = quick(rows, rf.Table(rows, scale=False)), cdist(rows, rows)
    for n in range(1, 10):
        subsets = itertools.combinations(range(9), n)
        best = min(distances[list(subset)].min(axis=0).max() for subset in subsets)
        assert best / 2.01 <= report.optimal_radius_lower.sel(n=n) <= best


def test_sizes_select_rows():
    whole, part = quick(tolerance=1e-10), quick(sizes=[20, 3, 3], tolerance=1e-10)
    assert "points" not in part
    names = ["sampled_radius", "covering_radius", "covering_quantile", "packing_radius"]
    xr.testing.assert_allclose(part[names], whole[names].sel(n=[3, 20]), rtol=1e-9)
    assert quick(sizes=np.int64(7)).n.values.tolist() == [7]


@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e30, 0), (1e290, 0), (1, 1e6)])
def test_no_scale_breaks_it(scale, shift):
    options = {"q": 300, "beta": 4, "tolerance": 1e-7}
    plain = quick(**options).drop_vars(["hole", "points"])
    moved = quick(POINTS * scale + shift, rf.Box([shift] * 3, [shift + scale] * 3), **options)
    assert moved.attrs["tolerance_met"]
    for name in plain:
        expected = plain[name] * (1 if name in RATIOS else scale)
        np.testing.assert_allclose(moved[name], expected, rtol=1e-6, err_msg=name)


def test_duplicates_and_single_points():
    report = quick([[0.5, 0.5]] * 2)
    np.testing.assert_array_equal(report.packing_radius, [np.nan, 0])
    np.testing.assert_array_equal(report.mesh_ratio, [np.nan, np.inf])
    assert summary(quick([[0.5]])).startswith("1 point\nCovering radius: between 0.5 and 0.5000001")


def test_the_summary_tells_of_a_spent_budget():
    report = quick(oracle.sobol(100, 20), budget=1e5)
    lower, upper = float(report.covering_radius[-1]), float(report.covering_radius_upper[-1])
    assert not report.attrs["tolerance_met"]
    assert report.sampled_radius[-1] < lower < upper
    assert f"{100 * (upper / lower - 1):.3g}% apart" in summary(report)
    assert "budget ran out" in summary(report)


def test_the_summary_tells_of_a_tolerance_below_rounding():
    report = quick([[1e9], [1e9 + 0.7], [1e9 + 0.9]], rf.Ball([1e9 + 0.5], 0.5), tolerance=1e-12)
    assert "rounding at coordinates of this size" in summary(report)


def test_a_region_has_a_searched_radius_and_no_proof():
    points = (POINTS - 0.5)[:8]
    report = quick(points, rf.Region(disc, [-1] * 3, [1] * 3))
    assert report.covering_radius_upper.isnull().all()
    assert report.efficiency_lower.isnull().all()
    assert report.covering_radius[-1] > report.sampled_radius[-1]
    assert report.covering_radius[-1] == pytest.approx(exact.in_shell(points, 0, 1), rel=2e-3)
    assert "allows no proof" in summary(report)


def test_nonlinear_constraints_keep_holes_inside():
    space = rf.Space({"a": (0, 1), "b": (0, 1)}, constraints=["a * b <= 0.1"])
    report = quick([[0.1, 0.1], [0.9, 0.05], [0.05, 0.9]], space)
    assert (report.hole.prod("factor") <= 0.1 + 1e-8).all()
    assert (report.covering_radius <= report.covering_radius_upper).all()
    assert "not linear" in summary(report)


def test_holes_of_a_space_are_in_the_users_units():
    space = rf.Space({"T": (300, 400), "k": rf.Log(1e-2, 1e2), "s": ["oil", "water"]})
    report = quick(pd.DataFrame({"s": ["oil"], "T": [310], "k": [10.0]}), space)
    np.testing.assert_allclose(report.hole, [[400, 1e-2, 1]])
    assert report.covering_radius[0] == pytest.approx(math.hypot(0.9, 0.75, 1))
    assert report.optimal_radius_upper.isnull().all()
    assert "test_radius_upper" not in report.attrs


def test_finite_domains_are_exact_whatever_the_test_points():
    rows = np.random.default_rng(3).random((5000, 3))
    report = quick(POINTS + 0.3, rf.Table(rows, scale=False), test_points=10)
    truth = oracle.sampled_trajectory(POINTS + 0.3, rows)[0]
    np.testing.assert_allclose(report.covering_radius, truth, rtol=1e-14)
    np.testing.assert_allclose(report.covering_radius_upper, truth, rtol=1e-14)


def test_a_fully_covered_domain():
    report = quick([[1], [3], [2]], rf.Space({"a": rf.Integer(1, 3)}))
    assert report.covering_radius_upper[-1] == report.quantization_error[-1] == 0
    assert report.efficiency_lower[-1] == 1
    assert report.attrs["tolerance_met"]
    assert "between 0 and 0" in summary(report)


def test_the_test_sets_own_bound_holds():
    report = quick(POINTS[:, :2] * [1, 5], rf.Box([0, 0], [1, 5]), test_points=2**16)
    excess = report.covering_radius - report.sampled_radius
    assert 0 < excess.max() < report.attrs["test_radius_upper"] == pytest.approx(26**0.5 / 128)


def test_given_points_may_lie_outside():
    points, cube = np.array([[1.5, 0.5], [0.2, 0.5], [0.5, 2.0]]), rf.Cube(2)

    def design(rows):
        return design_dataset(rows, np.full(len(rows), -1), 1, cube.factors, {})

    report = quick(design(points[:2]), cube)
    assert report.covering_radius[0] == pytest.approx(math.hypot(1.5, 0.5))
    assert report.optimal_radius_lower[1] <= math.sqrt(5) / 4
    with pytest.raises(InputError, match=r"outside the domain in row 2 "):
        quick(design(points), cube)
    with pytest.raises(InputError, match="too far from the domain to measure in row 0 "):
        quick(design(points[:2] * [[1e200], [1]]), cube)


class Backwards(rf.Local):
    def map(self, task, items, **options):
        return super().map(task, list(items)[::-1], **options)


def hard_report(engine):
    options = {"test_points": 70_000, "budget": 1e4, "beta": 3, "radii": 9, "sizes": [1, 9, 30]}
    report = quick(np.random.default_rng(0).random((30, 12)), engine=engine, **options)
    assert not report.attrs["tolerance_met"]  # so that the search has run
    return report


def test_threads_and_task_order_change_no_bit():
    for engine in rf.Local(3), Backwards(1):
        xr.testing.assert_identical(hard_report(engine), hard_report(rf.Local(1)))


def test_ray_changes_no_bit(local_ray):
    xr.testing.assert_identical(hard_report(rf.Ray()), hard_report(rf.Local(1)))


@pytest.mark.parametrize(("certify", "total"), [(False, 3), (True, 28)])
def test_progress_counts_tasks(certify, total):
    calls = []
    quick(test_points=40_000, certify=certify, progress=calls.append)
    assert calls == list(range(1, total + 1))


def test_stores(tmp_path, monkeypatch):
    store, options = tmp_path / "report.zarr", {"beta": math.inf, "radii": [0.1, 0.2]}

    def interrupt(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick(store=store, progress=interrupt, **options)
    report = quick(store=store, **options)
    xr.testing.assert_identical(rf.load(store), report)
    json.loads((store / "zarr.json").read_text(), parse_constant=pytest.fail)
    monkeypatch.setattr(module, "measure", None)  # no work from here on
    xr.testing.assert_identical(quick(store=store, **options), report)
    with pytest.raises(InputError, match=r"alpha was 0\.99 and is now 0\.5"):
        quick(store=store, alpha=0.5, **options)
    with pytest.raises(InputError, match=r"points\.sha256"):
        quick(POINTS[::-1], store=store, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": [[0.5] * 3, [2, 0, 0], [0, -1, 0]]}, r"points lies outside .* rows 1, 2 "),
        ({"points": [[0.5] * 3, [0.5] * 2]}, "wrong shape in row 1 "),
        ({"points": np.zeros((4, 2))}, r"shape \(4, 2\), but the domain has dimension 3"),
        ({"points": [[0.5] * 3, [0, np.nan, 0]]}, "NaN or infinite values in row 1 "),
        ({"points": np.zeros((0, 3))}, "points is empty"),
        ({"points": np.zeros((200_001, 3))}, "limit is 200,000"),
        ({"test_points": [[0, 0, 0], [0, 0, 7]]}, r"test_points lies outside .* row 1 "),
        ({"test_points": 0}, "test_points=0"),
        ({"alpha": 99}, "alpha=99"),
        ({"alpha": 0}, "alpha=0"),
        ({"tolerance": 0}, "tolerance=0"),
        ({"budget": -1}, "budget=-1"),
        ({"certify": "no"}, "certify='no'"),
        ({"sizes": [26]}, "only 25 points"),
        ({"sizes": range(10**12)}, "sizes=0"),
        ({"sizes": [2.5]}, "sizes=2.5"),
        ({"sizes": []}, "sizes is empty"),
        ({"seed": -1}, "seed=-1"),
        ({"q": -2}, "q=-2"),
        ({"beta": 0}, "beta=0"),
        ({"beta": 2, "domain": rf.Table(POINTS)}, "boundary is not known"),
        ({"radii": [-1, 1]}, "cannot be negative"),
        ({"radii": 10**9}, "fewer radii"),
        ({"engine": "ray"}, "engine='ray'"),
        ({"progress": 3}, "progress=3"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message, tmp_path):
    arguments = {"points": POINTS, "domain": rf.Cube(3), "store": tmp_path / "report.zarr"}
    with pytest.raises(BAD_INPUT, match=message):
        rf.evaluate(**arguments | options)
    assert not list(tmp_path.iterdir())
