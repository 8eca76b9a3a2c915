"""Whether a name is that of a store or of a table file. The command line asks before it works."""

import os


def is_store(name: str) -> bool:
    return name.rstrip("/").lower().endswith(".zarr") or "://" in name


def is_stored(name: str) -> bool:
    """Whether an input is a store, which from Python can be given any name."""
    return is_store(name) or os.path.isdir(os.path.expanduser(name))  # noqa: PTH111, PTH112
