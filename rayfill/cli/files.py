"""The files that commands read and write."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rayfill.cli.options import Reading, say
from rayfill.errors import InputError
from rayfill.io.locations import is_store

if TYPE_CHECKING:
    import xarray as xr

    from rayfill.api.findings import Findings
    from rayfill.domains.base import Domain
    from rayfill.work import Engine

PAGE = ".html"


def split_outputs(outputs: list[str] | None) -> tuple[str | None, list[str | None], list[str]]:
    """The store, tables and reports to write, None being standard output. Checked before work."""
    from rayfill.readers.write_table import EXTENSIONS, check_free

    if not outputs:
        return None, [None], []
    endings = (*EXTENSIONS, PAGE)
    outputs = list({os.path.realpath(Path(name).expanduser()): name for name in outputs}.values())
    stores = [name for name in outputs if is_store(name)]
    if len(stores) > 1:
        raise InputError(f"-o names {len(stores)} stores, but a run has one.")
    if stores and Path(stores[0]).suffix.lower() in endings:
        raise InputError(f"-o {stores[0]}: only a .zarr store can be written to a URL.")
    others = [name for name in outputs if not is_store(name)]
    for name in others:
        if Path(name).suffix.lower() not in endings:
            raise InputError(f"-o {name}: the name must end in .zarr, {', '.join(endings)}.")
        check_free(name)
    pages = [name for name in others if name.lower().endswith(PAGE)]
    return (stores[0] if stores else None), [name for name in others if name not in pages], pages


def write_pages(
    names: list[str],
    result: "xr.Dataset",
    domain: "Domain | None",
    engine: "Engine | None" = None,
    quality: "xr.Dataset | None" = None,
) -> None:
    """Write the report of a result. With its `quality`, that is what the reader asked for."""
    if not names:
        return
    from rayfill.api.findings import find
    from rayfill.api.inputs import as_engine

    save_pages(names, find(result, quality, domain, as_engine(engine), quality is not None))


def save_pages(names: list[str], found: "Findings") -> None:
    from rayfill.cli.again import origin
    from rayfill.plot.page import compose

    text = compose.page(found, origin=origin())
    for name in names:
        compose.save(text, name)
        say(f"The report is in {name}.")


def check_columns(tables: list[str | None], domain: "Domain") -> None:
    """An npy file holds only numbers; say so before the run rather than after."""
    worded = [f.name for f in domain.factors if any(isinstance(x, str) for x in f.labels)]
    if worded and (name := first_npy(tables)):
        raise InputError(f"-o {name} can hold only numbers, but {worded[0]!r} is text; use .csv.")


def first_npy(tables: list[str | None]) -> str | None:
    return next((name for name in tables if name and name.lower().endswith(".npy")), None)


def points_in(
    name: str | None, domain: "Domain", reading: Reading, extra: Sequence[str] = ()
) -> Any:
    """The points of a store or a table file, and any `extra` columns of results."""
    from rayfill.api.inputs import read_in

    return None if name is None else read_in("points", name, domain, reading.options(), extra)


def runs_in(names: list[str], domain: "Domain", reading: Reading, extra: Sequence[str]) -> Any:
    """The runs of all these stores and table files in order, or None if there are none."""
    import pandas as pd

    from rayfill.api.inputs import as_runs_frame
    from rayfill.domains.data_frames import SOURCE

    if len({os.path.realpath(Path(name).expanduser()) for name in names}) < len(names):
        raise InputError("--initial names one file twice, which would count its runs twice.")
    parts = [points_in(name, domain, reading, extra) for name in names]
    if len(parts) < 2:
        return parts[0] if parts else None
    frames = [
        as_runs_frame(name, part, domain, extra) for name, part in zip(names, parts, strict=True)
    ]
    joined = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    joined.attrs = {SOURCE: " and ".join(names)}
    return joined


def point_set_in(value: str | None, domain: "Domain", reading: Reading) -> Any:
    """A count, or the points of a file."""
    if value is not None and re.fullmatch(r"-?\d+(_\d+)*", value):
        return int(value)
    return points_in(value, domain, reading)
