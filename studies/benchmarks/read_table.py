"""A million rows by ten columns: reading them, beside pandas, and the whole of `rayfill select`.

From the repository's root: python -m studies.benchmarks.read_table
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rayfill as rf
from rayfill.cli import main
from studies.benchmarks.measure import apart, seconds, show


def select(path: Path) -> None:
    with suppress(SystemExit):
        main(["select", str(path), "-n", "100", "-o", str(path.with_name("chosen.csv"))])
    assert path.with_name("chosen.csv").exists()


def write(path: Path, spell: Callable[[float], str]) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(",".join("abcdefghij") + "\n")
        for _ in range(100):
            rows = rng.random((10**4, 10)).tolist()
            file.writelines(",".join(map(spell, row)) + "\n" for row in rows)


def beside_pandas(path: Path) -> tuple[float, float]:
    """Seconds for `Table`, which also finds the copies, and for pandas. They take turns."""
    runs = partial(rf.Table, path), partial(pd.read_csv, path)
    ours, theirs = np.median([[seconds(run, 1) for run in runs] for _ in range(5)], axis=0)
    return ours, theirs


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, spell in (("4 decimals", "{:.4f}".format), ("17 digits", repr)):
            write(path, spell)
            (ours, theirs), peak = apart(beside_pandas, path)
            figure = f"{ours / theirs:.1f} times, {ours:.1f} s, {peak / 1e9:.2f} GB"
            show(f"Table over pandas.read_csv, {name}", figure, "4 times", ours <= 4 * theirs)
        rf.design(rf.Table(np.random.default_rng(0).random((10**4, 10))), 3)  # compiles
        start = time.perf_counter()  # the whole command, with its imports
        _, peak = apart(select, path)
        took = time.perf_counter() - start
    show("rayfill select -n 100", f"{took:.1f} s, {peak / 1e9:.2f} GB", "8 s", took <= 8)
