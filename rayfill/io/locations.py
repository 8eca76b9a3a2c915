"""Whether a name is that of a store or of a table file. The command line asks before it works."""

import os
from pathlib import Path


def is_store(name: str) -> bool:
    return name.rstrip("/").lower().endswith(".zarr") or "://" in name


def is_stored(name: str) -> bool:
    """Whether an input is a store, which from Python can be given any name."""
    return is_store(name) or os.path.isdir(Path(name).expanduser())  # noqa: PTH112 - never raises
