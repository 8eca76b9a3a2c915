"""What a Ray cluster has, and waiting for it with a deadline."""

import itertools
import json
import math
import os
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rayfill.engines.cores import usable_cores
from rayfill.engines.memory import format_bytes
from rayfill.engines.ray_private import import_ray, in_worker
from rayfill.engines.ray_session import worker_memory
from rayfill.work import log

PROCESS_BYTES = 250_000_000  # a worker with its libraries loaded
_WARN_AFTER = 20.0  # seconds of waiting for workers


@dataclass(frozen=True)
class Capacity:
    """The CPUs and memory of each node that can run work."""

    nodes: list[tuple[float, float]]
    free_cpus: float
    grows: bool = False  # whether an autoscaler may add nodes

    @classmethod
    def of_this_machine(cls) -> "Capacity":
        return cls([(usable_cores(), worker_memory())], usable_cores())

    @classmethod
    def of_cluster(cls, enough: float = math.inf) -> "Capacity":
        """It waits briefly for cores to show as free, but only until there are `enough`."""
        ray = import_ray()
        alive = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        nodes = [(node["CPU"], node.get("memory", 0)) for node in alive if node.get("CPU")]
        cpus = sum(node[0] for node in nodes)
        # The cores of actors that have just stopped take a moment to show as free.
        for _ in range(10):
            if (free := ray.available_resources().get("CPU", 0)) >= min(cpus, enough):
                break
            time.sleep(0.05)
        return cls(nodes, free, grows=not nodes or _may_grow(len(alive)))

    @property
    def cpus(self) -> float:
        return sum(cpus for cpus, _ in self.nodes)

    @property
    def memory(self) -> float:
        return sum(memory for _, memory in self.nodes)

    @property
    def may_share(self) -> bool:
        """Whether to oversubscribe cores that others hold, since a wait for them might never end.

        A caller that is itself a worker lends its own, even if the cluster can grow.
        """
        return not self.grows or in_worker()

    def slots(self, memory: float) -> int:
        """How many workers of this size fit."""
        return sum(int(node // memory) for _, node in self.nodes)

    def cpus_each(self, workers: int) -> float:
        """CPUs per worker: 1, a fraction that lets all start, or 0 to oversubscribe."""
        if self.free_cpus < 1 and self.may_share:
            return 0.0
        if self.grows:
            return 1.0
        busy = self.cpus - self.free_cpus
        per_cpu = next(
            k
            for k in itertools.count(1)
            if sum(int(cpus * k) for cpus, _ in self.nodes) - math.ceil(busy * k) >= workers
        )
        return math.floor(1e4 / per_cpu) / 1e4


def _may_grow(nodes: int) -> bool:
    """Whether an autoscaler may add to so many nodes. Ray itself does not say."""
    # KubeRay starts a head without Ray's own monitor exactly when it adds its autoscaler.
    if "--no-monitor" in os.environ.get("KUBERAY_GEN_RAY_START_CMD", ""):
        return True
    try:  # `ray up` leaves its configuration on the head, as JSON
        launched = json.loads((Path.home() / "ray_bootstrap_config.yaml").read_text())
        return bool(nodes <= launched["max_workers"])
    except (OSError, ValueError, KeyError, TypeError):
        return False


def unstarted(pending: list[Any], deadline: float) -> list[Any]:
    """The calls that have not started after a short wait. Other jobs may have taken the cores."""
    timeout = min(_WARN_AFTER, deadline / 2)
    return list(import_ray().wait(pending, num_returns=len(pending), timeout=timeout)[1])


@cache
def _note_sharing() -> None:
    log.warning("The Ray cluster is busy, so this job shares the cores in use.")


def await_start(pending: list[Any], cpus: float, memory: float, deadline: float) -> None:
    """Wait for workers that each need `cpus` and `memory`. Warns if slow, raises at `deadline`."""
    ray, start, warned = import_ray(), time.monotonic(), False
    if not cpus:
        _note_sharing()
    while pending := ray.wait(pending, num_returns=len(pending), timeout=min(deadline, 1.0))[1]:
        waited, free = time.monotonic() - start, ray.available_resources()
        need = (
            f"{len(pending)} more worker(s) need {cpus:g} CPU and {format_bytes(memory)} each, and "
            f"{free.get('CPU', 0):g} CPU and {format_bytes(free.get('memory', 0))} are available"
        )
        if waited >= deadline:
            raise TimeoutError(
                f"Gave up on Ray after {deadline:g} s: {need}. Add nodes, use fewer shards or "
                "wait longer."
            )
        if not warned and waited >= min(_WARN_AFTER, deadline / 2):
            log.warning("Waiting up to %g s for the Ray cluster: %s.", deadline, need)
            warned = True
