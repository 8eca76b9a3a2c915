"""The options that commands share, and the library objects that they stand for.

A flag is one field of a group, named after the keyword that the library takes.
"""

import csv
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rayfill.cli.groups import chosen
from rayfill.errors import InputError, printable

if TYPE_CHECKING:
    from rayfill.api.table import Table
    from rayfill.domains.base import Domain
    from rayfill.methods.base import Method
    from rayfill.readers.read_table import ReadOptions
    from rayfill.work import Engine


def text(flag: str, metavar: str, about: str) -> Any:
    return Option(flag, metavar=metavar, help=about)


def switch(flag: str, about: str) -> Any:
    return Option(flag, help=about)


Outputs = Annotated[
    list[str] | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="A .zarr store (path or URL); a .csv, .tsv, .xlsx or .npy file; or a .html report. "
        "May be repeated. By default CSV on standard output.",
    ),
]
Seed = Annotated[int, text("--seed", "N", "Chooses the point sets.")]
DryRun = Annotated[bool, switch("--dry-run", "Show the plan and stop.")]


@dataclass
class Reading:
    """How to read every input file: the keywords of `ReadOptions`."""

    heading = "Reading files"

    encoding: Annotated[str | None, text("--encoding", "NAME", "Of input, such as cp1252.")] = None
    delimiter: Annotated[
        str | None, text("--delimiter", "CHAR", "What separates the cells of input.")
    ] = None
    decimal: Annotated[str | None, text("--decimal", "CHAR", "The decimal mark of input.")] = None
    header: Annotated[bool | None, switch("--header/--no-header", "Input has a header.")] = None
    sheet: Annotated[str | None, text("--sheet", "NAME", "The sheet of an input workbook.")] = None
    skip_missing: Annotated[bool, switch("--skip-missing", "Skip rows that lack a value.")] = False
    summaries: Annotated[
        str | None, text("--summaries", "keep|drop", "Rows named like a total or a mean.")
    ] = None

    def options(self) -> "ReadOptions":
        from rayfill.readers.read_table import ReadOptions

        return ReadOptions(**chosen(self))


_DISTANCES = "euclidean, cosine, mahalanobis, tanimoto or great-circle; for GeoJSON, geodesic."


@dataclass
class TableOptions:
    """How a table's rows become a domain: the keywords of `Table`."""

    heading = "Table"

    columns: Annotated[str | None, text("--columns", "A,B,D:F", "The columns to measure in.")] = (
        None
    )
    scale: Annotated[bool, switch("--scale/--no-scale", "Scale each column to unit range.")] = True
    ranks: Annotated[bool, switch("--ranks", "Measure in each column's ranks.")] = False
    distance: Annotated[str | None, text("--distance", "NAME", _DISTANCES)] = None
    weights: Annotated[str | None, text("--weights", "A=2,B=1", "Of some columns, or all.")] = None
    eligible: Annotated[str | None, text("--eligible", "COLUMN", "Rows that may be picked.")] = None
    groups: Annotated[str | None, text("--groups", "COLUMN", "Pick from each in turn.")] = None
    shares: Annotated[str | None, text("--shares", "X=2,Y=1", "Of the groups, if not by size.")] = (
        None
    )
    packed: Annotated[bool, switch("--packed", "An npy file's bytes are eight bits each.")] = False

    def table(self, path: str, reading: Reading) -> "Table":
        from rayfill.api.table import Table

        keywords = chosen(self, but=("shares", "ranks"))
        if self.ranks and not self.scale:
            raise InputError("Ranks are always scaled; give only one of --ranks and --no-scale.")
        keywords["scale"] = "rank" if self.ranks else self.scale
        keywords["columns"] = names_in(self.columns)
        if self.weights is not None:
            keywords["weights"] = _numbers_in("--weights", self.weights)
        if self.shares is not None:
            shares = _numbers_in("--shares", self.shares)
            if self.groups is None or not isinstance(shares, dict):
                raise InputError(
                    "--shares goes with --groups, as in --groups site --shares X=2,Y=1."
                )
            keywords["groups"] = {self.groups: shares}
        return Table(path, **keywords, **chosen(reading))


@dataclass
class _DimOrSpace:
    dim: Annotated[int | None, text("--dim", "D", "The domain is the unit cube of D axes.")] = None
    space: Annotated[
        str | None, text("--space", "FILE", "The domain is in this TOML or GeoJSON file.")
    ] = None

    def measured_by(self, distance: str | None) -> "Domain | None":
        from rayfill import checks
        from rayfill.domains.box import Cube
        from rayfill.domains.maps.polygon import Polygon
        from rayfill.io.space_file import is_map, read_space

        _at_most_one(chosen(self, but=("distance",)))
        if distance is not None and not is_map(self.space or ""):
            raise InputError("--distance applies only to a table, or to --space with GeoJSON.")
        if self.dim is not None:
            return Cube(checks.whole("--dim", self.dim))
        if self.space is None:
            return None
        return read_space(self.space) if distance is None else Polygon(self.space, distance)


@dataclass
class SpaceOptions(_DimOrSpace):
    """A domain that is not a table."""

    heading = "Domain"

    distance: Annotated[
        str | None,
        text("--distance", "NAME", "For GeoJSON: euclidean, or geodesic to stay inside."),
    ] = None

    def domain(self) -> "Domain | None":
        return self.measured_by(self.distance)


@dataclass
class DomainOptions:
    """Any domain."""

    heading = "Domain"

    space: _DimOrSpace
    rows: TableOptions
    table: Annotated[str | None, text("--table", "FILE", "The domain is these rows.")] = None

    def domain(self, reading: Reading) -> "Domain | None":
        _at_most_one(chosen(self.space) | chosen(self))
        if self.table is not None:
            return self.rows.table(self.table, reading)
        for name, default in vars(TableOptions()).items():
            if name != "distance" and getattr(self.rows, name) != default:
                flag = f"no-{name}" if default is True else name
                raise InputError(f"--{flag.replace('_', '-')} applies only with --table.")
        return self.space.measured_by(self.rows.distance)


_METHODS = (
    "covering (the default, unless there is a response), quantile, kriging, coffee-house, "
    "vertex-direction, relaxed, sobol or halton."
)
_SCALES = "Kriging: one, or one per factor, as shares of the ranges. By default unknown."
_BETAS = "Coffee-house: a number, inf, star or shang-apley."


@dataclass
class MethodOptions:
    """A method's name, then the settings of all methods."""

    heading = "Method"

    method: Annotated[str | None, text("--method", "NAME", _METHODS)] = None
    q: Annotated[float | None, text("--q", "Q", "The exponent; larger stresses big holes.")] = None
    B: Annotated[float | None, text("--B", "R", "Covering: longer distances count as R.")] = None
    b: Annotated[float | None, text("--b", "R", "Covering: shorter distances count as R.")] = None
    alpha: Annotated[float | None, text("--alpha", "SHARE", "Quantile: the share to cover.")] = None
    beta: Annotated[str | None, text("--beta", "BETA", _BETAS)] = None
    lazy: Annotated[bool | None, switch("--lazy/--no-lazy", "Skip hopeless candidates.")] = None
    scramble: Annotated[
        bool | None, switch("--scramble/--no-scramble", "Randomise the sobol or halton points.")
    ] = None
    length_scales: Annotated[str | None, text("--length-scales", "L,L", _SCALES)] = None
    threshold: Annotated[
        list[str] | None, text("--threshold", "NAME=LIMIT", "Kriging: learn where it is passed.")
    ] = None

    def on(self, domain: "Domain", default: str) -> "Method":
        from rayfill.methods.names import named_method

        name = default if self.method is None else self.method
        return named_method(name, chosen(self, but=("method",)), domain)


_RAY = "Run on Ray: a local instance, or this cluster."
Memory = Annotated[str | None, text("--memory", "SIZE", "The most per shard, such as 2GB.")]


@dataclass
class EngineOptions:
    """Where the work runs."""

    heading = "Where it runs"

    ray: Annotated[str | None, text("--ray", "[ADDRESS]", _RAY)] = None
    shards: Annotated[int | None, text("--shards", "N", "Ray actors, or else threads.")] = None
    wait: Annotated[float | None, text("--wait", "SECONDS", "The longest wait for workers.")] = None

    def engine(self, memory: str | None = None) -> "Engine":
        from rayfill import checks
        from rayfill.engines.local import Local
        from rayfill.engines.ray import Ray, is_set_up

        if self.ray is not None or is_set_up():
            return Ray(self.ray or None, memory=memory, **chosen(self, but=("ray",)))
        return Local(None if self.shards is None else checks.whole("--shards", self.shards), memory)


def say(message: object) -> None:
    """Everything but the result goes to standard error."""
    print(printable(message, keep="\n"), file=sys.stderr)


def names_in(listed: str | None) -> list[str] | None:
    """Names between commas. One that has a comma goes in double quotes."""
    if listed is None:
        return None
    rows = csv.reader(listed.splitlines(), skipinitialspace=True)
    return [name.strip() for row in rows for name in row]


def _numbers_in(flag: str, listed: str) -> list[float] | dict[str, float]:
    """Numbers between commas, each with a name and an equals sign, or none."""
    items = [item.rpartition("=") for item in names_in(listed) or ()]
    try:
        numbers = [float(number) for _, _, number in items]
    except ValueError:
        numbers = []
    names = [name.strip() for name, sign, _ in items if sign]
    if not numbers or (names and len(set(names)) < len(numbers)):
        raise InputError(
            f"{flag} {listed:.100}, but it must be numbers between commas, such as a=2,b=0.5 with "
            "each name once."
        )
    return dict(zip(names, numbers, strict=True)) if names else numbers


def _at_most_one(flags: dict[str, Any]) -> None:
    if len(flags) > 1:
        raise InputError(f"Give only one of {' and '.join(f'--{flag}' for flag in flags)}.")
