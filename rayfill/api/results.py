"""Designs as xarray datasets and as data frames."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.arrays import Floats, Ints
from rayfill.campaign.extras import word_names
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import folded, points_frame
from rayfill.errors import InputError, InputTypeError
from rayfill.io.attributes import result_attrs
from rayfill.io.folder import Location
from rayfill.io.store import open_store
from rayfill.io.stored_journal import StoredJournal
from rayfill.io.study_results import one_run
from rayfill.quality.journal import Journal

_PREDICTED = ("mean", "std", "lower", "upper", "suspect")


def factor_names(factors: tuple[Factor, ...]) -> np.ndarray:
    """The `factor` coordinate. Zarr has no fixed-width strings, hence objects."""
    return np.array([factor.name for factor in factors], dtype=object)


def factor_attrs(factors: tuple[Factor, ...]) -> dict[str, str]:
    """The attribute that lets `to_frame` restore types and labels."""
    described = [dict(vars(factor)) for factor in factors]
    for factor in described:
        if not factor["conditional"]:
            del factor["conditional"]
        if not factor["time_format"]:
            del factor["time_format"]
    return {"factors": json.dumps(described)}


def stored_factors(ds: xr.Dataset) -> tuple[Factor, ...]:
    """The inverse of `factor_attrs`, for the factors that `ds` still has."""
    known = {f["name"]: f for f in json.loads(ds.attrs["factors"])}
    return tuple(
        Factor(
            name,
            known[name]["kind"],
            tuple(known[name]["labels"]),
            "conditional" in known[name],
            known[name].get("time_format", ""),
        )
        for name in np.atleast_1d(ds["factor"].values).tolist()
    )


def design_dataset(
    points: Floats,
    index: Ints,
    given: int,
    factors: tuple[Factor, ...],
    settings: Mapping[str, Any],
    traces: Mapping[str, np.ndarray] | None = None,
) -> xr.Dataset:
    """A design whose first `given` points came from the user. It has no request."""
    sizes = np.arange(1, len(points) + 1)
    variables: dict[str, Any] = {
        "points": (("n", "factor"), points),
        "index": ("n", index),
        "given": ("n", sizes <= given),
    }
    variables |= {name: ("n", trace) for name, trace in (traces or {}).items()}
    return xr.Dataset(
        variables,
        coords={"n": sizes, "factor": factor_names(factors)},
        attrs=result_attrs("design", settings, {}) | factor_attrs(factors),
    )


def stored_result(
    store: Location | None, attrs: Mapping[str, Any], run: Callable[[Journal], xr.Dataset]
) -> xr.Dataset:
    """What `store` holds if it is this result, finished; otherwise `run`'s, saved as it goes."""
    with open_store(store, attrs) as opened:
        if opened.saved is not None and opened.complete:
            return opened.saved
        result = run(StoredJournal(opened)).assign_attrs(attrs)
        opened.finish(result)
        return result


def stored_domain(ds: xr.Dataset) -> Domain:
    """The domain that a result was made for."""
    from rayfill.io.space_file import domain_from

    settings = json.loads(ds.attrs["settings"])
    if "domain" not in settings:
        raise InputError(f"This is a {ds.attrs['kind']}, not one design; choose one with .sel().")
    return domain_from(settings["domain"])


def block_title(taken: Iterable[object]) -> str:
    """The name of the column of block numbers, beside factors and outputs with these names."""
    title, names = "block", {folded(str(name)) for name in taken}
    while title in names:
        title += "_"
    return title


def to_frame(ds: xr.Dataset) -> pd.DataFrame:
    """A design as a table: one row per point, in the user's units, types and labels.

    After the factors come any ``block`` (``block_`` if that name is taken), and the responses, with
    NaN for runs that have none. So do a model's predictions, as ``NAME_mean``, ``NAME_lower`` and
    so on, its chance of ``success``, and the words that a simulator returned. Curves are left out.
    The index counts the runs from 1, and is called ``n`` unless a column is.

    Examples
    --------
    >>> import rayfill as rf
    >>> rf.to_frame(rf.design(rf.Space({"hours": (2, 8)}), 1))["hours"].tolist()
    [5.0]
    """
    if not isinstance(ds, xr.Dataset) or "points" not in ds or "factors" not in ds.attrs:
        raise InputTypeError("Expected a design, as returned by design(), refine() or load().")
    ds = one_run(ds)
    if extra := [str(dim) for dim in ds["points"].dims if dim not in ("n", "factor")]:
        raise InputError(
            f"This dataset holds a design for every {', '.join(extra)}; choose one with .sel()."
        )
    points = ds["points"]
    points = points.expand_dims([dim for dim in ("n", "factor") if dim not in points.dims])
    frame = points_frame(points.transpose("n", "factor").values, stored_factors(ds))
    for key in ("response", *(_PREDICTED if "level" in ds.attrs else ())):
        if key in ds and "output" in ds.coords:
            values = ds[key].expand_dims([d for d in ("n", "output") if d not in ds[key].dims])
            columns = values.transpose("output", "n").values
            for name, column in zip(values["output"].values.tolist(), columns, strict=True):
                if (title := name if key == "response" else f"{name}_{key}") in frame:
                    raise InputError(f"Two columns would be called {title!r}; rename one.")
                frame[title] = column
    is_answer, is_run = "level" in ds.attrs, ds.attrs.get("kind") == "exploration"
    for name in word_names(ds) if is_run else ["success"] if is_answer else []:
        if name in ds and name not in frame:
            frame[name] = ds[name].values.reshape(-1)
    if "block" in ds:
        frame.insert(points.sizes["factor"], block_title(frame), ds["block"].values.reshape(-1))
    # pandas refuses to group or sort by a name that is both a column's and the index's.
    return frame.set_axis(pd.Index(points["n"].values, name=None if "n" in frame else "n"))
