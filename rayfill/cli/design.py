"""`rayfill design` and `rayfill select`."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from rayfill.cli import files, run_sheets
from rayfill.cli import options as o
from rayfill.cli.groups import chosen
from rayfill.errors import InputError, printable

if TYPE_CHECKING:
    import xarray as xr

    from rayfill.domains.base import Domain


_MOST_FOR_RADIUS = 1_000


@dataclass(kw_only=True)
class Run:
    """The options that both commands have."""

    output: o.Outputs = None
    initial: Annotated[
        list[str] | None, o.text("--initial", "FILE", "Runs to continue from. May be repeated.")
    ] = None
    radius: Annotated[
        float | None,
        o.text("--radius", "R", "Stop once the covering radius is at most R; -n is then the most."),
    ] = None
    response: Annotated[
        str | None,
        o.text(
            "--response",
            "A,B",
            "Columns of results in --initial, to learn from. Without it, empty ones to fill in.",
        ),
    ] = None
    method: o.MethodOptions
    candidates: Annotated[
        str | None, o.text("--candidates", "N|FILE", "The points to choose from, or how many.")
    ] = None
    seed: o.Seed = 0
    workers: o.EngineOptions
    memory: o.Memory = None
    dry_run: o.DryRun = False
    reading: o.Reading


@dataclass
class Settings:
    """Keywords that go to `rayfill.design` as they are."""

    spread: Annotated[
        str | None,
        o.text(
            "--spread",
            "SHARE",
            "The share of each factor's range to use. By default 1; auto leaves smaller holes "
            "above ten factors.",
        ),
    ] = None
    block: Annotated[
        int | None, o.text("--block", "N", "Make the new runs in blocks of N, such as plates.")
    ] = None
    fixed: Annotated[
        list[str] | None, o.text("--fixed", "A,B", "Factors that have one value in each block.")
    ] = None


@dataclass
class Refining:
    """Whether to refine, then the keywords of `rayfill.refine`."""

    heading = "Refining"

    refine: Annotated[
        bool, o.switch("--refine", "Then move the points to shrink the holes, for a minute.")
    ] = False
    n_min: Annotated[int | None, o.text("--n-min", "N", "The smallest size to refine for.")] = None
    effort: Annotated[
        float | None, o.text("--effort", "TIMES", "Refine for so many times as long; 1 by default.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        return chosen(self, but=("refine",))


def design(
    n: Annotated[
        int | None,
        o.text("-n", "N", "How many new points. With --radius, at most 1000 by default."),
    ] = None,
    *,
    where: o.SpaceOptions,
    new_only: Annotated[bool, o.switch("--new-only", "Do not write the initial runs.")] = False,
    keep_columns: Annotated[
        bool, o.switch("--keep-columns", "Write the --initial sheet as it is, and new runs below.")
    ] = False,
    settings: Settings,
    refining: Refining,
    quadrature: Annotated[
        str | None, o.text("--quadrature", "N|FILE", "The points to cover, or how many.")
    ] = None,
    run: Run,
) -> None:
    """Build a design whose every prefix covers the domain well."""
    if n is None and run.radius is None:
        raise InputError("Missing option '-n': say how many points, or give --radius.")
    n = _MOST_FOR_RADIUS if n is None else n
    store, tables, pages = files.split_outputs(run.output)
    if (domain := where.domain()) is None:
        raise InputError("Say what to fill, with --dim D or --space FILE.")
    files.check_columns(tables, domain)
    if refining.keywords() and not refining.refine:
        flag = next(iter(refining.keywords())).replace("_", "-")
        raise InputError(f"--{flag} applies only with --refine.")
    if refining.n_min is not None and run.radius is not None:
        raise InputError("With --radius, --refine works on the final size; leave out --n-min.")
    if refining.refine and settings.block is not None:
        raise InputError("--refine would break up the blocks of --block; leave one out.")
    if keep_columns and new_only:
        raise InputError("--keep-columns writes the initial runs too; leave out --new-only.")
    outputs, sheet = _outputs(run) or [], None
    if keep_columns:
        initial = run.initial or []
        sheet = run_sheets.checked_old_sheet(initial, tables, domain, run.reading, outputs)
    keywords = chosen(settings)
    keywords["fixed"] = [name for text in settings.fixed or () for name in o.names_in(text) or [""]]
    keywords["quadrature"] = files.point_set_in(quadrature, domain, run.reading)
    if (result := _build(domain, n, run, store, refining, **keywords)) is None:
        return
    if sheet is None:
        run_sheets.write_new(result, tables, new_only, outputs)
    else:
        run_sheets.extend(sheet, result, tables)
    files.write_pages(pages, result, domain, run.workers.engine(run.memory))


def select(
    table: Annotated[
        str,
        Argument(metavar="TABLE", help="Text, a workbook, Parquet or npy; - is standard input."),
    ],
    n: Annotated[int | None, o.text("-n", "N", "How many rows. By default all, in order.")] = None,
    *,
    options: o.TableOptions,
    run: Run,
) -> None:
    """Choose the rows of a table that best represent it, best first."""
    if run.response is not None and run.initial is None:
        raise InputError("--response names columns of results in the file given with --initial.")
    store, tables, pages = files.split_outputs(run.output)
    rows = options.table(table, run.reading)
    files.check_columns(tables, rows)
    if files.first_npy(tables):
        rows.check_numeric()  # whole rows are written, with the columns not measured in
    names = [factor.name for factor in rows.factors]
    shown = (
        ", ".join(names)
        if len(names) <= 12
        else f"{len(names):,} columns, from {names[0]} to {names[-1]}"
    )
    o.say(f"Measuring in {printable(shown):.300}.")
    if (result := _build(rows, n, run, store, Refining())) is not None:
        for name in tables:
            rows.write(result["index"].values[~result["given"].values], name)
        files.write_pages(pages, result, rows, run.workers.engine(run.memory))


def _outputs(run: Run) -> list[str] | None:
    names = o.names_in(run.response)
    if names is not None and not (names and all(names)):
        raise InputError(f"--response {run.response!r} has an empty name; name each column.")
    return names


def _share(text: str | None) -> float | str | None:
    """A number if it is one. `rayfill.design` knows the words."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _build(
    domain: "Domain", n: int | None, run: Run, store: str | None, refining: Refining, **more: Any
) -> "xr.Dataset | None":
    """The design, or None after a dry run. `more` are keywords of `rayfill.design`."""
    from rayfill.api import design as api
    from rayfill.api.inputs import as_points
    from rayfill.api.progress import format_seconds
    from rayfill.api.refine import KIND, check_sizes, core_seconds, refine
    from rayfill.domains.finite import Population
    from rayfill.io.migration import stored_meaning
    from rayfill.io.store import read_stored

    response = _outputs(run)
    if response is not None and refining.refine and run.initial:
        raise InputError("--refine would undo what --response has learnt; leave one out.")
    initial = files.runs_in(run.initial or [], domain, run.reading, response or ())
    if "block" in more:
        initial = run_sheets.with_blocks(
            initial, run.initial or [], domain, run.reading, response or []
        )
    done = as_points("initial", [] if initial is None else initial, domain)[0]
    engine = run.workers.engine(run.memory)
    if n is None:
        assert isinstance(domain, Population)
        n = domain.count_left(done)
        if not n:
            raise InputError(
                f"Every row of the table is already in {' or '.join(run.initial or ())}."
            )
    arguments = {
        "method": run.method.on(domain, "covering" if response is None else "kriging"),
        "response": response,
        "candidates": files.point_set_in(run.candidates, domain, run.reading),
        "initial": initial,
        "seed": run.seed,
        "radius": run.radius,
        "engine": engine,
        "store": None if refining.refine else store,
        **more,
        "spread": _share(more.get("spread")),
    }
    if refining.refine:
        check_sizes(len(done) + (max(n, 1) if run.radius is None else 1), refining.n_min, domain)
        work = core_seconds(len(done) + n, refining.keywords().get("effort", 1), domain)
        # The store holds only the refined design, but knows the defaults of its time.
        stored = read_stored(store, KIND)
        domain = stored_meaning(domain, stored.settings)
        arguments["spread"] = stored.argument("spread", arguments["spread"])
    if run.dry_run:
        o.say(api.plan(domain, n, **arguments))
        if refining.refine:
            o.say(f"refining    about {format_seconds(work)} more, if it had one core")
        return None
    start = time.monotonic()
    result = api.design(domain, n, **arguments)
    n = result.sizes["n"] - len(done)
    points = "1 point" if n == 1 else f"{n:,} points"
    after = f" after the {len(done):,} initial ones" if len(done) else ""
    o.say(
        f"Chose {points}{after} by the {arguments['method'].name} method in "
        f"{time.monotonic() - start:.1f} s."
    )
    if refining.refine:
        keywords = refining.keywords()
        if run.radius is not None:  # lowering the mean over sizes could raise the last
            keywords["n_min"] = result.sizes["n"]
        result = refine(result, domain, seed=run.seed, engine=engine, store=store, **keywords)
        o.say(
            f"Refining took the mean covering radius from {result.mean_radius_before:.4g} to "
            f"{result.mean_radius_after:.4g}."
        )
    if store is not None:
        o.say(f"The design is in {store}.")
    return result
