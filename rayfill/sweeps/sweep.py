"""`sweep`: every run of a study, in one labelled dataset."""

import itertools
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.inputs import as_engine
from rayfill.api.progress import Progress, check_progress, reporting
from rayfill.engines.local import Local
from rayfill.errors import error_text
from rayfill.io.folder import Location
from rayfill.io.store import open_store
from rayfill.sweeps.grid import Grid, RunArrays
from rayfill.sweeps.resume import resumed
from rayfill.sweeps.runs import Run
from rayfill.sweeps.schedule import Schedule, schedule
from rayfill.sweeps.study_file import Cell, Study
from rayfill.sweeps.study_store import Results
from rayfill.work import Engine, log

_WORKING_BYTES = 150_000_000  # for a task to refine and evaluate its design

RunOutput = dict[str, np.ndarray] | str  # a run's variables, or its error


def sweep(
    study: Mapping[str, Any] | Location,
    *,
    store: Location | None,
    engine: Engine | None = None,
    progress: Progress = None,
) -> xr.Dataset:
    """Build and evaluate a design for every combination of a study's settings.

    Parameters
    ----------
    study
        A mapping, or the path of a TOML file. Every list of values becomes a dimension. See
        docs/studies.md for the keys. All runs are checked before any starts.
    store
        A Zarr path or URL, to which each run is saved as it ends, or None to save nothing.
        The same call resumes it, and retries the runs that failed. With longer lists, only the
        new runs are made.
    engine
        `Local` or `Ray`. By default Ray if it is initialised or RAY_ADDRESS is set.
    progress
        None shows a bar on a terminal and False none. A function is called with the number of
        runs that have ended, after each is saved.

    Returns
    -------
    xarray.Dataset
        The variables of a design and of its quality report, with `done` and `error`, along the
        study's dimensions. A list over `n` gives the dimension `n_max`. Select a method with a
        dict, ``.sel({"method": "sobol"})``, as xarray has its own keyword of that name.

    Examples
    --------
    >>> results = sweep({"dim": 2, "n": 10, "q": [5, 10], "seed": [0, 1, 2]}, store=None)
    >>> results.points.dims
    ('q', 'seed', 'n', 'factor')
    """
    engine = as_engine(engine)
    check_progress(progress)
    grid, settings, places = resumed(study, store)
    work = schedule(grid.plans, engine)
    with ExitStack() as stack:
        opened = stack.enter_context(open_store(store, grid.attrs(), expected=settings))
        results = Results(grid.blank(), opened, places)
        done = results.arrays["done"]
        ended, known = int(done.sum()), _known(grid, results)
        if known:
            work = schedule({c: o for c, o in grid.plans.items() if c not in known}, engine)
        report = stack.enter_context(reporting(progress, "Running", done.size))
        outcomes = stack.enter_context(closing(_outputs(grid, work, engine)))
        for first, outcome in itertools.chain(known.items(), outcomes):
            for cell in (cell for cell in grid.alike[first] if not done[cell]):
                results.record(cell, outcome)
                report(ended := ended + 1)
        result = results.finish()
    if failed := [tuple(cell) for cell in np.argwhere(~done)]:
        log.warning(
            f"{len(failed):,} of {done.size:,} runs failed; `error` holds the reasons, and the "
            f"same call retries them. The first ({grid.study.name(failed[0]) or 'the only run'}): "
            f"{results.arrays['error'][failed[0]]}"
        )
    return result


def _known(grid: Grid, results: Results) -> dict[Cell, RunOutput]:
    """The outcome of each distinct run of which some cell is done."""
    done = results.arrays["done"]
    pairs = ((first, cell) for first, cells in grid.alike.items() for cell in cells)
    return {first: results.values(cell) for first, cell in pairs if done[cell]}


def _outputs(
    grid: Grid, work: Schedule, engine: Engine
) -> Generator[tuple[Cell, RunOutput], None, None]:
    if not (work.tasks or work.sharded):
        return
    with engine.session():
        if work.tasks:
            memory = work.memory + _WORKING_BYTES
            task = partial(_attempt, grid.study, grid.run_arrays, Local(threads=1, memory=memory))
            yield from engine.map(task, work.tasks, memory=memory, lost=error_text)
        # Shards hold their cores, so they start only when no task is left to wait for one.
        for cell in work.sharded:
            yield cell, _attempt(grid.study, grid.run_arrays, engine, cell)


def _attempt(study: Study, run_arrays: RunArrays, engine: Engine, cell: Cell) -> RunOutput:
    try:
        return run_arrays.padded(Run.of(study, cell).result(engine))
    except Exception as error:
        return error_text(error)
