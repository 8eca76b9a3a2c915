import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

import rayfill as rf
from tests.cases import picks


def skewed(seed, rows=400):
    rng = np.random.default_rng(seed)
    points = rng.lognormal(0, 1.5, (rows, 3))
    points[:, 2] = points[:, 2].round()  # ties
    return points


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", [rf.Covering(), rf.CoffeeHouse(), rf.Sobol()], ids=str)
def test_ranks_are_as_a_table_of_ranks(method, seed):
    points, soil = skewed(seed), np.random.default_rng(seed).choice(["clay", "sand"], 400)
    own, plain = (
        rf.Table(pd.DataFrame(rows).assign(soil=soil), scale=scale, weights=[1, 2, 1, 1])
        for rows, scale in [(points, "rank"), (rankdata(points, axis=0), True)]
    )
    designs = [rf.design(table, 12, method=method) for table in (own, plain)]
    assert picks(designs[0]) == picks(designs[1])
    assert np.array_equal(designs[0]["points"][:, :3], points[picks(designs[0])])
    radii = [rf.evaluate(d, t).covering_radius for d, t in zip(designs, (own, plain), strict=True)]
    np.testing.assert_allclose(*radii, rtol=1e-12)


def test_values_that_are_no_rows_keep_their_order():
    table = rf.Table([[1.0], [2.0], [10.0]], scale="rank")
    values = np.array([[-8.0], [1], [6], [10], [19]])
    assert table.embed(values).ravel().tolist() == [-1, 0, 0.75, 1, 2]
    np.testing.assert_allclose(table.unembed(table.embed(values)), values)


def test_rounding_does_not_break_a_tie():
    table = rf.Table([[0.1 + 0.2], [0.3], [0.3], [0], [5]], scale="rank")
    assert table.embed(np.array([[0.1 + 0.2], [0.3]])).ravel().tolist() == [0.5, 0.5]


def test_a_store_tells_ranks_from_ranges(tmp_path):
    rf.design(rf.Table(skewed(0), scale="rank"), 3, store=tmp_path / "a.zarr")
    with pytest.raises(ValueError, match="scale was 'rank'"):
        rf.design(rf.Table(skewed(0)), 3, store=tmp_path / "a.zarr")


def test_ranks_need_euclidean_distance():
    with pytest.raises(ValueError, match="only to dense rows under Euclidean"):
        rf.Table(skewed(0), scale="rank", distance="cosine")


@pytest.mark.parametrize("rows", [100, 20_000])
def test_a_stretched_column_gets_a_note_and_an_ordinary_one_none(rows, caplog):
    rng = np.random.default_rng(0)
    ordinary = pd.DataFrame(
        {
            "normal": rng.normal(size=rows),
            "even": rng.random(rows),
            "count": rng.poisson(3, rows),
            "rare": (np.arange(rows) < 2) * 1,
        }
    )
    wild = ordinary.assign(income=np.append(rng.lognormal(0, 1, rows - 1), 1e3))
    rf.Table(ordinary), rf.Table(wild, scale="rank"), rf.Table(wild, scale=False)
    assert not caplog.text
    rf.Table(wild)
    assert "stretch the range of 'income', so" in caplog.text
