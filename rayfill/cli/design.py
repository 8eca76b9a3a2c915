"""`rayfill design` and `rayfill select`."""

import time
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rayfill.cli import files
from rayfill.cli import options as o

if TYPE_CHECKING:
    import xarray as xr

    from rayfill.domains.base import Domain


def design(
    n: o.Count,
    dim: o.Dim = None,
    space: o.SpaceFile = None,
    output: o.Outputs = None,
    initial: o.Initial = None,
    new_only: Annotated[
        bool, Option("--new-only", help="Leave the initial runs out of the table written.")
    ] = False,
    spread: Annotated[
        float | None,
        o.text("--spread", "SHARE", "The share of each factor's range to use; 1 is all of it."),
    ] = None,
    method: o.MethodName = "covering",
    q: o.Exponent = None,
    B: o.Cap = None,
    b: o.Floor = None,
    beta: o.Beta = None,
    lazy: o.Lazy = None,
    scramble: o.Scramble = None,
    candidates: Annotated[
        str | None, o.text("--candidates", "N|FILE", "The points to choose from.")
    ] = None,
    quadrature: Annotated[
        str | None, o.text("--quadrature", "N|FILE", "The points to cover.")
    ] = None,
    seed: o.Seed = 0,
    ray: o.RayAddress = None,
    shards: o.ShardCount = None,
    memory: o.Memory = None,
    wait: o.Wait = None,
    dry_run: o.DryRun = False,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    header: o.Header = None,
    sheet: o.Sheet = None,
    skip_missing: o.SkipMissing = False,
) -> None:
    """Build a design whose every prefix covers the domain well."""
    given = dict(locals())
    from rayfill.api.results import to_frame
    from rayfill.io.write_table import write_table

    store, tables = files.split_outputs(output)
    if (domain := o.domain_of(given)) is None:
        raise ValueError("Say what to fill, with --dim D or --space FILE.")
    if (result := _build(domain, given, store)) is not None:
        for table in tables:
            write_table(to_frame(result).iloc[-n if new_only else 0 :], table)


def select(
    table: Annotated[str, Argument(metavar="TABLE", help="A CSV, TSV, xlsx or npy file.")],
    n: Annotated[int | None, o.text("-n", "N", "How many rows. By default all, in order.")] = None,
    columns: o.Columns = None,
    scale: o.Scale = True,
    output: o.Outputs = None,
    initial: o.Initial = None,
    method: o.MethodName = "covering",
    q: o.Exponent = None,
    B: o.Cap = None,
    b: o.Floor = None,
    beta: o.Beta = None,
    lazy: o.Lazy = None,
    scramble: o.Scramble = None,
    candidates: Annotated[
        str | None, o.text("--candidates", "N", "How many of the rows to choose from.")
    ] = None,
    seed: o.Seed = 0,
    ray: o.RayAddress = None,
    shards: o.ShardCount = None,
    memory: o.Memory = None,
    wait: o.Wait = None,
    dry_run: o.DryRun = False,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    header: o.Header = None,
    sheet: o.Sheet = None,
    skip_missing: o.SkipMissing = False,
) -> None:
    """Choose the rows of a table that best represent it, best first."""
    given = dict(locals())
    store, tables = files.split_outputs(output)
    rows = o.table_of(given)
    o.say(f"Measuring in {', '.join(factor.name for factor in rows.factors):.300}.")
    if (result := _build(rows, given, store)) is not None:
        for name in tables:
            rows.write(result["index"].values[~result["given"].values], name)


def _build(domain: "Domain", given: o.Given, store: str | None) -> "xr.Dataset | None":
    from rayfill.api import design as api
    from rayfill.api.inputs import as_points
    from rayfill.domains.rows import Rows

    n, initial = given["n"], files.points_in(given["initial"], domain, given)
    if n is None and isinstance(domain, Rows):
        done = () if initial is None else domain.done_rows(as_points("initial", initial, domain)[0])
        n = domain.size - len(done) + len(domain.copies)
    arguments = {
        "method": o.method_of(given, domain),
        "candidates": files.point_set_in(given["candidates"], domain, given),
        "quadrature": files.point_set_in(given.get("quadrature"), domain, given),
        "initial": initial,
        "engine": o.engine_of(given),
        **o.chosen(given, "seed", "spread"),
    }
    if given["dry_run"]:
        o.say(api.plan(domain, n, **arguments))
        return None
    start = time.monotonic()
    result = api.design(domain, n, store=store, **arguments)
    after = f" after the {count:,} initial ones" if (count := result.sizes["n"] - n) else ""
    o.say(
        f"Chose {n:,} point{'s' * (n > 1)}{after} by the {arguments['method'].name} method in "
        f"{time.monotonic() - start:.1f} s."
    )
    return result
