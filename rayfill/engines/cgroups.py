"""The limits that Linux control groups, of version 1 or 2, put on this process.

Containers, systemd and Slurm all use them. `root` is the root of the file system.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path("/")
# By version.
_CPU_FILES = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}
_MEMORY_LIMIT_FILE = {1: "memory.limit_in_bytes", 2: "memory.max"}
# Not the total usage, which counts file caches that the system would give up.
_MEMORY_USED_FIELD = {1: "total_rss", 2: "anon"}


def cpu_quota(root: Path = ROOT) -> float:
    """The cores' worth of time that this process may use. Infinite if unlimited."""
    quota = math.inf
    for version, folder in _groups("cpu", root):
        with suppress(OSError, ValueError):  # no such file, or "max"
            text = " ".join((folder / name).read_text() for name in _CPU_FILES[version])
            allowed, period = map(int, text.split())
            if allowed > 0:
                quota = min(quota, allowed / period)
    return quota


def memory_headroom(root: Path = ROOT) -> float:
    """The bytes that this process may still allocate. Infinite if unlimited."""
    headroom = math.inf
    for version, folder in _groups("memory", root):
        with suppress(OSError, ValueError):  # no such file, or "max"
            limit = int((folder / _MEMORY_LIMIT_FILE[version]).read_text())
            headroom = min(headroom, limit - _memory_used(version, folder))
    return max(headroom, 0)


def _memory_used(version: int, folder: Path) -> int:
    try:
        statistics = (folder / "memory.stat").read_text()
    except OSError:
        return 0
    used = re.search(rf"^{_MEMORY_USED_FIELD[version]} (\d+)", statistics, re.MULTILINE)
    return int(used[1]) if used else 0


def _groups(controller: str, root: Path) -> Iterator[tuple[int, Path]]:
    """The version and folder of this process's group, and of each of its ancestors.

    An ancestor's limit binds too. A container may see only the top folder of its own path.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:
            version, top = 2, root / "sys/fs/cgroup"
        elif controller in controllers.split(","):
            version, top = 1, root / "sys/fs/cgroup" / controller
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in group, *group.parents:
            yield version, top / folder
