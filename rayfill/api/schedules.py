"""When `explore` chooses runs: after each batch, or whenever a worker is about to be free."""

import math
import time
from collections.abc import Iterator

import numpy as np

from rayfill.api.exploration import Exploration
from rayfill.api.progress import Report
from rayfill.campaign.outputs import RunResult
from rayfill.campaign.runner import Runner
from rayfill.campaign.simulator import Task
from rayfill.surrogate.responses import Responses
from rayfill.work import Pool

_GROWTH = 0.2  # a default batch, as a share of the runs before it
_TOLERATED_WAIT = 0.03  # the share of their time that workers may spend waiting for choices
_MARGIN = 1.25  # on the runs that are expected to end during a choice


def meets(responses: Responses, target: float | None) -> bool:
    """An output that never changes has no error, but a flat start alone proves nothing."""
    if target is None or not responses.informative:
        return False
    counts = (len(responses.finished(j)) for j in range(len(responses.names)))
    return min(counts) >= responses.min_runs and bool(np.nanmax(responses.errors) <= target)


class Schedule:
    """Brings an exploration to `total` runs. Each way returns the responses that it ends with."""

    def __init__(
        self,
        exploration: Exploration,
        pool: Pool[Task | None, RunResult],
        total: int,
        target: float | None,
        retries: int,
        report: Report,
    ) -> None:
        self._exploration, self._total, self._target = exploration, total, target
        self._record = record = exploration.record
        # The initial runs wait until it is known whether they have brought their results.
        self._deferred = record.given if exploration.brought else 0
        if not record.succeeded.any():  # the simulator may have been mended since
            failed = self._deferred + np.flatnonzero(record.failures[self._deferred :] != "")
            record.put(dict.fromkeys(failed.tolist(), RunResult()))
        trial = next(self._batch_ends()) - self._deferred
        self.runner = Runner(pool, record, retries, trial, total, report)

    def _batch_ends(self) -> Iterator[int]:
        """They do not depend on the total, so a longer exploration starts with a shorter."""
        end, first = self._record.given, 2 * self._record.domain.intrinsic_dim + 2
        while end < self._total:
            end += self._exploration.batch or max(first - end, math.ceil(_GROWTH * end), 2)
            yield min(end, self._total)

    def in_batches(self) -> Responses:
        exploration, record, runner = self._exploration, self._record, self.runner
        fitted = exploration.before_any_run()
        # Without a reason to wait, no worker does.
        waits = exploration.job.method.learns or self._target is not None
        for end in self._batch_ends() if waits else [self._total]:
            if len(record.points) < end:
                self._plan(fitted, end)
            runner.add(self._pending(self._deferred, end))
            runner.finish()
            self._add_deferred()
            runner.finish()
            if runner.stopped:
                return self._last_fit(min(len(record.points), self._total))
            fitted = exploration.fitted(end)
            # A batch that an earlier call finished needs no new fit, unless the loop may end there.
            passed = end < min(len(record.points), self._total)
            if passed and (self._target is None or (record.history[end - 1] > self._target).any()):
                continue
            if self._is_enough(fitted):
                break
        return fitted

    def asynchronously(self) -> Responses:
        """A choice takes time. So as many runs as will end meanwhile are kept in the queue."""
        record, runner, pool = self._record, self.runner, self.runner.pool
        runner.most, began, seconds = self._exploration.batch, time.monotonic(), 0.0
        runner.add(self._pending(self._deferred, total := self._total))
        while not runner.stopped and (len(runner) or len(record.points) < total):
            workers = runner.most or pool.slots * (2 if pool.grows else 1)
            ending = seconds * runner.ended / max(time.monotonic() - began, 1e-9)
            spare = 0
            if pool.queues and not runner.most and ending > _TOLERATED_WAIT * workers:
                spare = min(math.ceil(_MARGIN * ending), max(workers, len(record.points) // 10))
            runner.ahead = 2 * spare
            count = min(workers + 2 * spare - len(runner), total - len(record.points))
            if count >= max(min(spare, total - len(record.points)), 1) and not runner.is_held:
                runner.start()
                start = time.monotonic()
                if not self._add_runs(count):
                    if not len(runner):
                        break
                    runner.finish()  # and look again, since their results may raise the error
                    continue
                seconds = time.monotonic() - start
            runner.step()
            self._add_deferred()
        self._add_deferred()
        runner.finish()
        return self._last_fit(min(len(record.points), self._total))

    def _add_runs(self, count: int) -> bool:
        """Whether more were wanted."""
        fitted, size = self._exploration.fitted(), len(self._record.points)
        learns = self._exploration.job.method.learns
        if not learns and self._target is None:
            count = self._total - size
        elif self._record.outputs and self._is_enough(fitted):
            return False
        self.runner.add(self._plan(fitted, size + count))
        return True

    def _plan(self, fitted: Responses, end: int) -> list[int]:
        with self.runner.ctrl_c.harmless():
            choice = self._exploration.choose(fitted, end)
        return list(self._record.plan(choice).tolist())

    def _pending(self, start: int, end: int) -> list[int]:
        return list((start + np.flatnonzero(~self._record.made[start:end])).tolist())

    def _add_deferred(self) -> None:
        if self._deferred and self._record.succeeded.any() and not self.runner.stopped:
            self._exploration.take_initial_results()
            self.runner.add(self._pending(0, self._deferred))
            self._deferred = 0
        self._exploration.take_late_outputs()

    def _is_enough(self, fitted: Responses) -> bool:
        with self.runner.ctrl_c.harmless():
            self._exploration.note_errors(fitted)
        return bool(self._exploration.threshold_fault(fitted)) or meets(fitted, self._target)

    def _last_fit(self, size: int) -> Responses:
        with self.runner.ctrl_c.harmless():
            self._exploration.note_errors(fitted := self._exploration.fitted(size))
        return fitted
