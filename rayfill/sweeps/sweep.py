"""`sweep`: every run of a study, in one labelled dataset."""

import hashlib
import json
import math
from collections.abc import Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.inputs import as_engine
from rayfill.api.progress import Progress, check_progress, format_seconds, reporting
from rayfill.api.results import factor_attrs, factor_names
from rayfill.domains.base import Factor
from rayfill.engines.local import Local
from rayfill.engines.memory import format_bytes, free_memory
from rayfill.errors import InputError
from rayfill.io.store import Location, blank_value, open_store, result_attrs
from rayfill.sweeps.runs import Checker, Outline, Run
from rayfill.sweeps.schedule import Schedule, schedule
from rayfill.sweeps.study_file import Cell, Option, Study, read_study
from rayfill.sweeps.study_store import Results
from rayfill.work import Engine, log

KIND = "study"
_WORKING_BYTES = 150_000_000  # for a task to refine and evaluate its design
_COPIES = 3  # of the results, at the peak of saving or resuming

Outcome = dict[str, np.ndarray] | str  # a run's variables, or its error
Variables = dict[str, tuple[tuple[str, ...], np.dtype]]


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
        The same call resumes it, and retries the runs that failed.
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
    grid = Grid(study)
    work = schedule(grid.outlines, engine)
    with ExitStack() as stack:
        opened = None
        if store is not None:
            opened = stack.enter_context(open_store(store, KIND, grid.settings))
        results = Results(grid.blank(), opened)
        done = results.arrays["done"]
        if (ended := int(done.sum())) > 0:
            missing = [c for c, cells in grid.alike.items() if not all(done[c] for c in cells)]
            work = schedule({cell: grid.outlines[cell] for cell in missing}, engine)
        report = stack.enter_context(reporting(progress, "Running", done.size))
        for first, outcome in stack.enter_context(closing(_outcomes(grid, work, engine))):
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


@dataclass(frozen=True)
class Frame:
    """The arrays of one run, padded to the shape that all runs share."""

    coords: dict[str, np.ndarray]
    variables: Variables

    def blank(self, name: str, runs: tuple[int, ...] = ()) -> np.ndarray:
        dims, dtype = self.variables[name]
        shape = (*runs, *(len(self.coords[dim]) for dim in dims))
        return np.full(shape, blank_value(name, dtype), dtype)

    def padded(self, result: xr.Dataset) -> dict[str, np.ndarray]:
        columns = {name: i for i, name in enumerate(self.coords["factor"])}
        at = {dim: np.arange(size) for dim, size in result.sizes.items()}
        at["factor"] = np.array([columns[name] for name in result["factor"].values])
        arrays = {}
        for name, (dims, _) in self.variables.items():
            if name in result or name in result.attrs:
                arrays[name] = self.blank(name)
                values = result[name].values if name in result else result.attrs[name]
                arrays[name][np.ix_(*(at[dim] for dim in dims))] = values
        return arrays


class Grid:
    """A study whose every run has been checked."""

    def __init__(self, given: Mapping[str, Any] | Location) -> None:
        self.study = study = read_study(given)
        # Cells that differ only in settings that their method lacks are one run.
        groups: dict[tuple[Option, ...], list[Cell]] = {}
        for cell in np.ndindex(study.shape):
            groups.setdefault(tuple(study.chosen(cell).values()), []).append(cell)
        self.alike = {cells[0]: cells for cells in groups.values()}
        checker = Checker(study)
        self.outlines = {cell: checker.outline(cell) for cell in self.alike}
        distinct = list(dict.fromkeys(self.outlines.values()))
        self.factors = _all_factors(distinct)
        self.frame = self._frame(distinct)
        self.settings = self._settings(distinct)
        self.bytes = math.prod(study.shape) * sum(
            dtype.itemsize * math.prod(len(self.frame.coords[dim]) for dim in dims)
            for dims, dtype in self.frame.variables.values()
        )
        if self.bytes * _COPIES > (free := free_memory()):
            raise InputError(
                f"The results would take {format_bytes(self.bytes)}, but this machine can hold "
                f"{format_bytes(free / _COPIES)}; divide the study or lower n."
            )

    def _frame(self, outlines: list[Outline]) -> Frame:
        size, sizes = max(outline.size for outline in outlines), self.study.sizes
        if sizes and sizes[-1] > size:
            raise InputError(f"sizes includes {sizes[-1]}, but no design has over {size:,} points.")
        coords = {"n": np.arange(1, size + 1), "factor": factor_names(self.factors)}
        if self.study.radii is not None:
            coords["radius"] = np.array(self.study.radii)
        return Frame(coords, {k: v for outline in outlines for k, v in outline.variables.items()})

    def _settings(self, outlines: list[Outline]) -> dict[str, Any]:
        study, key = self.study, self.study.domain_key
        domains = {str(o.label): o.value[1].describe() for o in study.options[key]}
        shown = {
            name: [o.label for o in options] if name in study.swept else options[0].label
            for name, options in study.options.items()
            if name != key
        }
        # Labels miss the contents of files and arrays, and the defaults in force.
        digest = hashlib.sha256(json.dumps([o.identity for o in outlines]).encode()).hexdigest()
        return {
            **({"domains": domains} if len(domains) > 1 else {"domain": domains.popitem()[1]}),
            "domain_key": key,
            "dimensions": list(study.dims),
            "study": shown | {"sizes": study.sizes, "radii": study.radii},
            "digest of points and defaults": digest,
        }

    def blank(self) -> xr.Dataset:
        dims, shape, frame = self.study.dims, self.study.shape, self.frame
        variables = {
            name: ((*dims, *own), frame.blank(name, shape))
            for name, (own, _) in frame.variables.items()
        }
        variables["error"] = dims, np.full(shape, "", dtype=object)
        variables["done"] = dims, np.zeros(shape, dtype=bool)
        attrs = result_attrs(KIND, self.settings) | factor_attrs(self.factors) | {"complete": False}
        return xr.Dataset(variables, self.study.coords() | frame.coords, attrs)

    def describe(self, engine: Engine) -> str:
        """The runs and what they will take. Starts nothing."""
        work = schedule(self.outlines, engine)
        lines = [f"runs        {math.prod(self.study.shape):,}"]
        if len(self.outlines) < math.prod(self.study.shape):
            lines[0] += f", of which {len(self.outlines):,} differ"
        for dim, labels in self.study.coords().items():
            more = f", ... ({len(labels):,} values)" * (len(labels) > 12)
            comma = "; " if any("," in str(label) for label in labels[:12]) else ", "
            lines.append(f"{dim:11} {comma.join(map(str, labels[:12]))}{more}")
        lines += [
            f"engine      {type(engine).__name__} with {work.cores:,} core(s): "
            f"{len(work.tasks):,} run(s) as tasks, {len(work.sharded):,} on shards",
            f"results     {format_bytes(self.bytes)}",
            f"time        about {format_seconds(work.seconds)}, besides "
            "start-up, proofs and refinement",
        ]
        return "\n".join(lines)


def _all_factors(outlines: Iterable[Outline]) -> tuple[Factor, ...]:
    known: dict[str, Factor] = {}
    for factor in (factor for outline in outlines for factor in outline.factors):
        other = known.setdefault(factor.name, factor)
        short, long = sorted((factor.labels, other.labels), key=len)
        if bool(short) != bool(long) or long[: len(short)] != short:
            raise InputError(
                f"The factor {factor.name!r} has the labels {list(other.labels)} in one run and "
                f"{list(factor.labels)} in another; rename one, or make two studies."
            )
        kind = factor.kind if factor.kind == other.kind else "real"
        known[factor.name] = replace(factor, kind=kind, labels=long)
    return tuple(known.values())


def _outcomes(
    grid: Grid, work: Schedule, engine: Engine
) -> Generator[tuple[Cell, Outcome], None, None]:
    if not (work.tasks or work.sharded):
        return
    with engine.session():
        if work.tasks:
            memory = work.memory + _WORKING_BYTES
            task = partial(_attempt, grid.study, grid.frame, Local(threads=1, memory=memory))
            yield from engine.map(task, work.tasks, memory=memory, lost=_error_text)
        # Shards hold their cores, so they start only when no task is left to wait for one.
        for cell in work.sharded:
            yield cell, _attempt(grid.study, grid.frame, engine, cell)


def _attempt(study: Study, frame: Frame, engine: Engine, cell: Cell) -> Outcome:
    try:
        return frame.padded(Run.of(study, cell).result(engine))
    except Exception as error:
        return _error_text(error)


def _error_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:2000].encode(errors="replace").decode()
