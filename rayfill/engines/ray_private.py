"""Every private name of Ray that rayfill uses. A test fails when Ray moves one."""

import os
import sys
from typing import Any

_NAMESPACE = b"rayfill"


def import_ray() -> Any:
    # Under `uv run`, Ray would otherwise upload the working directory.
    os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")
    import ray

    return ray


def in_worker() -> bool:
    """Whether this process runs a Ray task or actor."""
    if "ray" not in sys.modules:
        return False
    ray = import_ray()
    return bool(ray._private.worker.global_worker.mode == ray.WORKER_MODE)


def set_multi_node(enabled: bool) -> bool:
    """Set whether a new instance listens beyond loopback, and return the previous setting.

    Ray read the variable for this when it was imported, so only its private copy still counts.
    """
    constants = import_ray()._private.ray_constants
    before, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, enabled
    return before


class Flag:
    """A flag that the whole cluster can read. It starts set."""

    def __init__(self) -> None:
        self._key = os.urandom(16).hex()
        _table()._internal_kv_put(self._key, b"up", namespace=_NAMESPACE)

    def is_set(self) -> bool:
        return bool(_table()._internal_kv_exists(self._key, namespace=_NAMESPACE))

    def clear(self) -> bool:
        """Whether it was set. Of several callers, only one is told so."""
        return bool(_table()._internal_kv_del(self._key, namespace=_NAMESPACE))


def _table() -> Any:
    from ray.experimental import internal_kv

    return internal_kv
