"""The tables that `rayfill design` writes: new ones, or the user's own with more runs."""

from typing import TYPE_CHECKING, Any

from rayfill.cli import files
from rayfill.cli.options import Reading, say
from rayfill.errors import InputError
from rayfill.io.locations import is_stored

if TYPE_CHECKING:
    import xarray as xr

    from rayfill.domains.base import Domain
    from rayfill.readers.old_sheet import OldSheet


def checked_old_sheet(
    initial: list[str],
    tables: list[str | None],
    domain: "Domain",
    reading: Reading,
    outputs: list[str],
) -> "OldSheet":
    """The sheet for `--keep-columns`. Whatever would stop it being written is refused now."""
    from rayfill.api.inputs import old_sheet
    from rayfill.domains.data_frames import points_frame
    from rayfill.domains.sobol import Stream

    if len(initial) != 1:
        raise InputError("--keep-columns adds runs to one sheet; name it, once, with --initial.")
    if initial[0] == "-" or is_stored(initial[0]) or files.first_npy([*initial, *tables]):
        raise InputError(
            "--keep-columns needs a table file with columns, such as .csv or .xlsx: no store, npy "
            "file or standard input."
        )
    if not tables:
        raise InputError("--keep-columns needs a table to write; add -o FILE.csv or -o FILE.xlsx.")
    sheet = old_sheet(initial[0], domain, reading.options(), outputs)
    for name in tables:
        sheet.check(points_frame(domain.sample(0, 8, Stream(0, "test")), domain.factors), name)
    return sheet


def extend(sheet: "OldSheet", result: "xr.Dataset", tables: list[str | None]) -> None:
    from rayfill.api.blocks import column_called
    from rayfill.api.results import to_frame

    new, more = to_frame(result)[~result["given"].values], {}
    if "block" in result:
        blocks = new.iloc[:, result.sizes["factor"]]
        if (column := column_called(str(blocks.name), sheet.header)) is not None:
            more[column] = blocks.tolist()
        else:
            say(f"The sheet has no column {blocks.name!r}, so the new blocks are not numbered.")
    for name in tables:
        sheet.write(new, more, name)


def write_new(
    result: "xr.Dataset", tables: list[str | None], new_only: bool, outputs: list[str]
) -> None:
    """The factors, any blocks, and a column for each of `outputs`."""
    from rayfill.api.results import to_frame
    from rayfill.readers.write_table import write_table

    first = int(result["given"].sum()) if new_only else 0
    for name in tables:
        # An array has no names, so a column of blocks would pass for a factor.
        shown = result.drop_vars("block", errors="ignore") if files.first_npy([name]) else result
        frame = to_frame(shown).iloc[first:]
        empty = [output for output in outputs if output not in frame]  # refining drops them
        write_table(frame.reindex(columns=[*frame, *empty]), name)


def with_blocks(
    runs: Any, names: list[str], domain: "Domain", reading: Reading, outputs: list[str]
) -> Any:
    """The `runs` that were read from these files, with the block numbers that those have."""
    import numpy as np
    import pandas as pd

    from rayfill.api.blocks import earlier_blocks, names_of
    from rayfill.api.results import block_title

    if not isinstance(runs, pd.DataFrame) or "-" in names:
        return runs
    parts = ((name, files.points_in(name, domain, reading, outputs)) for name in names)
    numbers = [earlier_blocks(*part, domain, outputs, reading.options()) for part in parts]
    return runs.assign(**{block_title(names_of(domain, outputs)): np.concatenate(numbers)})
