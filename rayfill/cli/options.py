"""The options that commands share, and the library objects that they stand for."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rayfill.errors import InputError

if TYPE_CHECKING:
    from rayfill.domains.base import Domain
    from rayfill.methods.base import Method
    from rayfill.tables.read_table import ReadOptions
    from rayfill.tables.table import Table
    from rayfill.work import Engine

Given = Mapping[str, Any]  # a command's arguments, by name


def text(flag: str, metavar: str, about: str) -> Any:
    return Option(flag, metavar=metavar, help=about)


Dim = Annotated[int | None, text("--dim", "D", "The domain is the unit cube in D dimensions.")]
SpaceFile = Annotated[str | None, text("--space", "FILE", "The domain is in this TOML file.")]
Count = Annotated[int, text("-n", "N", "How many new points.")]
Outputs = Annotated[
    list[str] | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="A .zarr store (path or URL), or a .csv, .tsv, .xlsx or .npy file. May be repeated. "
        "By default CSV on standard output.",
    ),
]
Initial = Annotated[str | None, text("--initial", "FILE", "Runs already done, to continue from.")]
Seed = Annotated[int, text("--seed", "N", "Chooses the point sets.")]
DryRun = Annotated[bool, Option("--dry-run", help="Show the plan and stop.")]

MethodName = Annotated[
    str,
    text("--method", "NAME", "covering, coffee-house, vertex-direction, relaxed, sobol or halton."),
]
Exponent = Annotated[float | None, text("--q", "Q", "The exponent; larger stresses large holes.")]
Cap = Annotated[float | None, text("--B", "R", "Covering: longer distances count as R.")]
Floor = Annotated[float | None, text("--b", "R", "Covering: shorter distances count as R.")]
Beta = Annotated[
    str | None, text("--beta", "BETA", "Coffee-house: a number, inf, star or shang-apley.")
]
Lazy = Annotated[bool | None, Option("--lazy/--no-lazy", help="Skip hopeless candidates.")]
Scramble = Annotated[bool | None, Option("--scramble/--no-scramble", help="For sobol and halton.")]

RayAddress = Annotated[
    str | None, text("--ray", "[ADDRESS]", "Run on Ray: a local instance, or this cluster.")
]
ShardCount = Annotated[int | None, text("--shards", "N", "Ray actors, or else threads.")]
Memory = Annotated[str | None, text("--memory", "SIZE", "The most per shard, such as 2GB.")]
Wait = Annotated[float | None, text("--wait", "SECONDS", "How long to wait for Ray workers.")]

Columns = Annotated[str | None, text("--columns", "A,B,C", "The table's columns to measure in.")]
Scale = Annotated[bool, Option("--scale/--no-scale", help="Scale each column to unit range.")]
Encoding = Annotated[str | None, text("--encoding", "NAME", "Of input files, such as cp1252.")]
Delimiter = Annotated[str | None, text("--delimiter", "CHAR", "Of input files.")]
Decimal = Annotated[str | None, text("--decimal", "CHAR", "The decimal mark of input files.")]
Header = Annotated[bool | None, Option("--header/--no-header", help="Whether input has a header.")]
Sheet = Annotated[str | None, text("--sheet", "NAME", "The sheet of an input workbook.")]
SkipMissing = Annotated[bool, Option("--skip-missing", help="Skip input rows with missing values.")]


def say(message: object) -> None:
    """Everything but the result goes to standard error."""
    print(message, file=sys.stderr)


def chosen(given: Given, *names: str) -> dict[str, Any]:
    """Those of the named options that the user set."""
    return {name: given[name] for name in names if given.get(name) is not None}


def domain_of(given: Given) -> "Domain | None":
    from rayfill import checks
    from rayfill.api.inputs import as_domain
    from rayfill.domains.box import Cube

    flags = chosen(given, "dim", "space", "table")
    if len(flags) > 1:
        raise InputError(f"Give only one of {' and '.join(f'--{flag}' for flag in flags)}.")
    if "table" not in flags and (given.get("columns") is not None or not given.get("scale", True)):
        raise InputError("--columns and --no-scale apply only with --table.")
    if "dim" in flags:
        return Cube(checks.whole("--dim", flags["dim"]))
    if "table" in flags:
        return table_of(given)
    return as_domain(flags["space"]) if flags else None


def names_in(listed: str | None) -> list[str] | None:
    """Names between commas. One that has a comma goes in double quotes."""
    import csv

    if listed is None:
        return None
    rows = csv.reader(listed.splitlines(), skipinitialspace=True)
    return [name.strip() for row in rows for name in row]


def table_of(given: Given) -> "Table":
    from rayfill.tables.table import Table

    columns = names_in(given["columns"])
    return Table(given["table"], columns, given["scale"], **vars(read_options(given)))


def read_options(given: Given) -> "ReadOptions":
    from rayfill.tables.read_table import ReadOptions

    names = "encoding", "delimiter", "decimal", "header", "sheet", "skip_missing"
    return ReadOptions(**chosen(given, *names))


def method_of(given: Given, domain: "Domain") -> "Method":
    from rayfill.methods.names import named_method

    settings = chosen(given, "q", "B", "b", "beta", "lazy", "scramble")
    return named_method(given["method"], settings, domain)


def engine_of(given: Given) -> "Engine":
    from rayfill import checks
    from rayfill.engines.local import Local
    from rayfill.engines.ray import Ray, is_set_up

    shards, memory = given["shards"], given.get("memory")
    if given["ray"] is not None or is_set_up():
        return Ray(given["ray"] or None, shards, memory, **chosen(given, "wait"))
    return Local(None if shards is None else checks.whole("--shards", shards), memory)
