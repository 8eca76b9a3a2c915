"""`Campaign`: ask for runs and tell their results, wherever and whenever they are made."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.exploration import Exploration
from rayfill.api.inputs import as_engine
from rayfill.api.results import to_frame
from rayfill.api.told_results import told_results
from rayfill.arrays import Ints
from rayfill.campaign.record import own_failures
from rayfill.domains.base import Domain
from rayfill.errors import InputError
from rayfill.io.folder import Location
from rayfill.io.store import SharedStore, Store
from rayfill.methods.base import Method
from rayfill.work import Engine


class Campaign:
    """An exploration whose runs you make yourself, in any order and on any schedule.

    Parameters
    ----------
    domain, method, initial, seed
        As for `explore`. Initial runs without results are pending.
    engine
        Fits the model and chooses the runs.
    store
        A path or URL. Each `ask` and `tell` is saved at once, and any process that makes the same
        call joins the campaign. So does `explore`.

    Examples
    --------
    >>> import rayfill as rf
    >>> campaign = rf.Campaign(rf.Cube(2))
    >>> runs = campaign.ask(8)
    >>> campaign.tell(runs["x1"] + runs["x2"])
    >>> campaign.ask(2).index.tolist()
    [9, 10]
    """

    def __init__(
        self,
        domain: Domain | Location,
        *,
        method: Method | None = None,
        initial: Any = None,
        seed: int = 0,
        engine: Engine | None = None,
        store: Location | None = None,
    ) -> None:
        self._state = Exploration(domain, None, method, initial, seed, as_engine(engine), store)
        self._attrs = self._state.attrs()
        self._store, self._lock = SharedStore(store, self._attrs), RLock()
        with self._turn():
            pass  # refuses a store of other settings now, not after the runs are made

    def __repr__(self) -> str:
        record = self._state.record
        return f"<Campaign: {record.made.sum():,} of {len(record.points):,} runs told>"

    @contextmanager
    def _turn(self) -> Iterator[Store]:
        with self._lock, self._store.turn() as store:
            state, is_new = self._state, store is not self._state.store
            state.start_from(store)
            succeeded = state.record.succeeded
            # An `explore` that was stopped in its first batch has not taken them yet.
            if is_new and succeeded.any() and not succeeded[: state.record.given].any():
                state.take_initial_results()
            yield store

    def ask(self, count: int) -> pd.DataFrame:
        """So many new runs, indexed by their numbers. They keep away from those still pending."""
        count, state = checks.whole("count", count), self._state
        with self._turn() as store, state.engine.session():
            fitted = state.fitted()
            if state.record.outputs and (fault := state.threshold_fault(fitted)):
                raise InputError(fault)
            choice = state.choose(fitted, len(fitted.points) + count)
            if state.job.method.learns:
                state.note_errors(fitted)
            runs = state.record.plan(choice)
            store.compact()
            return self._frame(runs)

    def tell(self, results: pd.DataFrame | pd.Series) -> None:
        """Record the results of any runs, by their numbers in the index.

        A frame has a column for each output, curve or word, and may have the factors too. A series
        has one output, or in each cell what a simulator returns or raises. Write ``"failed"`` for a
        run that failed: an empty cell leaves it pending. A result may replace a failure, but never
        another result. If anything is refused, nothing is recorded.
        """
        with self._turn():
            record = self._state.record
            is_first = not record.succeeded.any()
            record.put(told_results(results, record))
            if is_first and record.succeeded.any():
                self._state.take_initial_results()
            self._state.take_late_outputs()

    @property
    def pending(self) -> pd.DataFrame:
        """The runs that have no result yet, as `ask` gave them."""
        with self._turn():
            record = self._state.record
            waiting = ~record.succeeded & (own_failures(record.failures) == "")
            if not record.succeeded.any():
                waiting[self._state.brought.runs_with_results()] = False
            return self._frame(np.flatnonzero(waiting))

    @property
    def result(self) -> xr.Dataset:
        """All the runs so far, as `explore` returns them. It is complete if none is pending."""
        state = self._state
        with self._turn(), state.engine.session():
            state.note_errors(fitted := state.fitted())
            return state.result(fitted, self._attrs)

    def _frame(self, runs: Ints) -> pd.DataFrame:
        rows = self._state.record.rows(runs)[["points"]]
        return to_frame(rows.assign_attrs(self._attrs))
