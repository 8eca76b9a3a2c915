import numpy as np
import pytest

import rayfill as rf
from rayfill.errors import InputError

SMALL = {"n": 8, "candidates": 64, "quadrature": 128, "test_points": 128, "B": 0.3}


@pytest.fixture(scope="module")
def results():
    return rf.sweep(SMALL | {"dim": [2, 3], "seed": [0, 1], "first": [2, 5, 9]}, store=None)


@pytest.mark.parametrize("sizes", [None, [2], range(3, 6), 8])
@pytest.mark.parametrize("measure", ["covering_radius", "covering_quantile"])
def test_the_least_product_over_the_sizes_wins(results, sizes, measure):
    plane = results.sel(dim=2)
    rows = slice(None) if sizes is None else np.atleast_1d(sizes) - 1
    products = plane[measure].values[..., rows].prod(axis=-1)
    winner = rf.best(plane, sizes, measure=measure)
    assert winner[measure].values[rows].prod() == pytest.approx(products.min(), rel=1e-12)
    run = plane.sel(seed=winner["seed"], first=winner["first"])
    np.testing.assert_array_equal(rf.to_frame(winner), run["points"][:, :2])


def test_the_largest_packing_radius_wins(results):
    winner = rf.best(results.sel(dim=3), 8, measure="packing_radius")
    assert winner["packing_radius"][-1] == results["packing_radius"].sel(dim=3, n=8).max()


def test_other_dimensions_are_kept(results):
    assert rf.best(results)["done"].dims == ("dim",)
    kept = rf.best(results, 8, over="first")["covering_radius"].sel(n=8)
    np.testing.assert_array_equal(kept, results["covering_radius"].sel(n=8).min("first"))


def test_unfinished_and_shorter_runs_do_not_win(results):
    plane = results.sel(dim=2).copy(deep=True)
    winner = rf.best(plane)
    plane["done"].loc[{"seed": winner["seed"], "first": winner["first"]}] = False
    assert not rf.best(plane)["points"].equals(winner["points"])
    lengths = rf.sweep(SMALL | {"dim": 2, "n": [3, 8]}, store=None)
    assert rf.best(lengths, range(2, 6))["n_max"] == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [9]}, "n runs from 1 to 8"),
        ({"sizes": []}, "empty"),
        ({"measure": "radius"}, "measure='radius'"),
        ({"over": "q"}, "along dim, seed, first"),
        ({"sizes": 1, "measure": "packing_radius"}, "No finished run"),
    ],
)
def test_bad_arguments(results, arguments, message):
    with pytest.raises(InputError, match=message):
        rf.best(results, **arguments)


def test_runs_chosen_with_where_are_runs_but_averages_are_not(results):
    plane = results.sel(dim=2)
    winner = rf.best(plane.where(plane["first"] > 2), plane["n"][2:])
    expected = rf.best(plane.sel(first=[5, 9]), range(3, 9))
    for name in "points", "index", "given":
        np.testing.assert_array_equal(winner[name], expected[name], strict=True)
    with pytest.raises(InputError, match="averaged"):
        rf.best(plane.median("seed"))
    with pytest.raises(InputError, match="averaged"):
        rf.to_frame(plane.mean(["seed", "first"]))
