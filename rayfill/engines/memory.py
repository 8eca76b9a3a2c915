"""Amounts of memory, and how many shards a job needs to fit in them."""

import math
import re
from pathlib import Path

import psutil

from rayfill import checks
from rayfill.engines.cgroups import ROOT, memory_headroom
from rayfill.errors import InputError
from rayfill.work import Demand, Layout

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
DEFAULT_BLOCK_LIMIT = 10**9  # the default limit on a process that stores a block


def parse_memory(memory: object) -> int | None:
    """Bytes from a number or from text such as "2GB" or "512 MiB"."""
    if memory is None:
        return None
    amount = memory
    if isinstance(memory, str):
        match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) ?(?:([kmgt])(i?))?b?", memory.strip().lower())
        if not match:
            raise InputError(f"memory={memory!r}, but it must be bytes or text such as '2GB'.")
        amount = float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2] or ""]
    return math.ceil(checks.number("memory", amount, above=0))


def format_bytes(amount: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if amount < 999.5:
            return f"{amount:.3g} {unit}"
        amount /= 1000
    return f"{amount:,.1f} PB"


def free_memory(root: Path = ROOT) -> int:
    """The bytes that both this machine and the control groups can still give."""
    return int(min(psutil.virtual_memory().available, memory_headroom(root)))


def shard_bytes(demand: Demand, shards: int) -> int:
    """The memory of one shard that recomputes its distances."""
    return demand.fixed_bytes + math.ceil(demand.rows / shards) * demand.row_bytes


def shards_within(demand: Demand, limit: float) -> int:
    """The fewest shards that each stay within `limit` bytes."""
    least = demand.fixed_bytes + demand.row_bytes
    if limit < least:
        raise InputError(
            f"A shard needs at least {format_bytes(least)} of memory, but {format_bytes(limit)} "
            "is available to it; raise memory or use fewer candidates."
        )
    return math.ceil(demand.rows / ((limit - demand.fixed_bytes) // demand.row_bytes))


def fit_layout(
    demand: Demand, shards: int, cores: float, limit: int | None, available: float
) -> Layout:
    """A layout that stores the distance matrix if that is faster and it fits.

    It must fit in the user's `limit` per shard, and in `available` bytes over all shards. With no
    limit, it must fit in `DEFAULT_BLOCK_LIMIT` per shard and in half of `available`.
    """
    without_block = shard_bytes(demand, shards)
    if limit is not None and without_block > limit:
        raise InputError(
            f"With {shards} shards, each needs {format_bytes(without_block)} of memory, but only "
            f"{format_bytes(limit)} is available to each; raise memory or shards."
        )
    with_block = without_block + math.ceil(demand.rows / shards) * demand.block_row_bytes
    allowed = (
        min(DEFAULT_BLOCK_LIMIT, available / shards / 2)
        if limit is None
        else min(limit, available / shards)
    )
    if demand.partial_block:
        with_block = min(with_block, int(allowed))
    if not without_block < with_block <= allowed:
        return Layout(shards, without_block, False, min(cores, shards))
    return Layout(
        shards, with_block, True, min(cores, shards), block_bytes=with_block - without_block
    )
