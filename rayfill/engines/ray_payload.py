"""Sending an object to a Ray worker, so that users' code behaves there as it does on the driver.

Left to itself, Ray unpickles an argument before any of our code runs. The worker then has the
import path, folder and environment of the moment when Ray started, and every array is read-only.
"""

import importlib
import io
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import BuiltinFunctionType
from typing import Any

import numpy as np

from rayfill.engines.ray_private import import_ray
from rayfill.engines.ray_session import environment_changes, set_variables
from rayfill.errors import InputError, InputTypeError, error_text


@dataclass(frozen=True)
class DriverContext:
    """The state of the driver's process that users' code may depend on."""

    path_before: list[str]  # the entries of sys.path that come before the standard library
    path_after: list[str]
    folder: Path | None
    variables: dict[str, str | None]

    @classmethod
    def capture(cls) -> "DriverContext":
        folder = None
        with suppress(OSError):  # it has been deleted
            folder = Path.cwd()
        path = [str(Path(folder or "", entry)) for entry in sys.path if isinstance(entry, str)]
        standard = sysconfig.get_path("stdlib")
        split = path.index(standard) if standard in path else 0
        return cls(path[:split], path[split:], folder, environment_changes())

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Adopt this state in a worker. Files and packages from a `runtime_env` take precedence."""
        provided = import_ray().get_runtime_context().runtime_env.keys() - {"env_vars", "config"}
        first = [] if provided else self.path_before
        sys.path[:] = dict.fromkeys([*first, *sys.path, *self.path_before, *self.path_after])
        importlib.invalidate_caches()  # a module may be newer than this worker
        with ExitStack() as stack:
            # What a module sets as it is imported must stay for the worker's next task.
            stack.callback(set_variables, {name: os.environ.get(name) for name in self.variables})
            set_variables(self.variables)
            if self.folder is not None and "working_dir" not in provided:
                with suppress(OSError):  # this node has no such folder
                    stack.enter_context(chdir(self.folder))
            yield


class Payload:
    """An object, pickled until the worker asks for it.

    The arrays of rayfill's own objects stay in Ray's shared memory, and arrive read-only. Those
    that a user's function holds are copied, because it may write to them.
    """

    def __init__(self, value: object) -> None:
        buffers: list[pickle.PickleBuffer] = []
        file = io.BytesIO()
        try:
            _pickler_class()(file, protocol=5, buffer_callback=buffers.append).dump(value)
        except (TypeError, pickle.PicklingError) as error:
            raise InputTypeError(
                f"Your function cannot be sent to Ray's workers: {error}. Let it create that "
                "object itself, or use engine=Local()."
            ) from error
        self._pickled = np.frombuffer(file.getbuffer(), np.uint8)
        self._buffers = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]

    def load(self) -> Any:
        try:
            return pickle.loads(self._pickled.data, buffers=[b.data for b in self._buffers])
        except ModuleNotFoundError as error:
            raise InputError(
                f"A Ray worker cannot import the module {error.name!r}. Install it on every node, "
                "send it with ray.init(runtime_env={'py_modules': [...]}), or use engine=Local()."
            ) from None
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"A Ray worker cannot load your code: {error_text(error)}. Give every node the "
                "same modules as this one, or use engine=Local()."
            ) from None


@cache
def _pickler_class() -> type[pickle.Pickler]:
    cloudpickle = import_ray().cloudpickle

    class Pickler(cloudpickle.CloudPickler):  # type: ignore[name-defined]
        def reducer_override(self, value: object) -> Any:
            if _is_user_function(value):  # pickled separately, its arrays are copied in band
                return pickle.loads, (cloudpickle.dumps(value),)
            return super().reducer_override(value)

    return Pickler


def _is_user_function(value: object) -> bool:
    """Whether this is a function, method or callable object from outside rayfill."""
    if not callable(value) or isinstance(value, type | BuiltinFunctionType):
        return False
    function = value.func if isinstance(value, partial) else value
    return str(getattr(function, "__module__", "")).partition(".")[0] != "rayfill"
