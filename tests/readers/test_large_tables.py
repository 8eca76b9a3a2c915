"""A table that stays in its file gives all that it would in memory."""

import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr

import rayfill as rf
from rayfill.cli import main
from rayfill.geometry.streamed import Streamed
from rayfill.readers import large_tables, row_files

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(9, 26))[RNG.integers(9, size=600)] + RNG.normal(size=(600, 26)) / 3 + 5
ROWS = ROWS.astype(np.float32)
ROWS[:, 3], ROWS[:, 4] = 2, ROWS[:, 4].round()
ROWS[[40, 41, 599]] = ROWS[7]


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(large_tables, "LARGE", 1000)
    monkeypatch.setattr(row_files, "_BLOCK_BYTES", 7000)


def npy(rows=ROWS, name="rows.npy"):
    with fsspec.open(name, "wb") as file:
        np.save(file, rows)
    return name


def in_zarr(rows=ROWS, name="rows.zarr"):
    zarr.create_array(name, data=rows, chunks=(50, 13), overwrite=True)
    return name


def parquet(rows=ROWS, name="rows", **others):
    table = pa.table({"v": list(rows), **others})
    for part, start in (2, 0), (10, 250):  # in this order by their numbers, not as text
        with fsspec.open(f"{name}/part-{part}.parquet", "wb") as file:
            pq.write_table(table.slice(start, 350 if start else 250), file, row_group_size=160)
    return name


SOURCES = {
    "npy": npy,
    "float64": lambda: npy(ROWS.astype(">f8")),
    "url": lambda: npy(name="memory://large/rows.npy"),
    "zarr": in_zarr,
    "parquet": parquet,
    "pattern": lambda: parquet(name="memory://large/rows") + "/*.parquet",
    "list": lambda: [f"{parquet()}/part-{part}.parquet" for part in (2, 10)],
    "array": lambda: ROWS,
}


def in_memory(**options):
    return rf.Table(ROWS.astype(np.float64), **options)


def assert_alike(table, plain, **options):
    assert isinstance(table._cells, Streamed)
    assert table.size == plain.size == 597
    design, expected = (rf.design(one, 14, **options) for one in (table, plain))
    np.testing.assert_array_equal(design["index"], expected["index"])
    np.testing.assert_array_equal(design["points"], expected["points"])
    return design


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_file_gives_the_design_of_its_rows(kind):
    table = rf.Table(SOURCES[kind]())
    design = assert_alike(table, in_memory(), candidates=200, engine=rf.Local(3))
    index = [599, 0, 300, 0]
    rows = table.rows(index)
    np.testing.assert_array_equal(np.stack(rows["v"]) if "v" in rows else rows, ROWS[index])
    assert rows.index.tolist() == index
    assert (len(pickle.dumps(table.member_set(597, None))) < 9000) == (kind != "array")
    report, expected = rf.evaluate(design, table), rf.evaluate(design.points.values, in_memory())
    for name in "covering_radius_upper", "covering_quantile", "hole", "optimal_radius_lower":
        np.testing.assert_array_equal(report[name], expected[name])


@pytest.mark.parametrize(
    ("own", "options"),
    [
        ({"scale": False}, {"initial": ROWS[[7, 7, 90]] + [[0], [0], [1e-3]]}),
        ({"distance": "cosine", "weights": np.arange(26)}, {"seed": 3, "candidates": 100}),
        ({"eligible": np.arange(600) % 3 > 0}, {"candidates": 50}),
        ({"groups": np.arange(600) % 4}, {"candidates": 80}),
        ({}, {"method": rf.CoffeeHouse()}),
        ({}, {"method": rf.Quantile(0.9), "quadrature": 300}),
        ({}, {"method": rf.Sobol()}),
    ],
    ids=range(7),
)
def test_settings_mean_the_same(own, options):
    assert_alike(rf.Table(npy(), **own), in_memory(**own), **options)


def test_a_store_of_the_rows_in_memory_resumes_from_their_file(tmp_path):
    rf.design(in_memory(), 5, candidates=200, store=tmp_path / "s.zarr")
    resumed = rf.design(rf.Table(npy()), 9, store=tmp_path / "s.zarr")
    xr.testing.assert_equal(resumed["index"], rf.design(in_memory(), 9, candidates=200)["index"])


@pytest.mark.parametrize("write", [npy, in_zarr, parquet])
def test_a_file_that_has_changed_is_noticed(write):
    table = rf.Table(write())
    write(np.vstack([ROWS[:500], ROWS[:499:-1]]))
    for use in partial(rf.design, table, 5, candidates=99), partial(table.rows, [510]):
        with pytest.raises(rf.InputError, match="has changed"):
            use()


def test_what_cannot_stay_in_its_file_is_loaded_as_before(caplog):
    gap = np.vstack([ROWS[:-1], np.full((1, 26), np.nan, np.float32)])
    with pytest.raises(rf.InputError, match="599"):
        rf.Table(npy(gap))
    assert rf.Table(in_zarr(gap), skip_missing=True).size == 597
    assert rf.Table(npy(), ["x1", "x2"]).d == 2
    assert rf.Table(npy(np.asfortranarray(ROWS), "memory://f.npy"), scale="rank").size == 597
    assert rf.Table(parquet(kind=["a", "b"] * 300)).d == 27
    assert "name it with --columns" in caplog.text


def test_select_writes_whole_rows_and_does_not_list_the_columns(capsys):
    files = parquet(id=[f"row {i}" for i in range(600)])
    with pytest.raises(SystemExit) as stop:
        main(["select", files, "-n", "4", "--columns", "v", "-o", "picks.csv"])
    assert stop.value.code == 0
    assert "Measuring in 26 columns, from v[0] to v[25]." in capsys.readouterr().err
    picks, index = pd.read_csv("picks.csv"), rf.design(in_memory(), 4)["index"].values
    assert picks["id"].tolist() == [f"row {i}" for i in index]
    np.testing.assert_array_equal(picks.iloc[:, :26].astype(np.float32), ROWS[index])


def test_bad_files_are_refused_by_name(tmp_path):
    (tmp_path / "short.npy").write_bytes((tmp_path / npy()).read_bytes()[:-9])
    (tmp_path / "junk.parquet").write_bytes(b"x" * 2000)
    zarr.open_group("group.zarr").create_array("rows", data=ROWS)
    pq.write_table(pa.table({"w": [1]}), f"{parquet()}/part-11.parquet")
    for name, said in {
        "short.npy": "cut short",
        "junk.parquet": "junk.parquet",
        "group.zarr": r"one array in it \(rows\)",
        "rows": "other columns",
        "memory://absent.npy": "absent.npy",
        "memory://rows.csv": "download it first",
    }.items():
        with pytest.raises(rf.InputError, match=said):
            rf.Table(name)


def test_actors_and_tasks_read_their_own_rows(local_ray):
    table = rf.Table(npy())
    design = rf.design(table, 14, candidates=200, engine=rf.Ray(shards=2))
    xr.testing.assert_equal(design["index"], rf.design(in_memory(), 14, candidates=200)["index"])
    assert table._cells._blocks.held is None


@pytest.mark.parametrize("call", ["design", "evaluate"])
def test_a_file_that_only_the_driver_can_read_is_sent(local_ray, caplog, call):
    table, engine = rf.Table(SOURCES["url"]()), rf.Ray(shards=1)  # in this process's memory
    if call == "design":
        found, expected = (
            rf.design(x, 5, candidates=99, engine=e)["index"]
            for x, e in ((table, engine), (in_memory(), rf.Local()))
        )
    else:
        found, expected = (
            rf.evaluate(ROWS[:5], x, engine=e)["covering_radius"]
            for x, e in ((table, engine), (in_memory(), rf.Local()))
        )
    np.testing.assert_array_equal(found, expected)
    assert "Not every node can read" in caplog.text


def test_a_web_server_without_ranges_serves_only_small_tables():
    npy(), npy(ROWS[:9], "few.npy")
    with ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            np.testing.assert_array_equal(rf.Table(f"{url}/few.npy").rows(range(9)), ROWS[:9])
            with pytest.raises(rf.InputError, match="no ranges"):
                rf.Table(f"{url}/rows.npy")
        finally:
            server.shutdown()
