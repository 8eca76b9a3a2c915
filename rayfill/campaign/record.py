"""The runs of an exploration and their results, kept in a store's log as they change."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rayfill.arrays import Bools, Floats, Ints
from rayfill.campaign.extras import Extras
from rayfill.campaign.outputs import RunResult, as_text, check_outputs
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import points_frame
from rayfill.domains.finite import index_of
from rayfill.errors import BAD_INPUT
from rayfill.io.store import Store
from rayfill.io.updates import update
from rayfill.surrogate.responses import MAX_OUTPUTS, Responses
from rayfill.work import Engine

_OF_THE_LAST_FIT = ("relevance", "loo_error")  # any change to the runs outdates these
AGAIN = "To be tried again: "  # begins a failure that was probably not the run's own
_UNRECORDED = -1  # in `known_from`, for the results in a store of format 2


def own_failures(failures: Iterable[str]) -> np.ndarray:
    """Without those that an outage caused, which tell nothing of the domain."""
    return np.array(["" if text.startswith(AGAIN) else text for text in failures], dtype=object)


class Choice(NamedTuple):
    """New runs."""

    points: Floats
    numbers: Ints  # as candidates, or as rows of a table
    start: int  # the first run of their batch, which may be in the record already
    known: Ints  # the runs from whose results they were chosen


class Record:
    """The runs, planned or made, by their positions. They are an exploration's whole state.

    It starts from the `given` runs with their `failures`, or from what the store holds.
    """

    def __init__(
        self,
        domain: Domain,
        factors: tuple[Factor, ...],
        given: Floats,
        failures: Sequence[str] | np.ndarray | str,
        store: Store,
    ) -> None:
        self.domain, self.factors, self.given, self._store = domain, factors, len(given), store
        self.points, self.index = given[:0], np.empty(0, dtype=np.int64)
        self.outputs: list[str] = []
        self.values = np.empty((0, MAX_OUTPUTS))
        self.history = self.values.copy()  # the leave-one-out errors at the end of each batch
        self.failures = np.empty(0, dtype=object)
        self.succeeded: Bools = np.empty(0, dtype=bool)
        # The number of the first run that was chosen in the knowledge of each result, or 0.
        self.known_from = np.empty(0, dtype=np.int64)
        self._extend(given, index_of(domain, given))
        self.failures[:] = failures
        self.extras = Extras([factor.name for factor in factors], store.saved)
        self._logged = 0  # runs
        if store.saved is not None:
            self._restore(store.saved)

    def _restore(self, saved: xr.Dataset) -> None:
        self._extend(saved["points"].values[self.given :], saved["index"].values[self.given :])
        size = saved.sizes["n"]
        self.failures[:size] = saved["failure"].values
        if "response" in saved:
            self.outputs = saved["output"].values.tolist()
            self.values[:size, : len(self.outputs)] = saved["response"].values
            self.history[:size, : len(self.outputs)] = saved["loo_history"].values
        has_curves = [bool(self.extras.of(run).curves) for run in range(len(self.points))]
        self.succeeded = np.logical_or(~np.isnan(self.values).all(axis=1), has_curves)
        self.succeeded &= self.failures == ""
        if "known_from" in saved:
            self._logged, self.known_from[:size] = size, saved["known_from"].values
        else:
            self.known_from[self.made] = _UNRECORDED

    def _extend(self, points: Floats, index: Ints) -> None:
        blank = np.full((count := len(points), MAX_OUTPUTS), np.nan)
        self.points, self.index = np.vstack([self.points, points]), np.append(self.index, index)
        self.values = np.vstack([self.values, blank])
        self.history = np.vstack([self.history, blank])
        self.failures = np.append(self.failures, np.full(count, "", dtype=object))
        self.succeeded = np.append(self.succeeded, np.zeros(count, dtype=bool))
        self.known_from = np.append(self.known_from, np.zeros(count, dtype=np.int64))

    @property
    def made(self) -> Bools:
        return self.succeeded | (self.failures != "")

    def plan(self, choice: Choice) -> Ints:
        """Add runs, and return their positions."""
        points, index, start, known = choice
        news = known[self.known_from[known] == 0]
        self.known_from[news] = len(self.points) + 1
        self.history[start:] = np.nan  # if an earlier call ended within the batch
        self._extend(points, index)
        # The run before the batch holds the errors of the fit that chose it.
        self._log([*news, *range(max(start - 1, 0), len(self.points))])
        return np.arange(len(self.points) - len(points), len(self.points))

    def result_of(self, run: int) -> RunResult:
        pairs = zip(self.outputs, self.values[run].tolist(), strict=False)
        numbers = {name: value for name, value in pairs if not math.isnan(value)}
        return replace(self.extras.of(run), numbers=numbers, failure=self.failures[run])

    def put(self, results: Mapping[int, RunResult]) -> list[RunResult]:
        """Keep the results of some runs, in place of any earlier. Returns them as they were kept.

        An empty result makes a run pending again.
        """
        kept = []
        for run, result in results.items():
            kept.append(result := self._usable(result))
            self.outputs = list(dict.fromkeys([*self.outputs, *result.numbers]))
            self.values[run] = np.nan
            self.values[run, list(map(self.outputs.index, result.numbers))] = list(
                result.numbers.values()
            )
            self.extras.put(run, result)
            self.failures[run], self.known_from[run] = result.failure, 0
            self.succeeded[run] = bool(result.numbers or result.curves) and not result.failure
        if results:
            self._log(results)
        return kept

    def _usable(self, result: RunResult) -> RunResult:
        if not result.numbers:
            lacks = self.outputs and result.curves and not result.failure
            return (
                replace(result, failure="The run gave curves, but no number.") if lacks else result
            )
        try:
            check_outputs(list(dict.fromkeys([*self.outputs, *result.numbers])), self.domain)
        except BAD_INPUT as error:
            words = result.words | {"unusable": as_text(result.numbers)}
            return RunResult({}, words, result.curves, AGAIN + str(error), fault=str(error))
        return result

    def _log(self, changed: Iterable[int]) -> None:
        runs = np.union1d(np.fromiter(changed, np.int64), np.arange(self._logged, len(self.points)))
        rows, width = self.rows(runs), len(self.outputs)
        if width:
            rows = rows.assign(
                response=(("n", "output"), self.values[runs, :width]),
                loo_history=(("n", "output"), self.history[runs, :width]),
                output=np.array(self.outputs, dtype=object),
            )
        self._store.append(update(rows, outdates=_OF_THE_LAST_FIT))
        self._logged = len(self.points)

    def rows(self, runs: Ints) -> xr.Dataset:
        """Some runs as rows of a design, with all that they gave but their numbers."""
        variables = {
            "points": (("n", "factor"), self.points[runs]),
            "index": ("n", self.index[runs]),
            "given": ("n", runs < self.given),
            "failure": ("n", self.failures[runs]),
            "known_from": ("n", self.known_from[runs]),
        }
        names = np.array([factor.name for factor in self.factors], dtype=object)
        return xr.Dataset(variables | self.extras.variables(runs), {"n": runs + 1, "factor": names})

    def tasks(self, runs: Ints) -> list[tuple[int, dict[str, Any]]]:
        """Each run's number, and its factors in the user's units and labels; None if inactive."""
        frame = points_frame(self.points[runs], self.factors).astype(object)
        rows = frame.where(frame.notna(), None).to_dict("records")
        return list(zip(runs.tolist(), rows, strict=True))

    def responses(self, size: int, engine: Engine) -> Responses:
        """Of the first runs, with the outputs that those have."""
        values = self.values[:size]
        seen = np.flatnonzero(~np.isnan(values).all(axis=0))
        names = tuple(self.outputs[j] for j in seen)
        about = self.domain, self.points[:size], values[:, seen], names, self.factors
        return Responses(*about, failures=own_failures(self.failures[:size]), engine=engine)

    def note_errors(self, fitted: Responses) -> None:
        self.history[len(fitted.values) - 1, self._columns(fitted)] = fitted.errors

    def history_of(self, fitted: Responses) -> Floats:
        return self.history[: len(fitted.values), self._columns(fitted)]

    def _columns(self, fitted: Responses) -> list[int]:
        return [self.outputs.index(name) for name in fitted.names]
