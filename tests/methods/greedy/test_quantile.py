import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rayfill as rf
from rayfill.cli import main
from rayfill.methods.greedy.shard import QuadratureShard

SMALL = {"candidates": 128, "quadrature": 512}


def plain(distances, first, diameter, n, alpha):
    """`distances` are from candidates to points, and `first` from the initial points."""
    rungs = np.append(0, diameter * 2.0 ** (np.arange(-8192, 1) / 256))
    nearest, picks, renewal = first.min(axis=0, initial=diameter), [], len(first)
    for size in range(len(first), len(first) + n):
        if size == renewal:
            renewal, b, B = size + max(size // 8, 1), 0, diameter
            if size:
                low, high = np.quantile(
                    nearest, [alpha**40, alpha ** (1 / 3)], method="inverted_cdf"
                )
                b, B = rungs[rungs < low].max(initial=0), rungs[rungs >= high].min()
        left = np.clip(np.minimum(distances, nearest), b, B) ** 4
        gains = (np.clip(nearest, b, B) ** 4 - left).sum(axis=1)
        assert gains.max() > 0
        picks.append(int(np.argmax(gains >= gains.max() * (1 - 1e-10))))
        nearest = np.minimum(nearest, distances[picks[-1]])
    return picks


@pytest.mark.parametrize(
    ("d", "alpha", "given", "threads"),
    [(1, 0.8, 0, 1), (2, 0.5, 0, 3), (7, 0.9, 17, 2), (3, 0.99, 1, 1)],
)
def test_picks_are_those_of_a_plain_version(d, alpha, given, threads):
    candidates, points, initial = np.split(
        np.random.default_rng(d).random((1500, d)), [300, -given or 1500]
    )
    design = rf.design(
        rf.Cube(d),
        30,
        method=rf.Quantile(alpha),
        candidates=candidates,
        quadrature=points,
        initial=initial,
        engine=rf.Local(threads),
    )
    expected = plain(cdist(candidates, points), cdist(initial, points), d**0.5, 30, alpha)
    assert design["index"].values[given:].tolist() == expected


def test_any_distance():
    rows = np.random.default_rng(0).random((300, 4))
    table = rf.Table(rows, distance=lambda a, b: cdist(a, b, "cityblock"))
    distances = cdist(rows, rows, "cityblock")
    diameter = table.diameter
    design = rf.design(table, 20, method=rf.Quantile(0.8))
    assert design["index"].values.tolist() == plain(distances, distances[:0], diameter, 20, 0.8)


def test_it_orders_a_whole_table_and_a_whole_finite_space():
    rows = np.random.default_rng(0).integers(0, 5, (40, 2))
    design = rf.design(rf.Table(rows, groups=rows[:, 0] % 2), 40, method=rf.Quantile(0.5))
    assert sorted(design["index"].values) == list(range(40))
    space = rf.Space({"a": rf.Integer(1, 6), "b": ["x", "y", "z"]})
    assert len(np.unique(rf.design(space, 18, method=rf.Quantile(0.7)).points, axis=0)) == 18


def test_it_lowers_the_quantile_on_fresh_points():
    cube, tests = rf.Cube(10), np.random.default_rng(0).random((4000, 10))

    def quantile(method):
        design = rf.design(cube, 30, method=method, candidates=512)
        return np.quantile(cdist(tests, design.points).min(axis=1), 0.9)

    assert quantile(rf.Quantile(0.9)) < 0.98 * quantile(rf.Covering())


def test_a_store_resumes_between_updates_of_b_and_B(tmp_path):
    options = {"method": rf.Quantile(0.9), **SMALL}
    rf.design(rf.Cube(4), 25, store=tmp_path / "a.zarr", **options)
    resumed = rf.design(rf.Cube(4), 36, store=tmp_path / "a.zarr", **options)
    np.testing.assert_array_equal(resumed.points, rf.design(rf.Cube(4), 36, **options).points)
    with pytest.raises(rf.InputError, match=r"alpha was 0\.9"):
        rf.design(rf.Cube(4), 36, store=tmp_path / "a.zarr", method=rf.Quantile(), **SMALL)


def test_shards_that_are_rebuilt_before_any_question_give_the_same_picks(monkeypatch):
    expected = rf.design(rf.Cube(3), 20, method=rf.Quantile(0.8), **SMALL)
    score = QuadratureShard.score

    def forgetful(shard, *args):
        shard._scorer = None
        return score(shard, *args)

    monkeypatch.setattr(QuadratureShard, "score", forgetful)
    design = rf.design(rf.Cube(3), 20, method=rf.Quantile(0.8), **SMALL)
    np.testing.assert_array_equal(design.points, expected.points)


def test_ray_gives_the_same_picks(local_ray):
    options = {"method": rf.Quantile(0.9), **SMALL}
    on_ray = rf.design(rf.Cube(3), 20, engine=rf.Ray(shards=2), **options)
    here = rf.design(rf.Cube(3), 20, engine=rf.Local(1), **options)
    np.testing.assert_array_equal(on_ray.points, here.points)


def test_a_studys_alpha_is_still_that_of_its_reports():
    common = {"dim": 2, "n": 8, "test_points": 256, "certify": False, "alpha": 0.5, **SMALL}
    design = rf.design(rf.Cube(2), 8, method=rf.Quantile(0.7), **SMALL)
    report = rf.evaluate(design, rf.Cube(2), alpha=0.5, test_points=256, certify=False)
    listed = [{"name": "quantile", "alpha": 0.7}, "quantile", "covering"]
    results = rf.sweep({**common, "method": listed}, store=None)
    swept = rf.sweep({**common, "method": "quantile", "quantile_alpha": [0.7, 0.99]}, store=None)
    for run in results.sel({"method": "quantile alpha=0.7"}), swept.sel(quantile_alpha=0.7):
        np.testing.assert_array_equal(run.points, design.points)
        np.testing.assert_array_equal(run.covering_quantile, report.covering_quantile)
    np.testing.assert_array_equal(results.sel({"method": "quantile"}).points, swept.points[1])


def test_the_flag(capsys):
    with pytest.raises(SystemExit):
        main(
            [
                "design",
                "--dim",
                "3",
                "-n",
                "9",
                "--method",
                "quantile",
                "--alpha",
                "0.8",
                "--dry-run",
            ]
        )
    assert capsys.readouterr().err == f"{rf.plan(rf.Cube(3), 9, method=rf.Quantile(0.8))}\n"


@pytest.mark.parametrize("alpha", [0, 1, 90, float("nan")])
def test_alpha_is_a_share(alpha):
    with pytest.raises(rf.InputError, match="alpha"):
        rf.Quantile(alpha)
