"""A million rows by ten columns: reading them, beside pandas, and the whole of `rayfill select`.

From the repository's root: python -m studies.benchmarks.read_table
"""

import tempfile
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder, "rows.csv"), np.random.default_rng(0)
        with path.open("w") as file:
            for _ in range(100):
                rows = rng.random((10**4, 10)).tolist()
                file.writelines(",".join(map(repr, row)) + "\n" for row in rows)
        ours, peak = apart(seconds, partial(rf.Table, path), 1)
        ratio = ours / seconds(partial(pd.read_csv, path, header=None), 1)
        print(f"Table: {ours:.1f} s, {ratio:.1f} times pandas.read_csv; {peak / 1e9:.2f} GB")
        took, peak = apart(seconds, partial(select, path), 1)
    met = took < 60 and peak < 2e9
    show("rayfill select -n 100", f"{took:.0f} s, {peak / 1e9:.2f} GB", "60 s, 2 GB", met)
