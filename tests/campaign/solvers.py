"""Small simulators, and a way to see whether processes live."""

import math
import subprocess
import sys
from pathlib import Path

import psutil

import rayfill as rf
from tests.engines.waiting import wait_until

ONE = rf.Local(threads=1)
SQUARE = rf.Cube(2)
PYTHON = [sys.executable, "-S", "-E"]
SOBOL = {"method": rf.Sobol(scramble=False), "progress": False}  # chooses in no time

# It leaves a child that ignores SIGTERM, and notes both processes' ids in a file.
HANG = "(trap '' TERM; exec sleep 600) & echo $$ $! >> \"$1\"; exec sleep 600"


def wave(run):
    return math.sin(4 * run["x1"]) + run["x2"] ** 2


def hanging(ids):
    return ["sh", "-c", HANG, "solver", str(ids)]


def hang_at_origin(ids):
    words = hanging(ids)

    def simulator(run):
        return run["x1"] or subprocess.run(words).returncode

    return simulator


def noted(ids):
    return list(map(int, Path(ids).read_text().split())) if Path(ids).exists() else []


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_all_end(ids):
    assert noted(ids)
    wait_until(lambda: not any(map(is_alive, noted(ids))), "a solver was left running")
