"""A study whose every run has been checked, and the shape of its results."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.progress import format_seconds
from rayfill.api.results import factor_attrs, factor_names
from rayfill.domains.base import Factor
from rayfill.engines.memory import format_bytes, free_memory
from rayfill.errors import InputError
from rayfill.io.attributes import result_attrs
from rayfill.io.integrity import blank_value
from rayfill.sweeps.runs import RunPlan, RunValidator
from rayfill.sweeps.schedule import schedule
from rayfill.sweeps.study_file import Cell, Option, Study
from rayfill.work import Engine

KIND = "study"
_COPIES = 3  # of the results, at the peak of saving or resuming

Variables = dict[str, tuple[tuple[str, ...], np.dtype]]


@dataclass(frozen=True)
class RunArrays:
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

    def __init__(self, study: Study) -> None:
        self.study = study
        # Cells that differ only in settings that their method lacks are one run.
        groups: dict[tuple[Option, ...], list[Cell]] = {}
        for cell in np.ndindex(study.shape):
            groups.setdefault(tuple(study.chosen(cell).values()), []).append(cell)
        self.alike = {cells[0]: cells for cells in groups.values()}
        validator = RunValidator(study)
        self.plans = {cell: validator.run_plan(cell) for cell in self.alike}
        distinct = list(dict.fromkeys(self.plans.values()))
        self.factors = _all_factors(distinct)
        self.run_arrays = self._run_arrays(distinct)
        self.settings = self._settings()
        self.bytes = math.prod(study.shape) * sum(
            dtype.itemsize * math.prod(len(self.run_arrays.coords[dim]) for dim in dims)
            for dims, dtype in self.run_arrays.variables.values()
        )
        if self.bytes * _COPIES > (free := free_memory()):
            raise InputError(
                f"The results would take {format_bytes(self.bytes)}, but this machine can hold "
                f"{format_bytes(free / _COPIES)}; divide the study or lower n."
            )

    def _run_arrays(self, plans: list[RunPlan]) -> RunArrays:
        size, sizes = max(plan.size for plan in plans), self.study.sizes
        if sizes and sizes[-1] > size:
            raise InputError(f"sizes includes {sizes[-1]}, but no design has over {size:,} points.")
        coords = {"n": np.arange(1, size + 1), "factor": factor_names(self.factors)}
        if self.study.radii is not None:
            coords["radius"] = np.array(self.study.radii)
        return RunArrays(coords, {k: v for plan in plans for k, v in plan.variables.items()})

    def _settings(self) -> dict[str, Any]:
        study, key = self.study, self.study.domain_key
        domains = {str(o.label): o.value[1].describe() for o in study.options[key]}
        shown = {
            name: [o.label for o in options] if name in study.swept else options[0].label
            for name, options in study.options.items()
            if name != key
        }
        # Labels miss the contents of files and arrays, and the defaults in force.
        names = study.setups()
        runs = {names[study.setup(cell)]: o.settings() for cell, o in self.plans.items()}
        return {
            **({"domains": domains} if len(domains) > 1 else {"domain": domains.popitem()[1]}),
            "domain_key": key,
            "dimensions": list(study.dims),
            "study": shown | {"sizes": study.sizes, "radii": study.radii},
            "default spread": study.spread,
            "runs": runs,
        }

    def attrs(self) -> dict[str, Any]:
        study, names = self.study, self.study.setups()
        runs = {names[study.setup(cell)]: o.request for cell, o in self.plans.items()}
        request = {"spread": study.spread, "runs": runs}
        return result_attrs(KIND, self.settings, request) | factor_attrs(self.factors)

    def blank(self) -> xr.Dataset:
        dims, shape, run_arrays = self.study.dims, self.study.shape, self.run_arrays
        variables = {
            name: ((*dims, *own), run_arrays.blank(name, shape))
            for name, (own, _) in run_arrays.variables.items()
        }
        variables["error"] = dims, np.full(shape, "", dtype=object)
        variables["done"] = dims, np.zeros(shape, dtype=bool)
        attrs = self.attrs() | {"complete": False}
        return xr.Dataset(variables, self.study.coords() | run_arrays.coords, attrs)

    def describe(self, engine: Engine) -> str:
        """The runs and what they will take. Starts nothing."""
        work = schedule(self.plans, engine)
        lines = [f"runs        {math.prod(self.study.shape):,}"]
        if len(self.plans) < math.prod(self.study.shape):
            lines[0] += f", of which {len(self.plans):,} differ"
        for dim, labels in self.study.coords().items():
            more = f", ... ({len(labels):,} values)" if len(labels) > 12 else ""
            comma = "; " if any("," in str(label) for label in labels[:12]) else ", "
            lines.append(f"{dim:11} {comma.join(map(str, labels[:12]))}{more}")
        lines += [
            f"engine      {type(engine).__name__} with {work.cores:,} core(s): "
            f"{len(work.tasks):,} run(s) as tasks, {len(work.sharded):,} on shards",
            f"results     {format_bytes(self.bytes)}",
            f"time        about {format_seconds(work.seconds)}, besides start-up and proofs",
        ]
        return "\n".join(lines)


def _all_factors(plans: Iterable[RunPlan]) -> tuple[Factor, ...]:
    known: dict[str, Factor] = {}
    for factor in (factor for plan in plans for factor in plan.factors):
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
