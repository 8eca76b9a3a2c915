"""A request to stop the process is never recorded as the simulator's failure."""

import os
import signal
import sys
import time
from contextlib import suppress

import pytest

import rayfill as rf

ONE = rf.Local(threads=1)
SQUARE = rf.Cube(2)


def plainly(number):
    signal.raise_signal(number)


def swallowed(number):
    with suppress(BaseException):
        signal.raise_signal(number)


def converted(number):
    try:
        signal.raise_signal(number)
    except SystemExit:
        raise RuntimeError("the solver was aborted") from None


def assert_it_saves_and_stops(store, number, receive):
    calls, handler = [], signal.getsignal(number)

    def simulator(run):
        calls.append(run)
        if len(calls) == 3:
            receive(number)
        return run["x1"]

    with pytest.raises(SystemExit):
        rf.explore(simulator, SQUARE, 6, store=store, engine=ONE)
    assert signal.getsignal(number) is handler
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(store).response.count() == 2
    result = rf.explore(simulator, SQUARE, 6, store=store, engine=ONE)
    assert (len(calls), int(result.response.count())) == (7, 6)


@pytest.mark.parametrize(
    ("number", "receive"),
    [(signal.SIGTERM, swallowed), (signal.SIGUSR1, converted), (signal.SIGINT, plainly)],
)
def test_a_users_handler_stops_the_exploration(tmp_path, number, receive):
    before = signal.signal(number, lambda *_: sys.exit(1))
    try:
        assert_it_saves_and_stops(tmp_path / "s.zarr", number, receive)
    finally:
        signal.signal(number, before)


def test_sigterm_stops_a_driver_that_has_ray_connected(local_ray, tmp_path):
    assert callable(signal.getsignal(signal.SIGTERM)), "Ray no longer installs a handler"
    assert_it_saves_and_stops(tmp_path / "s.zarr", signal.SIGTERM, plainly)


def test_a_worker_that_is_asked_to_stop_has_its_run_made_again(local_ray, tmp_path):
    def simulator(run):
        with suppress(FileExistsError):
            (tmp_path / "once").touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(60)
        return run["x1"]

    assert rf.explore(simulator, SQUARE, 6, engine=rf.Ray(shards=1)).response.count() == 6


def test_a_simulators_own_exit_or_alarm_is_a_failed_run():
    def too_slow(*_):
        raise TimeoutError("too slow")

    endings = [lambda: sys.exit(3), lambda: signal.raise_signal(signal.SIGALRM)]
    alarm = signal.signal(signal.SIGALRM, too_slow)
    term = signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        result = rf.explore(lambda run: endings.pop()() if endings else 1, SQUARE, 6, engine=ONE)
    finally:
        signal.signal(signal.SIGALRM, alarm)
        signal.signal(signal.SIGTERM, term)
    assert result.failure.values[:3].tolist() == ["TimeoutError: too slow", "SystemExit: 3", ""]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_that_exits_does_not_go_on_exploring():
    def simulator(run):
        if not (child := os.fork()):
            sys.exit(7)
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    assert (rf.explore(simulator, SQUARE, 6, engine=ONE).response == 7).all()
