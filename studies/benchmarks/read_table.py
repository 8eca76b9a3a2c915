"""Time and memory to make a Table of a million rows by ten columns, beside pandas.read_csv."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rayfill as rf

with tempfile.TemporaryDirectory() as folder:
    path, rng = Path(folder, "rows.csv"), np.random.default_rng(0)
    with path.open("w") as file:
        for _ in range(100):
            file.writelines(",".join(map(repr, x)) + "\n" for x in rng.random((10**4, 10)).tolist())
    start = time.perf_counter()
    size = rf.Table(path).size
    ours = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # from kB, on Linux
    start = time.perf_counter()
    pd.read_csv(path, header=None)
    ratio = ours / (time.perf_counter() - start)
print(f"{size:,} rows: {ours:.1f} s, {ratio:.1f} times pandas.read_csv; peak {peak:.2f} GB")
