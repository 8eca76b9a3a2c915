"""The record of an exploration's runs and their results."""

from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.responses import check_outputs, with_responses
from rayfill.api.results import design_dataset
from rayfill.arrays import Bools, Floats, Ints
from rayfill.campaign.outputs import RunResult
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import points_frame
from rayfill.errors import BAD_INPUT, error_text
from rayfill.io.store import Store
from rayfill.surrogate.model import MAX_OUTPUTS, Responses

KIND = "exploration"


class Record:
    """The runs of an exploration, planned or made. They are its whole state."""

    def __init__(
        self, domain: Domain, given: Floats, factors: tuple[Factor, ...], settings: dict[str, Any]
    ) -> None:
        self.domain, self.factors, self.settings, self.given = domain, factors, settings, len(given)
        self.points, self.index = given, domain.index_of(given)
        self.outputs: list[str] = []
        self.values = np.full((len(given), MAX_OUTPUTS), np.nan)
        self.history = self.values.copy()
        self.failures = np.full(len(given), "", dtype=object)
        self.store: Store | None = None

    def resume(self, store: Store) -> None:
        self.store = store
        if (saved := store.saved) is None:
            return
        self.extend(saved["points"].values[self.given :], saved["index"].values[self.given :])
        self.failures[:] = saved["failure"].values
        if "response" in saved:
            self.outputs = saved["output"].values.tolist()
            self.values[:, : len(self.outputs)] = saved["response"].values
            self.history[:, : len(self.outputs)] = saved["loo_history"].values

    def extend(self, points: Floats, index: Ints) -> None:
        blank = np.full((len(points), MAX_OUTPUTS), np.nan)
        self.points, self.index = np.vstack([self.points, points]), np.append(self.index, index)
        self.values, self.history = (
            np.vstack([self.values, blank]),
            np.vstack([self.history, blank]),
        )
        self.failures = np.append(self.failures, np.full(len(points), "", dtype=object))

    @property
    def succeeded(self) -> Bools:
        return ~np.isnan(self.values).all(axis=1)

    @property
    def made(self) -> Bools:
        return self.succeeded | (self.failures != "")

    def tasks(self, runs: Ints) -> list[tuple[int, dict[str, Any]]]:
        """Each run's number, and its factors in the user's units and labels; None if inactive."""
        frame = points_frame(self.points[runs], self.factors).astype(object)
        rows = frame.where(frame.notna(), None).to_dict("records")
        return list(zip(runs.tolist(), rows, strict=True))

    def put(self, run: int, outcome: RunResult) -> None:
        if isinstance(outcome, str):
            self.failures[run] = outcome
            return
        outputs = list(dict.fromkeys([*self.outputs, *outcome]))
        try:
            check_outputs(outputs, self.domain)
        except BAD_INPUT as error:
            self.failures[run] = error_text(error)
            return
        self.outputs, self.failures[run] = outputs, ""
        self.values[run, [outputs.index(name) for name in outcome]] = list(outcome.values())

    def responses(self, size: int) -> Responses:
        """Of the first runs, with the outputs that those have."""
        values = self.values[:size]
        seen = np.flatnonzero(~np.isnan(values).all(axis=0))
        names = tuple(self.outputs[j] for j in seen)
        return Responses(self.domain, self.points[:size], values[:, seen], names, self.factors)

    def note_errors(self, responses: Responses) -> None:
        columns = [self.outputs.index(name) for name in responses.names]
        self.history[len(responses.values) - 1, columns] = responses.errors

    def dataset(self, fitted: Responses | None = None) -> xr.Dataset:
        """The runs that were `fitted`, with what they tell; without that, all, as unfinished."""
        size = len(self.points) if fitted is None else len(fitted.values)
        given = min(self.given, size)
        design = design_dataset(
            self.points[:size], self.index[:size], given, self.factors, self.settings, kind=KIND
        ).assign(failure=("n", self.failures[:size]))
        if fitted is not None:
            columns = [self.outputs.index(name) for name in fitted.names]
            return with_responses(design, fitted, self.history[:size, columns])
        if self.outputs:
            width = len(self.outputs)
            design = design.assign(
                response=(("n", "output"), self.values[:, :width]),
                loo_history=(("n", "output"), self.history[:, :width]),
            ).assign_coords(output=np.array(self.outputs, dtype=object))
        return design.assign_attrs(complete=False)

    def save(self, result: xr.Dataset | None = None) -> None:
        """A run's outputs share one file, whose shape never changes, so they are saved at once."""
        if self.store is None:
            return
        result = self.dataset() if result is None else result
        chunk = {"n": 256, "output": MAX_OUTPUTS, "factor": len(self.factors)}
        encoding = {
            str(name): {
                "chunks": [chunk[str(dim)] for dim in array.dims],
                "write_empty_chunks": True,
            }
            for name, array in result.variables.items()
        }
        self.store.save(result, encoding)
