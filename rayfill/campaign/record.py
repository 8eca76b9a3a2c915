"""The runs of an exploration and their results, kept in a store's log as they change."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rayfill.arrays import Bools, Floats, Ints
from rayfill.campaign.outputs import RunResult, check_outputs
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import points_frame
from rayfill.domains.finite import index_of
from rayfill.errors import BAD_INPUT, error_text
from rayfill.io.store import Store
from rayfill.io.updates import update
from rayfill.surrogate.responses import MAX_OUTPUTS, Responses
from rayfill.work import Engine

_OF_THE_LAST_FIT = ("relevance", "loo_error")  # any change to the runs outdates these


class Record:
    """The runs, planned or made, by their positions. They are an exploration's whole state.

    It starts from the `given` runs with their `failures`, or from what the store holds.
    """

    def __init__(
        self,
        domain: Domain,
        factors: tuple[Factor, ...],
        given: Floats,
        failures: Sequence[str] | str,
        store: Store,
    ) -> None:
        self.domain, self.factors, self.given, self._store = domain, factors, len(given), store
        self.points, self.index = given[:0], np.empty(0, dtype=np.int64)
        self.outputs: list[str] = []
        self.values = np.empty((0, MAX_OUTPUTS))
        self.history = self.values.copy()  # the leave-one-out errors at the end of each batch
        self.failures = np.empty(0, dtype=object)
        self._extend(given, index_of(domain, given))
        self.failures[:] = failures
        self._logged = 0  # runs
        if store.saved is not None:
            self._restore(store.saved)

    def _restore(self, saved: xr.Dataset) -> None:
        self._extend(saved["points"].values[self.given :], saved["index"].values[self.given :])
        self._logged = size = saved.sizes["n"]
        self.failures[:size] = saved["failure"].values
        if "response" in saved:
            self.outputs = saved["output"].values.tolist()
            self.values[:size, : len(self.outputs)] = saved["response"].values
            self.history[:size, : len(self.outputs)] = saved["loo_history"].values

    def _extend(self, points: Floats, index: Ints) -> None:
        blank = np.full((len(points), MAX_OUTPUTS), np.nan)
        self.points, self.index = np.vstack([self.points, points]), np.append(self.index, index)
        self.values = np.vstack([self.values, blank])
        self.history = np.vstack([self.history, blank])
        self.failures = np.append(self.failures, np.full(len(points), "", dtype=object))

    @property
    def succeeded(self) -> Bools:
        return np.logical_not(np.isnan(self.values[:, : len(self.outputs)]).all(axis=1))

    @property
    def made(self) -> Bools:
        return self.succeeded | (self.failures != "")

    def plan(self, points: Floats, index: Ints, start: int) -> None:
        """Add runs to the batch that begins at the run `start`."""
        self.history[start:] = np.nan  # if an earlier call ended within the batch
        self._extend(points, index)
        # The run before the batch holds the errors of the fit that chose it.
        self._log(range(min(max(start - 1, 0), self._logged), len(self.points)))
        self._logged = len(self.points)

    def put(self, outcomes: dict[int, RunResult]) -> None:
        """Keep the outputs of some runs, or why they have none. An empty reason means: retry."""
        for run, outcome in outcomes.items():
            self.failures[run] = outcome if isinstance(outcome, str) else self._set(run, outcome)
        if outcomes:
            self._log(outcomes)

    def _set(self, run: int, values: dict[str, float]) -> str:
        """Returns why the values cannot be used, if so."""
        outputs = list(dict.fromkeys([*self.outputs, *values]))
        try:
            check_outputs(outputs, self.domain)
        except BAD_INPUT as error:
            return error_text(error)
        self.outputs = outputs
        self.values[run, [outputs.index(name) for name in values]] = list(values.values())
        return ""

    def _log(self, runs: Iterable[int]) -> None:
        runs = np.fromiter(runs, np.int64)
        rows, width = self.rows(runs), len(self.outputs)
        if width:
            rows = rows.assign(
                response=(("n", "output"), self.values[runs, :width]),
                loo_history=(("n", "output"), self.history[runs, :width]),
                output=np.array(self.outputs, dtype=object),
            )
        self._store.append(update(rows, outdates=_OF_THE_LAST_FIT))

    def rows(self, runs: Ints) -> xr.Dataset:
        """Some runs as rows of a design, with their failures."""
        variables = {
            "points": (("n", "factor"), self.points[runs]),
            "index": ("n", self.index[runs]),
            "given": ("n", runs < self.given),
            "failure": ("n", self.failures[runs]),
        }
        names = np.array([factor.name for factor in self.factors], dtype=object)
        return xr.Dataset(variables, {"n": runs + 1, "factor": names})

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
        return Responses(
            self.domain, self.points[:size], values[:, seen], names, self.factors, engine=engine
        )

    def note_errors(self, fitted: Responses) -> None:
        self.history[len(fitted.values) - 1, self._columns(fitted)] = fitted.errors

    def history_of(self, fitted: Responses) -> Floats:
        return self.history[: len(fitted.values), self._columns(fitted)]

    def _columns(self, fitted: Responses) -> list[int]:
        return [self.outputs.index(name) for name in fitted.names]
