"""A Python simulator in a process of its own, which a timeout can end.

The process is new, not forked: threads, OpenMP and CUDA do not survive a fork. It runs this file,
which therefore imports little.
"""

import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import cloudpickle

from rayfill.errors import InputTypeError, error_text

_WHY = "With a timeout, each run has a process of its own"


class Isolated:
    def __init__(self, function: Callable[[dict[str, Any]], Any]) -> None:
        try:
            self._pickled = cloudpickle.dumps(function)
        except (TypeError, pickle.PicklingError) as error:
            raise InputTypeError(
                f"{_WHY}, but the simulator cannot be sent there: {error}. Let it create that "
                "object itself."
            ) from error

    def run(self, run: dict[str, Any], timeout: float, cpus: float) -> tuple[Any, str]:
        """What it returned, or else the text of its error."""
        from rayfill.campaign.process_group import ending, run_program

        with tempfile.TemporaryDirectory(prefix="rayfill-") as name:
            call, reply = Path(name, "call"), Path(name, "reply")
            call.write_bytes(pickle.dumps((self._pickled, run)))
            start = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import main; main()"
            words = [sys.executable, "-c", start, name, *map(str, sys.path)]
            try:
                status = run_program(words, timeout, cpus, lambda: not call.exists())
                if not reply.exists():
                    return None, f"The simulator's process {ending(status)}."
            except TimeoutError:
                if not reply.exists():  # or else it had returned, and only its exit hung
                    raise
            return pickle.loads(reply.read_bytes())  # type: ignore[no-any-return]


def main() -> None:
    folder, sys.argv = Path(sys.argv[1]), sys.argv[:1]
    pickled, run = pickle.loads((folder / "call").read_bytes())
    about = f"{_WHY}, which cannot load the simulator: "
    try:
        function, about = pickle.loads(pickled), ""
        (folder / "call").unlink()  # the run's time starts here
        reply = _pickled_result(function(run))
    except (Exception, SystemExit) as error:
        reply = pickle.dumps((None, about + error_text(error)))
    (folder / "partial").write_bytes(reply)
    (folder / "partial").replace(folder / "reply")
    if threading.active_count() > 1:  # Python would wait for those, until the timeout
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def _pickled_result(returned: Any) -> bytes:
    def sendable(value: Any) -> Any:
        try:
            cloudpickle.dumps(value)
        except Exception:
            return repr(value)
        return value

    if isinstance(returned, Mapping):
        returned = {key: sendable(value) for key, value in returned.items()}
    return bytes(cloudpickle.dumps((sendable(returned), "")))
