"""Hands runs to a pool of workers, keeps their results, and stops when more would be wasted."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from rayfill.campaign.interrupts import CtrlC
from rayfill.campaign.outage import is_outage, streak_of
from rayfill.campaign.outputs import RunResult
from rayfill.campaign.record import AGAIN, Record
from rayfill.campaign.simulator import Task
from rayfill.work import Pool, log

_POLL_SECONDS = 0.1


class Runner:
    """Until a run succeeds, none starts once `trial` have failed, or most were unusable."""

    def __init__(
        self,
        pool: Pool[Task | None, RunResult],
        record: Record,
        retries: int,
        trial: int,
        total: int,
        report: Callable[[int], object],
    ) -> None:
        self.pool, self._record, self._report = pool, record, report
        self._retries, self._trial, self._total = retries, trial, total
        self.ahead = 0  # runs to queue beyond the pool's slots
        self.most: int | None = None  # runs in the pool
        self.stopped = ""  # why
        self.ended = 0  # attempts
        self.ctrl_c = CtrlC()
        self._waiting = deque[int]()
        self._attempts = Counter[int]()
        self._failed: dict[int, RunResult] = {}  # in this call
        self._outage: int | None = None  # its first run
        failures = enumerate(record.failures)
        self._again = {run for run, failure in failures if failure.startswith(AGAIN)}
        record.put(dict.fromkeys(sorted(self._again), RunResult()))

    def __len__(self) -> int:
        """The runs that are waiting or under way."""
        return len(self._waiting) + len(self.pool)

    @contextmanager
    def guarded(self, is_stored: bool) -> Iterator[None]:
        """If there is a store to keep their results, runs under way outlast Ctrl-C or an error."""
        with ExitStack() as stack:
            if is_stored:
                stack.enter_context(self.ctrl_c.caught(self._note_ctrl_c))
            try:
                yield
                self.ctrl_c.check()
            except BaseException as error:
                self.stopped = self.stopped or "Interrupted."
                is_first = isinstance(error, KeyboardInterrupt) and self.ctrl_c.presses < 2
                self.ctrl_c.presses += not self.ctrl_c.presses  # so that the next one raises
                if is_stored:
                    self._report = lambda done: None  # it may have raised, and would again
                    with suppress(Exception):  # the first error is the one to show
                        self._drain(waits=is_first or isinstance(error, Exception))
                raise

    @staticmethod
    def _note_ctrl_c() -> None:
        with suppress(RuntimeError):  # the signal came while standard error was being written
            log.warning("No more runs will start. Press Ctrl-C again to end those under way too.")

    def add(self, runs: Iterable[int]) -> None:
        self._waiting.extend(runs)

    def finish(self) -> None:
        """Make all the runs that were added, unless it has to stop."""
        while len(self) and not self.stopped:
            self.step()

    def step(self) -> None:
        """Start the runs that there is room for, and keep the results that come within a moment."""
        self.start()
        self._collect(_POLL_SECONDS)
        if self.stopped:
            self._drain(waits=True)
        if self._failed and not self._record.succeeded.any() and not len(self.pool):
            self._check_trial()

    def start(self) -> None:
        self.ctrl_c.check()
        # A queue is what makes an autoscaler add nodes.
        limit = self.most or (len(self) if self.pool.grows else self.pool.slots + self.ahead)
        count = 0 if self.is_held else min(limit - len(self.pool), len(self._waiting))
        runs = np.array([self._waiting.popleft() for _ in range(count)], dtype=np.int64)
        for task in self._record.tasks(runs) if len(runs) else ():
            self.pool.submit(task)

    @property
    def is_held(self) -> bool:
        if not self._failed or self._record.succeeded.any():
            return False
        unusable = sum(result.unusable for result in self._failed.values())
        return len(self._failed) >= self._trial or 2 * unusable >= len(self._failed)

    def _check_trial(self) -> None:
        unusable = [result for result in self._failed.values() if result.unusable or result.fault]
        if unusable and (self.is_held or self.stopped):
            cause = unusable[0].fault or unusable[0].failure
            raise RuntimeError(f"A result cannot be used, so no more runs were made. {cause}")
        if self.is_held:
            raise RuntimeError(
                f"All {len(self._failed):,} runs of the first batch failed, so no more were made. "
                f"The first: {self._failed[min(self._failed)].failure}"
            )

    def _drain(self, waits: bool) -> None:
        self.pool.withdraw()
        self._waiting.clear()
        self._collect(0)
        while waits and len(self.pool):
            self._collect(_POLL_SECONDS)

    def _collect(self, timeout: float) -> None:
        for task, result in self.pool.collect(timeout):
            assert task is not None
            run, self.ended = task[0], self.ended + 1
            self._attempts[run] += 1
            if result.failure and self.ctrl_c.presses:  # the terminal's signal may have caused it
                result = replace(result, failure=AGAIN + result.failure)
            elif result.failure and not result.unusable and self._attempts[run] <= self._retries:
                if not self.stopped:
                    self._waiting.appendleft(run)
                continue
            self._keep(run, result)

    def _keep(self, run: int, result: RunResult) -> None:
        (kept,) = self._record.put({run: result})
        if kept.failure:
            self._failed[run] = kept
        if kept.fault and not self.stopped:
            self.stopped = f"No more runs were made. {kept.fault}"
        if kept.failure and not self.stopped and self._record.succeeded.any():
            self._look_for_outage(run)
        self._mark_outage()  # at once, since the call may not outlast the runs under way
        self._report(int(self._record.made.sum()))

    def _look_for_outage(self, run: int) -> None:
        streak = streak_of(run, self._failed)
        # If they fail for reasons of their own, every call must still get further than the last.
        is_new = not self._again.issuperset(streak.tolist())
        is_last = self._record.made.sum() >= self._total
        if (is_new or is_last) and is_outage(self._record, streak):
            self._outage = int(streak[0])
            self.stopped = (
                f"{len(streak)} runs in a row failed where they were expected to work, so no more "
                f"were made. The last: {self._failed[run].failure}"
            )

    def _mark_outage(self) -> None:
        if self._outage is not None:
            marked = {
                run: replace(result, failure=AGAIN + result.failure)
                for run, result in self._failed.items()
                if run >= self._outage and not result.failure.startswith(AGAIN)
            }
            self._failed |= marked
            self._record.put(marked)
