"""Connecting to Ray, or starting a private instance that talks to nothing but loopback."""

import atexit
import logging
import os
import secrets
import shutil
import signal
import site
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from rayfill.engines.cores import usable_cores
from rayfill.engines.memory import free_memory
from rayfill.engines.ray_private import import_ray, set_multi_node

_QUIET = {"log_to_driver": False, "logging_level": logging.ERROR}
# What the workers of the private instance start with. Empty while there is none.
_worker_environment: dict[str, str] = {}


def is_connected() -> bool:
    return "ray" in sys.modules and bool(import_ray().is_initialized())


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Use the caller's Ray if there is one. Otherwise connect, or start one, until exit."""
    if is_connected():
        yield
        return
    ray = import_ray()
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # Ray replaces this handler
            handler = signal.getsignal(signal.SIGTERM) or signal.SIG_DFL
            stack.callback(signal.signal, signal.SIGTERM, handler)
        stack.callback(ray.shutdown)  # on a cluster, this only disconnects
        with warnings.catch_warnings(action="ignore"):
            if address is None:
                stack.callback(set_multi_node, set_multi_node(False))
                stack.callback(_worker_environment.clear)
                _start_private(ray)
            else:
                _join(ray, address)
        yield


def _start_private(ray: Any) -> None:
    """Only Ray's own processes get the scratch home. The workers get the user's."""
    home = str(Path.home())
    for_workers = {
        "HOME": os.environ.get("HOME", home),
        "USERPROFILE": os.environ.get("USERPROFILE", home),
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),  # rayfill itself may be found there
    }
    settings = private_settings()
    with _environment(settings):
        ray.init(
            address="local",
            # Ray itself heeds neither CPU affinity nor nested control groups.
            num_cpus=usable_cores(),
            _memory=worker_memory(),
            runtime_env={"env_vars": for_workers},
            include_dashboard=False,
            **_QUIET,
        )
    _worker_environment.update(os.environ | settings | for_workers)


def worker_memory() -> int:
    """The bytes that a private instance has for workers. Ray's object store takes the rest."""
    return int(0.7 * free_memory())


def environment_changes() -> dict[str, str | None]:
    """What would give a private instance's workers the present environment. None means unset.

    Any other Ray has an environment of its owner's choice, and is sent no variables.
    """
    if not _worker_environment:
        return {}
    return {
        name: os.environ.get(name)
        for name in os.environ.keys() | _worker_environment.keys()
        if os.environ.get(name) != _worker_environment.get(name) and not name.startswith("RAY_")
    }


@contextmanager
def _environment(changes: dict[str, str]) -> Iterator[None]:
    """On exit, restore the whole environment, since Ray changes it too."""
    before = dict(os.environ)
    set_variables(changes)
    try:
        yield
    finally:
        set_variables(dict.fromkeys(os.environ) | before)


def set_variables(values: Mapping[str, str | None]) -> None:
    """Set environment variables, and unset those that are None."""
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        elif os.environ.get(name) != value:
            os.environ[name] = value


def _join(ray: Any, address: str) -> None:
    try:
        ray.init(address=address, **_QUIET)
    except ConnectionError as error:
        raise ConnectionError(f"Cannot join the Ray cluster at {address!r}: {error}") from None


def private_settings() -> dict[str, str]:
    """The environment of an instance that sends nothing out and listens on loopback."""
    return {
        "HOME": _private_home(),
        "USERPROFILE": _private_home(),  # where Windows looks for ~
        **_token_setting(),
        "PYTHONUSERBASE": site.getuserbase(),  # Ray itself may be installed there
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled",
    }


def _token_setting() -> dict[str, str]:
    """Keep Ray's token in the real home, where a later ray.init() in this process will look."""
    if os.environ.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"}:
        return {}
    for home in (Path.home(), Path(_private_home())):
        token = home / ".ray" / "auth_token"
        with suppress(OSError):  # there is one already, or the home is read-only
            token.parent.mkdir(mode=0o700, exist_ok=True)
            with os.fdopen(
                os.open(token, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
            ) as file:
                file.write(secrets.token_hex(32))
        if os.access(token, os.R_OK):
            break
    return {"RAY_AUTH_TOKEN_PATH": str(token)}


@cache
def _private_home() -> str:
    """A Ray head probes cloud metadata addresses unless ~/ray_bootstrap_config.yaml exists."""
    home = tempfile.mkdtemp(prefix="rayfill-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    return home
