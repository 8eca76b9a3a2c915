"""Choosing 500 rows of a large, clustered table of float32.

From the repository's root:
python -m studies.benchmarks.large_tables [speed growth estimates nodes kmeans]

The files take up to 4 GB under TMPDIR. `kmeans` needs faiss-cpu.
"""

import logging
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import rayfill as rf
from rayfill.arrays import Ints
from studies.benchmarks.cluster import simulated
from studies.benchmarks.measure import apart, run_parts, seconds, show

PICKS = 500
logging.getLogger("rayfill").setLevel(logging.ERROR)


@contextmanager
def table_file(rows: int, d: int = 128, centres: int = 300, noise: float = 0.5) -> Iterator[Path]:
    rng = np.random.default_rng(0)
    means = rng.standard_normal((centres, d), np.float32)
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "rows.npy")).open("wb") as file:
            header = {"descr": "<f4", "fortran_order": False, "shape": (rows, d)}
            np.lib.format.write_array_header_1_0(file, header)
            for start in range(0, rows, 10_000):
                own = means[rng.integers(centres, size=min(10_000, rows - start))]
                (own + noise * rng.standard_normal(own.shape, np.float32)).tofile(file)
        yield path


def _compile(engine: rf.Engine) -> None:
    with table_file(33_000) as path:
        rf.design(rf.Table(path, scale=False), 50, candidates=512, engine=engine)


def _select(
    path: Path, candidates: int | None, n: int = PICKS
) -> tuple[float, float, rf.Plan, Ints]:
    """The seconds to make the table and then the design, its plan, and its rows."""
    _compile(rf.Local())
    start = time.perf_counter()
    table, read = rf.Table(path, scale=False), time.perf_counter()
    rows = rf.design(table, n, candidates=candidates, progress=False)["index"].values
    took = time.perf_counter() - read
    return read - start, took, rf.plan(table, n, candidates=candidates), rows


def _product(path: Path, candidates: int) -> float:
    """The seconds of a float32 matrix product over all the pairs, into one small array."""
    rows = np.load(path)
    others, out = rows[:candidates].T.copy(), np.empty((2048, candidates), np.float32)
    start = time.perf_counter()
    for first in range(0, len(rows), len(out)):
        np.matmul(part := rows[first : first + len(out)], others, out=out[: len(part)])
    return time.perf_counter() - start


def speed() -> None:
    for rows, candidates in (100_000, 8192), (300_000, None), (2_000_000, None):
        with table_file(rows) as path:
            runs = []
            for _ in range(3):
                (reading, took, plan, _), peak = apart(_select, path, candidates)
                product = apart(_product, path, plan.candidates)[0]
                runs.append((reading + took, (reading + took) / product, plan.seconds / took, peak))
            total, ratio, planned, peak = map(statistics.median, zip(*runs, strict=True))
            name = f"{rows:,} rows, {plan.candidates:,} candidates"
            show(name, f"{total:.1f} s: {ratio:.2f} matrix products", "2", ratio <= 2)
            show(
                "  the plan over the time", f"{planned:.2f}", "within 1.5", 1 / 1.5 < planned < 1.5
            )
            limit = 1.5 * path.stat().st_size + 5e8
            show("  memory", f"{peak / 1e9:.2f} GB", f"{limit / 1e9:.2f} GB", peak <= limit)


def growth() -> None:
    times = []
    for rows in 20_000, 200_000, 2_000_000:
        with table_file(rows) as path:
            times.append(sum(apart(_select, path, 8192)[0][:2]))
    for ratio in np.divide(times[1:], times[:-1]):
        show("Ten times the rows", f"{ratio:.1f} times as long", "11", ratio <= 11)


def estimates() -> None:
    """Jobs that the cost model's constants were not fitted to."""
    for rows, d, centres, noise, candidates, n in (
        (400_000, 24, 1000, 0.2, 6000, 300),
        (150_000, 64, 20, 0.01, 10_000, 100),
        (80_000, 200, 100, 1e-4, 12_000, 400),
        (60_000, 384, 1, 1.0, 9000, 250),
        (30_000, 1024, 200, 0.7, 7000, 150),
    ):
        with table_file(rows, d, centres, noise) as path:
            reading, took, plan, _ = apart(_select, path, candidates, n)[0]
            products = (reading + took) / apart(_product, path, candidates)[0]
        ratio, name = plan.seconds / took, f"Width {d}, {centres} clusters, noise {noise:g}"
        figure = f"plan {ratio:.2f} of {took:.1f} s; {products:.1f} products"
        show(name, figure, "within 1.5", 1 / 1.5 < ratio < 1.5)


def _on_nodes(path: Path) -> tuple[float, float]:
    _compile(rf.Local())
    with simulated(2, 1, memory=5 * 10**9):
        start = time.perf_counter()
        table = rf.Table(path, scale=False)
        design = rf.design(table, PICKS, progress=False)
        took = time.perf_counter() - start
        table.rows(design["index"])
        return took, rf.evaluate(design, table, sizes=[PICKS])["covering_radius_upper"].item()


def nodes() -> None:
    with table_file(8_000_000) as path:
        (took, radius), peak = apart(_on_nodes, path)
    print(f"  chosen in {took:.0f} s, with a proved radius of {radius:.3f}")
    show("The driver, for 4 GB on two nodes", f"{peak / 1e9:.2f} GB", "0.7 GB", peak < 7e8)


def _kmeans(path: Path) -> tuple[float, Ints]:
    import faiss

    found = []

    def run() -> None:
        rows = np.load(path)
        (means := faiss.Kmeans(rows.shape[1], PICKS, seed=0)).train(rows)
        found.append(faiss.knn(means.centroids, rows, 1)[1][:, 0])

    return seconds(run, 1), found[0]


def kmeans() -> None:
    with table_file(2_000_000) as path:
        (reading, took, _, ours), our_peak = apart(_select, path, None)
        (their_time, theirs), their_peak = apart(_kmeans, path)
        table = rf.Table(path, scale=False)
        for name, rows, spent, peak in (
            ("Covering", ours, reading + took, our_peak),
            ("faiss's k-means, and the nearest rows", theirs, their_time, their_peak),
        ):
            report = rf.evaluate(table.row_points(rows), table, sizes=[PICKS], progress=False)
            radius, quantile = (report[x].item() for x in ("covering_radius", "covering_quantile"))
            figures = f"radius {radius:.2f}  0.99-quantile {quantile:.2f}"
            print(f"{name:40}{spent:6.1f} s{peak / 1e9:6.2f} GB  {figures}")


if __name__ == "__main__":
    run_parts([speed, growth, estimates, nodes, kmeans])
