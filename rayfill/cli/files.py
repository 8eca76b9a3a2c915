"""The files that commands read and write."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rayfill.cli.options import Reading
from rayfill.errors import InputError
from rayfill.io.locations import is_store

if TYPE_CHECKING:
    from rayfill.domains.base import Domain


def split_outputs(outputs: list[str] | None) -> tuple[str | None, list[str | None]]:
    """The store and the tables to write, None being standard output. Checked before any work."""
    from rayfill.tables.write_table import EXTENSIONS, check_target

    if not outputs:
        return None, [None]
    outputs = list({os.path.realpath(Path(name).expanduser()): name for name in outputs}.values())
    stores = [name for name in outputs if is_store(name)]
    if len(stores) > 1:
        raise InputError(f"-o names {len(stores)} stores, but a run has one.")
    if stores and Path(stores[0]).suffix.lower() in EXTENSIONS:
        raise InputError(f"-o {stores[0]}: only a .zarr store can be written to a URL.")
    tables = [name for name in outputs if not is_store(name)]
    for name in tables:
        if Path(name).suffix.lower() not in EXTENSIONS:
            raise InputError(f"-o {name}: the name must end in .zarr, {', '.join(EXTENSIONS)}.")
        check_target(name)
    return (stores[0] if stores else None), [*tables]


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


def point_set_in(value: str | None, domain: "Domain", reading: Reading) -> Any:
    """A count, or the points of a file."""
    if value is not None and re.fullmatch(r"-?\d+(_\d+)*", value):
        return int(value)
    return points_in(value, domain, reading)
