"""Telling a request to stop this process from a simulator's own failure.

A signal handler runs inside whatever code the main thread is in. Ray's handler of SIGTERM raises
`SystemExit` there, which looks just like a simulator that calls `sys.exit`.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NoReturn

# Not SIGALRM, with which a simulator may limit its own time. Schedulers warn with SIGUSR1 and 2.
_NAMES = "SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK"
_STOP_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]

Handler = Callable[..., Any]


@contextmanager
def signals_propagate() -> Iterator[None]:
    """Raise on exit whatever a handler of a stop signal raised inside, even if it was caught."""
    raised: list[BaseException] = []

    def record(handler: Handler, *args: Any) -> None:
        try:
            handler(*args)
        except BaseException as error:
            raised.append(error)
            raise

    handlers = _custom_handlers()
    wrappers = {number: partial(record, handler) for number, handler in handlers.items()}
    try:
        for number, wrapper in wrappers.items():
            signal.signal(number, wrapper)
        yield
    finally:
        for number, wrapper in wrappers.items():
            if signal.getsignal(number) is wrapper:
                signal.signal(number, handlers[number])
    if raised:
        raise raised[0]


def _custom_handlers() -> dict[int, Handler]:
    """Those that can run in this thread. Python's own raises only `KeyboardInterrupt`."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
    return {
        number: handler
        for number, handler in handlers.items()
        if callable(handler) and handler is not signal.default_int_handler
    }


class CtrlC:
    """Counts presses. The first raises only where nothing is lost by it; later ones anywhere."""

    def __init__(self) -> None:
        self.presses, self._harmless = 0, False

    @contextmanager
    def caught(self, on_first: Callable[[], None]) -> Iterator[None]:
        """A handler of the user's own is left in place."""

        def handler(*_: Any) -> None:
            self.presses += 1
            if self.presses == 1:
                on_first()
            if self.presses > 1 or self._harmless:
                raise KeyboardInterrupt

        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, handler)
        try:
            yield
        finally:
            if signal.getsignal(signal.SIGINT) is handler:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def check(self) -> None:
        if self.presses:
            raise KeyboardInterrupt

    @contextmanager
    def harmless(self) -> Iterator[None]:
        self._harmless = True
        try:
            self.check()
            yield
        finally:
            self._harmless = False


@contextmanager
def forked_children_exit() -> Iterator[None]:
    """End a child that was forked inside and raises, or it would go on as a second driver."""
    parent = os.getpid()
    try:
        yield
    except BaseException as error:
        if os.getpid() != parent:
            _exit(error)
        raise


def _exit(error: BaseException) -> NoReturn:
    """With Python's usual status, but without the parent's cleanup."""
    code = error.code if isinstance(error, SystemExit) else 1
    with suppress(Exception):
        if not isinstance(error, SystemExit):
            sys.excepthook(type(error), error, error.__traceback__)
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(code if isinstance(code, int) else int(code is not None))
