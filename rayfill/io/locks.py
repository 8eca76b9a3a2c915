"""An exclusive lock on a local folder, which the system releases when the process dies.

Each lock yields False if another holds it. Where locks are not to be had, as on some network file
systems, it yields True, and only the store's own checks detect a second writer.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

LOCK_FILE = ".rayfill.lock"
_descriptors: set[int] = set()  # of the folders that this process has opened to lock


def folder_lock(folder: Path) -> AbstractContextManager[bool]:
    return directory_lock(folder) if os.name == "posix" else file_lock(folder)


@contextmanager
def directory_lock(folder: Path) -> Iterator[bool]:
    """`flock` on the directory itself. It adds no file, so it also works on a read-only one."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    _descriptors.add(descriptor)
    try:
        acquired = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            acquired = not isinstance(error, BlockingIOError)
        yield acquired
    finally:
        if descriptor in _descriptors:  # not in a forked child
            _descriptors.remove(descriptor)
            with suppress(OSError):  # a child that was forked from C still has a copy
                fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)


@contextmanager
def file_lock(folder: Path) -> Iterator[bool]:
    """A lock on a file in the folder, for Windows, which cannot lock a directory."""
    import filelock

    lock, acquired = filelock.FileLock(folder / LOCK_FILE), True
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        acquired = not isinstance(error, filelock.Timeout)
    try:
        yield acquired
    finally:
        lock.release()


def _close_in_child() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent is killed."""
    while _descriptors:
        os.close(_descriptors.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
