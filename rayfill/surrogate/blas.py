"""One BLAS thread. Small matrices are quicker so, and no digit depends on the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_users = 0  # the limit is the whole process's, so only the last thread to leave may lift it


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - only libraries that are loaded can be limited

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
