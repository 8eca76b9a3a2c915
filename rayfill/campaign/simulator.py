"""One call of a user's simulator, and what it returned."""

from collections.abc import Callable
from typing import Any

from rayfill.campaign.interrupts import forked_children_exit, signals_propagate
from rayfill.campaign.outputs import RunResult, run_result
from rayfill.errors import error_text

Simulator = Callable[[dict[str, Any]], Any]


def simulate(simulator: Simulator, task: tuple[int, dict[str, Any]]) -> RunResult:
    with signals_propagate():
        try:
            with forked_children_exit():
                result = simulator(dict(task[1]))
            return run_result(result)
        except (Exception, SystemExit) as error:  # many simulators are scripts at heart
            return error_text(error)
