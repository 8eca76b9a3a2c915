"""The flags and study keys that say how a table is measured, and which rows may be picked."""

import numpy as np
import pandas as pd
import pytest

import rayfill as rf
from rayfill.cli import main

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"lon": RNG.uniform(1, 90, 60), "lat": RNG.uniform(1, 80, 60)}).round(3)
FRAME = FRAME.assign(site=RNG.choice(["a", "b"], 60), open=RNG.choice(["Yes", "no"], 60))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("rows.csv", index=False)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        err = capsys.readouterr().err
        assert stop.value.code == status, err
        return " ".join(err.split())

    return run


def test_flags_and_keys_are_the_tables_arguments(run):
    options = {
        "distance": "cosine",
        "weights": {"lat": 4},
        "eligible": "open",
        "groups": {"site": {"a": 3, "b": 1}},
    }
    plain = rf.design(rf.Table(FRAME, **options), 8)["index"].values
    assert (FRAME.site[plain] == "a").sum() == 6
    flags = "--distance cosine --weights lat=4 --eligible open --groups site --shares a=3,b=1"
    run(f"select rows.csv -n 8 {flags} -o a.zarr -o a.csv")
    assert rf.load("a.zarr")["index"].values.tolist() == plain.tolist()
    assert "(proved)" in run(f"evaluate a.csv --table rows.csv {flags}")
    assert "chosen with distance 'cosine'" in run(
        "evaluate a.zarr --table rows.csv --columns lon,lat"
    )
    study = rf.sweep({"table": "rows.csv", "n": 8, "q": [2, 10], **options}, store="s.zarr")
    assert study["index"].sel(q=10).values.tolist() == plain.tolist()


def test_packed_bits_come_out_unpacked(run):
    bits = RNG.random((30, 16)) < 0.4
    np.save("bits.npy", np.packbits(bits, axis=1))
    run("select bits.npy -n 4 --distance tanimoto --packed -o a.npy")
    plain = rf.design(rf.Table(bits, distance="tanimoto"), 4)
    assert np.array_equal(np.load("a.npy"), plain.points)


@pytest.mark.parametrize("distance", ["great-circle", "mahalanobis"])
def test_a_plot_has_the_rows_but_no_false_circles(distance):
    table = rf.Table(FRAME, ["lon", "lat"], distance=distance)
    (ax,) = rf.plot.design(rf.evaluate(rf.design(table, 4), table), domain=table).axes
    assert [len(drawn.get_offsets()) for drawn in ax.collections] == [60, 4, 0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights lat=x", "numbers between commas"),
        ("--weights lat=1,2", "each name once"),
        ("--shares b=1", "--shares goes with --groups"),
        ("--distance manhattan", "There is no distance 'manhattan'"),
        ("--distance great-circle --method relaxed", "needs Euclidean coordinates"),
    ],
)
def test_bad_flags(run, flags, message):
    assert message in run(f"select rows.csv -n 2 {flags}", status=2)
