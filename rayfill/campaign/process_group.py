"""Run a program in a process group that ends with the run, or with this process.

The group's first member is a guard, which reads a pipe from this process. If the pipe closes
without a line, this process has died, and the guard ends the group. The group is not the
terminal's, so Ctrl-C does not reach it.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from rayfill.work import check_wanted

_GRACE_SECONDS = 2  # between SIGTERM, which a launcher such as mpirun passes on, and SIGKILL
_POLL_SECONDS = 0.05
_LOADING_SECONDS = 300.0
# In a subshell, because Ray kills the direct children of a worker that exits.
_GUARD = f"""trap '' TERM INT HUP
(read _ || {{ kill -TERM 0; sleep {_GRACE_SECONDS}; kill -KILL 0; }})
exit"""


def run_program(
    words: Sequence[str],
    timeout: float | None,
    cpus: float,
    is_loaded: Callable[[], bool] = lambda: True,
    **options: Any,
) -> int:
    """Its exit status. `options` are those of `Popen`. Its time counts from when it `is_loaded`."""
    variables = {"OMP_NUM_THREADS": str(max(int(cpus), 1))} | dict(os.environ)  # as Ray does
    with _group() as group:
        process = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, env=variables, **group, **options
        )
        try:
            _wait(process, max(timeout or 0, _LOADING_SECONDS), is_loaded)
            _wait(process, timeout, lambda: False)
        finally:
            if process.poll() is None:
                _end(process)
    return process.returncode


def _wait(
    process: subprocess.Popen[bytes], seconds: float | None, done: Callable[[], bool]
) -> None:
    start = time.monotonic()
    while process.poll() is None and not done():
        check_wanted()
        if seconds is not None and time.monotonic() - start > seconds:
            raise TimeoutError(f"The run timed out after {seconds:g} s")
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)


def _end(process: subprocess.Popen[bytes]) -> None:
    """With all its descendants, since some may have left the group."""
    family = []
    with suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        family = [parent, *parent.children(recursive=True)]
    try:
        for member in family:
            with suppress(psutil.Error):
                member.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
    finally:
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        process.wait()


@contextmanager
def _group() -> Iterator[dict[str, Any]]:
    """The options of `Popen` that put a process in the group."""
    if sys.platform == "win32":
        yield {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        return
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    guard = subprocess.Popen(
        ["/bin/sh", "-c", _GUARD], stdin=subprocess.PIPE, process_group=0, **quiet
    )
    try:
        yield {"process_group": guard.pid}
    finally:
        with suppress(subprocess.TimeoutExpired):  # the program may have stopped the whole group
            guard.communicate(b"\n", _GRACE_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(guard.pid, signal.SIGKILL)
        guard.wait()


def ending(status: int) -> str:
    """How a program ended, for a message."""
    if status >= 0:
        return f"exited with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"
