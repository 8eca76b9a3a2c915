"""The runs in a study's results, each as the design or report that it is."""

import json
from typing import Any

import numpy as np
import xarray as xr

from rayfill.errors import InputError


def run_dims(results: xr.Dataset) -> list[str]:
    """The dimensions along which a study's runs lie; none for any other result."""
    return [str(dim) for dim in results["done"].dims] if "done" in results else []


def run_labels(run: xr.Dataset) -> dict[str, Any]:
    """The settings by which one run was selected from its study."""
    dims = json.loads(run.attrs["settings"])["dimensions"]
    return {dim: run[dim].item() for dim in dims if dim in run.coords}


def finished(results: xr.Dataset) -> xr.DataArray:
    """`done` as booleans, which xarray's `where` turns into numbers."""
    done = results["done"]
    if "n" in done.dims or (done.dtype != bool and "error" not in results):
        raise InputError(
            "These results were averaged or masked by size, so they no longer hold whole runs; "
            "select runs with .sel() instead."
        )
    return done == 1


def one_run(result: xr.Dataset) -> xr.Dataset:
    """A run selected from a study, without its padding. Any other result is left as it is."""
    if "done" not in result:
        return result
    result = result.assign(done=finished(result))
    result = result.squeeze([dim for dim in run_dims(result) if result.sizes[dim] == 1])
    if dims := run_dims(result):
        first = {dim: result[dim].values[:1].tolist()[0] for dim in dims}
        raise InputError(
            f"This study holds a run for every {', '.join(dims)}; choose one, as in "
            f".sel({first!r})."
        )
    if not result["done"]:
        error = result["error"].fillna("").item() if "error" in result else ""
        raise InputError(f"This run failed: {error}" if error else "This run is not done yet.")
    if "points" not in result:
        return result
    known = result["points"].notnull()
    trimmed = result.isel({d: known.any(set(known.dims) - {d}).values for d in known.dims})
    types = {"given": bool, "index": np.int64}
    trimmed = trimmed.assign({k: trimmed[k].astype(types[k]) for k in types if k in trimmed})
    settings = json.loads(result.attrs["settings"])
    if (domain := domain_description(result)) is not None:
        settings["domain"] = domain
    return trimmed.assign_attrs(settings=json.dumps(settings))


def domain_description(result: xr.Dataset) -> dict[str, Any] | None:
    """The domain of a result, or of runs selected from a study; None if that is not one domain."""
    settings = json.loads(result.attrs.get("settings", "{}"))
    if "domain" in settings or "domains" not in settings:
        return settings.get("domain")
    key = settings["domain_key"]
    if key not in result.coords or result[key].size != 1:
        return None
    return dict(settings["domains"][str(result[key].item())])
