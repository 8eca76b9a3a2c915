"""What a Ray cluster has, and waiting for it with a deadline."""

import itertools
import json
import math
import os
import time
from collections.abc import Mapping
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
        alive = node_resources()
        nodes = [(node["CPU"], node.get("memory", 0)) for node in alive if node.get("CPU")]
        cpus = sum(node[0] for node in nodes)
        # The cores of actors that have just stopped take a moment to show as free.
        for _ in range(10):
            if (free := ray.available_resources().get("CPU", 0)) >= min(cpus, enough):
                break
            time.sleep(0.05)
        return cls(nodes, free, grows=not nodes or may_grow(len(alive)))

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


def node_resources() -> list[dict[str, float]]:
    return [node["Resources"] for node in import_ray().nodes() if node["Alive"]]


def may_grow(nodes: int) -> bool:
    """Whether an autoscaler may add to so many nodes. Ray itself does not say."""
    # KubeRay starts a head without Ray's own monitor exactly when it adds its autoscaler.
    if "--no-monitor" in os.environ.get("KUBERAY_GEN_RAY_START_CMD", ""):
        return True
    try:  # `ray up` leaves its configuration on the head, as JSON
        launched = json.loads((Path.home() / "ray_bootstrap_config.yaml").read_text())
        return bool(nodes <= launched["max_workers"])
    except (OSError, ValueError, KeyError, TypeError):
        return False


def short_wait(deadline: float) -> float:
    return min(_WARN_AFTER, deadline / 2)


def unstarted(pending: list[Any], deadline: float) -> list[Any]:
    """The calls that have not started after a short wait. Other jobs may have taken the cores."""
    timeout = short_wait(deadline)
    return list(import_ray().wait(pending, num_returns=len(pending), timeout=timeout)[1])


@cache
def _note_sharing() -> None:
    log.warning("The Ray cluster is busy, so this job shares the cores in use.")


def listed(resources: Mapping[str, float]) -> str:
    return ", ".join(
        f"{format_bytes(amount)} of memory" if name == "memory" else f"{amount:g} {name}"
        for name, amount in resources.items()
    )


def await_start(pending: list[Any], needs: Mapping[str, float], deadline: float) -> None:
    """Wait for workers that each have these `needs`. Warns if slow, raises at `deadline`."""
    ray, start, warned = import_ray(), time.monotonic(), False
    if not needs["CPU"]:
        _note_sharing()
    while pending := ray.wait(pending, num_returns=len(pending), timeout=min(deadline, 1.0))[1]:
        waited, free = time.monotonic() - start, ray.available_resources()
        available = listed({name: free.get(name, 0) for name in needs})
        need = f"{len(pending)} more worker(s) need {listed(needs)} each, and there is {available}"
        if waited >= deadline:
            raise TimeoutError(
                f"Gave up on Ray after {deadline:g} s: {need}. Add nodes, use fewer shards or "
                "wait longer."
            )
        if not warned and waited >= short_wait(deadline):
            log.warning("Waiting up to %g s for the Ray cluster: %s.", deadline, need)
            warned = True
