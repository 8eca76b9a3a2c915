"""How many cores this process may keep busy."""

import math
import os
from pathlib import Path

from rayfill.engines.cgroups import ROOT, cpu_quota
from rayfill.engines.ray_private import import_ray, in_worker


def usable_cores(root: Path = ROOT) -> int:
    """The least that CPU affinity, the control groups and a Ray worker's CPUs allow."""
    if hasattr(os, "sched_getaffinity"):
        cores: float = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    if in_worker():
        share = import_ray().get_runtime_context().get_assigned_resources()
        cores = min(cores, math.floor(share.get("CPU", 0)))
    return max(1, math.ceil(min(cores, cpu_quota(root))))
