"""`rayfill design` and `rayfill select`."""

import time
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rayfill.cli import files
from rayfill.cli import options as o
from rayfill.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from rayfill.domains.base import Domain
    from rayfill.work import Engine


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
    refine: Annotated[
        bool, Option("--refine", help="Then move the points to shrink the holes; up to a minute.")
    ] = False,
    n_min: Annotated[
        int | None, o.text("--n-min", "N", "With --refine: the smallest size that counts.")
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
    from rayfill.tables.write_table import write_table

    store, tables = files.split_outputs(output)
    if (domain := o.domain_of(given)) is None:
        raise InputError("Say what to fill, with --dim D or --space FILE.")
    files.check_columns(tables, domain)
    if n_min is not None and not refine:
        raise InputError("--n-min applies only with --refine.")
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
    files.check_columns(tables, rows)
    if any(name and name.lower().endswith(".npy") for name in tables):
        rows.check_numeric()  # whole rows are written, with the columns not measured in
    o.say(f"Measuring in {', '.join(factor.name for factor in rows.factors):.300}.")
    if (result := _build(rows, given, store)) is not None:
        for name in tables:
            rows.write(result["index"].values[~result["given"].values], name)


def _build(domain: "Domain", given: o.Given, store: str | None) -> "xr.Dataset | None":
    from rayfill.api import design as api
    from rayfill.api.inputs import as_points
    from rayfill.api.refine import KIND, check_sizes
    from rayfill.io.store import check_store

    initial = files.points_in(given["initial"], domain, given)
    done = as_points("initial", [] if initial is None else initial, domain)[0]
    n, engine, refine = given["n"], o.engine_of(given), given.get("refine")
    if n is None:
        n = domain.count_left(done)
        if not n:
            raise InputError(f"Every row of the table is already in {given['initial']}.")
    arguments = {
        "method": o.method_of(given, domain),
        "candidates": files.point_set_in(given["candidates"], domain, given),
        "quadrature": files.point_set_in(given.get("quadrature"), domain, given),
        "initial": initial,
        "engine": engine,
        "store": None if refine else store,
        **o.chosen(given, "seed", "spread"),
    }
    if refine:
        check_sizes(len(done) + max(n, 1), given["n_min"], domain)
        if store is not None:
            check_store(store, KIND, None)
    if given["dry_run"]:
        o.say(api.plan(domain, n, **arguments))
        return None
    start = time.monotonic()
    result = api.design(domain, n, **arguments)
    after = f" after the {len(done):,} initial ones" if len(done) else ""
    o.say(
        f"Chose {n:,} point{'s' * (n > 1)}{after} by the {arguments['method'].name} method in "
        f"{time.monotonic() - start:.1f} s."
    )
    result = _refined(result, domain, given, engine, store) if refine else result
    if store is not None:
        o.say(f"The design is in {store}.")
    return result


def _refined(
    design: "xr.Dataset", domain: "Domain", given: o.Given, engine: "Engine", store: str | None
) -> "xr.Dataset":
    from rayfill.api.refine import refine

    result = refine(design, domain, engine=engine, store=store, **o.chosen(given, "n_min", "seed"))
    o.say(
        f"Refining took the mean covering radius from {result.mean_radius_before:.4g} to "
        f"{result.mean_radius_after:.4g}."
    )
    return result
