"""One call of a user's simulator, on a worker, and what it returned."""

import socket
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from rayfill.campaign.command import Command
from rayfill.campaign.interrupts import forked_children_exit, signals_propagate
from rayfill.campaign.isolated import Isolated
from rayfill.campaign.outputs import RunResult, run_result
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import points_frame
from rayfill.domains.sobol import Stream
from rayfill.errors import InputError, InputTypeError, error_text

Simulator = Callable[[dict[str, Any]], Any]
Task = tuple[int, dict[str, Any]]  # a run's position, and its factors


@dataclass(frozen=True, eq=False)
class Simulation:
    """The task that makes a run. Given None, it only checks that its node could."""

    simulator: Simulator | Isolated
    timeout: float | None
    cpus: float

    @classmethod
    def of(cls, simulator: Simulator, timeout: float | None, cpus: float) -> Self:
        if not callable(simulator):
            raise InputTypeError(
                f"simulator={simulator!r:.80}, but it must be a function of one run, or a Command."
            )
        stays = timeout is None or isinstance(simulator, Command)
        return cls(simulator if stays else Isolated(simulator), timeout, cpus)

    def check(self, domain: Domain, factors: tuple[Factor, ...]) -> None:
        """Refuse placeholders that do not suit the domain."""
        if isinstance(self.simulator, Command):
            sample = points_frame(domain.sample(0, 64, Stream(0)), factors).astype(object)
            self.simulator._check(
                {f.name: f.labels or sample[f.name].dropna().tolist() for f in factors}
            )

    def __call__(self, task: Task | None) -> RunResult:
        if task is None:
            if isinstance(self.simulator, Command):
                self.simulator._check_program()
            return RunResult()
        place: dict[str, str] = {}
        with signals_propagate():
            try:
                with forked_children_exit():
                    result = self._result(*task, place)
            except (Exception, SystemExit) as error:  # many simulators are scripts at heart
                unusable = bool(place) and isinstance(error, InputError)
                result = RunResult(failure=error_text(error), unusable=unusable)
        return replace(result, words=place | result.words)

    def _result(self, position: int, run: dict[str, Any], place: dict[str, str]) -> RunResult:
        """Notes the `place` of a command's files as soon as it has one."""
        if isinstance(self.simulator, Command):
            folder = self.simulator._new_folder(position + 1)
            place.update(folder=str(folder), node=socket.gethostname())
            return run_result(self.simulator._run(folder, run, self.timeout, self.cpus), run)
        if isinstance(self.simulator, Isolated):
            assert self.timeout is not None
            returned, failure = self.simulator.run(run, self.timeout, self.cpus)
            return RunResult(failure=failure) if failure else run_result(returned, run)
        return run_result(self.simulator(dict(run)), run)
