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
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from rayfill.engines.ray_private import import_ray, set_multi_node

_QUIET = {"log_to_driver": False, "logging_level": logging.ERROR}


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
                with _environment(private_settings()):
                    ray.init(address="local", include_dashboard=False, **_QUIET)
            else:
                _join(ray, address)
        yield


@contextmanager
def _environment(settings: dict[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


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
        # Workers still need the user's packages and compiled kernels.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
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
