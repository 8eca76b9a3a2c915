"""The one compile policy.

Kernels are serial and release the GIL; engines supply the threads. Arithmetic is strict IEEE
unless a kernel asks otherwise, so float64 results are the same on every machine. Call a kernel
with one set of types (writable, C-ordered arrays): each further set is another compilation.
"""

import gc
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import event

from rayfill.work import log

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, nogil: bool = True) -> Function:
    """Compile on first use, and cache on disk if any cache folder is writable."""
    options = {"nogil": nogil, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _note_no_cache()
        return numba.njit(**options)(function)


def gil_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, because it returns before another thread could wake."""
    return kernel(function, nogil=False)


@cache
def _note_no_cache() -> None:
    log.warning("No cache folder is writable, so every run compiles again; set NUMBA_CACHE_DIR.")


def inline(function: Function) -> Function:
    """A helper for kernels, which LLVM folds into its callers. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)


class _Compiling(event.Listener):
    """Tells a user at a terminal, once, that the delay is due to compilation.

    It also pauses the garbage collector, whose searches would take a sixth of the time.
    """

    told = collects = False
    depth = 0  # Numba compiles under one lock

    def on_start(self, compiling: Any) -> None:
        if not self.depth:
            if not str(compiling.data["dispatcher"].py_func.__module__).startswith("rayfill."):
                return
            self.collects = gc.isenabled()
            gc.disable()
        self.depth += 1
        if not self.told and sys.stderr is not None and sys.stderr.isatty():
            self.told = True
            log.info("Compiling for this processor. Later runs will skip this wait.")

    def on_end(self, compiling: Any) -> None:
        if self.depth == 1 and self.collects:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


event.register("numba:compile", _Compiling())
