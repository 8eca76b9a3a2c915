"""`best`: the winner of a multi-start study."""

import json
from collections.abc import Iterable

import numpy as np
import xarray as xr

from rayfill import checks
from rayfill.errors import InputError, InputTypeError
from rayfill.io.study_results import finished, one_run, run_dims
from rayfill.quality.prefixes import each_size

# +1 where smaller is better.
_SIGNS = dict.fromkeys(
    (
        "covering_radius",
        "covering_radius_upper",
        "sampled_radius",
        "covering_quantile",
        "quantization_error",
        "mesh_ratio",
    ),
    1,
) | {"packing_radius": -1}


def best(
    results: xr.Dataset,
    sizes: Iterable[int] | int | None = None,
    *,
    measure: str = "covering_radius",
    over: Iterable[str] | str | None = None,
) -> xr.Dataset:
    """The run of a study that is best over a range of sizes.

    Runs are ranked by the geometric mean of `measure` over `sizes`, so that a gain of 1% counts
    the same at every size. Ties go to the first, and runs that are not done are passed over.

    Parameters
    ----------
    results
        What `sweep` returned, or a selection from it.
    sizes
        The prefix sizes that matter. By default those that all the runs report.
    measure
        A radius, `covering_quantile`, `quantization_error` or `mesh_ratio`. The smallest wins,
        but the largest `packing_radius`.
    over
        The dimensions to choose along; the others are kept. By default all but the domain's.

    Returns
    -------
    xarray.Dataset
        The run, whose settings are its scalar coordinates.

    Examples
    --------
    >>> import rayfill as rf
    >>> results = rf.sweep({"dim": 2, "n": 20, "B": 0.25, "seed": range(4)}, store=None)
    >>> rf.best(results, range(10, 21)).points.shape
    (20, 2)
    """
    if not isinstance(results, xr.Dataset) or "done" not in results:
        raise InputTypeError("results must be a study, as returned by sweep() or load().")
    if measure not in (measures := [name for name in _SIGNS if name in results]):
        raise InputError(f"measure={measure!r}; {checks.suggestion(str(measure), measures)}")
    done, dims, values = finished(results), _dims(results, over), results[measure]
    if "n" not in values.dims:
        raise InputError("results holds one size; give that in sizes, with all of the study.")
    if sizes is None:
        wanted = (values.notnull() | ~done).all(dims)
    else:
        wanted = values["n"].isin(_sizes(sizes, values["n"].values))
    logs = _SIGNS[measure] * values.copy(data=np.log(values.values.clip(1e-300, 1e300)))
    scores = logs.where(wanted, 0).sum("n", skipna=False).where(done & wanted.any("n"))
    if scores.isnull().all(dims).any():
        raise InputError(
            f"No finished run has {measure} at all of the sizes; choose other sizes or another "
            "measure."
        )
    chosen = results.isel(scores.argmin(dims)) if dims else results
    return chosen if run_dims(chosen) else one_run(chosen)


def _dims(results: xr.Dataset, over: Iterable[str] | str | None) -> list[str]:
    known = run_dims(results)
    if over is None:
        domain = json.loads(results.attrs["settings"])["domain_key"]
        return [dim for dim in known if dim != domain]
    dims = list(dict.fromkeys(map(str, checks.one_or_more(over))))
    if unknown := [dim for dim in dims if dim not in known]:
        along = ", ".join(known) or "none"
        raise InputError(f"over has {unknown[0]!r}, but the runs lie along {along}.")
    return dims


def _sizes(sizes: Iterable[int] | int, known: np.ndarray) -> list[int]:
    chosen, held = [], set(known.tolist())
    for size in each_size(sizes):
        if size not in held:
            raise InputError(f"sizes includes {size}, but n runs from {known[0]} to {known[-1]}.")
        chosen.append(size)
    if not chosen:
        raise InputError("sizes is empty; give at least one size, or None for all.")
    return chosen
