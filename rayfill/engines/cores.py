"""How many cores this process may keep busy."""

import math
import os
from contextlib import suppress
from pathlib import Path

from rayfill.engines.ray_private import import_ray, in_worker


def usable_cores() -> int:
    """The least that the machine, a container and a Ray worker's share allow."""
    if hasattr(os, "sched_getaffinity"):
        cores: float = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    if in_worker():
        share = import_ray().get_runtime_context().get_assigned_resources()
        cores = min(cores, math.floor(share.get("CPU", 0)))
    return max(1, math.ceil(min(cores, cpu_quota())))


def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that this process's control groups allow. Infinite if unlimited."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    quota = math.inf
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:  # version 2
            top, files = root / "sys/fs/cgroup", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            top, files = root / "sys/fs/cgroup/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A parent's limit binds too, and a container may see only the top of its own path.
        group = Path(path.lstrip("/"))
        for folder in group, *group.parents:
            with suppress(OSError, ValueError):  # no such file, or "max"
                text = " ".join((top / folder / name).read_text() for name in files)
                allowed, period = map(int, text.split())
                if allowed > 0:
                    quota = min(quota, allowed / period)
    return quota
