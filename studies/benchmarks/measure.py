"""What the benchmarks share."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def seconds(run: Callable[[], object], repeats: int = 5) -> float:
    """The best of several runs, which leaves out compilation."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(pid: int | str = "self") -> int:
    """The most memory that a process has held. Linux only."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return 1024 * sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def _with_peak(run: Callable[..., Any], *args: Any) -> tuple[Any, int]:
    return run(*args), peak_bytes()


def apart(run: Callable[..., Any], *args: Any) -> tuple[Any, int]:
    """The result of `run(*args)` in a process of its own, and that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_with_peak, run, *args).result()


def show(name: str, figure: str, target: str, met: bool) -> None:
    print(f"{name:48}{figure:40}{target:14}{'met' if met else 'MISSED'}", flush=True)


def run_parts(parts: Iterable[Callable[[], None]]) -> None:
    """Run the parts named on the command line, or all."""
    named = {part.__name__.replace("_", "-"): part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"Unknown benchmark {min(unknown)!r}; choose from {', '.join(named)}.")
    for name in sys.argv[1:] or named:
        named[name]()
