"""`rayfill fit` and `rayfill predict`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rayfill.cli import files
from rayfill.cli import options as o
from rayfill.errors import InputError, printable
from rayfill.io.locations import is_stored

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from rayfill.api.summary import Part
    from rayfill.domains.base import Domain

_FIT_OUTPUTS = (
    "A .zarr store for the model; a .html page of its answers; or a table file for each run's "
    "left-out prediction. May be repeated."
)
_TABLES = "A .csv, .tsv, .xlsx or .npy file. May be repeated. By default CSV on standard output."


def fit(
    runs: Annotated[
        str, Argument(metavar="RUNS", help="A table file of runs and results, or a .zarr store.")
    ],
    *,
    response: Annotated[
        str | None, o.text("--response", "A,B", "The columns of results. A store knows its own.")
    ] = None,
    threshold: Annotated[
        list[str] | None,
        o.text("--threshold", "NAME=LIMIT", "Also say what share of the domain is above it."),
    ] = None,
    output: Annotated[
        list[str] | None, Option("-o", "--output", metavar="FILE", help=_FIT_OUTPUTS)
    ] = None,
    seed: Annotated[int, o.text("--seed", "N", "Chooses the folds and samples.")] = 0,
    where: o.DomainOptions,
    workers: o.EngineOptions,
    reading: o.Reading,
) -> None:
    """Fit a model to runs, and say how good it is, what matters and which settings are best.

    Without --dim, --space or --table, the domain is that of a store, or the ranges of the runs.
    Their factors are then the --columns, or all but the responses.
    """
    from rayfill.api import fit as api
    from rayfill.api.curves import own_responses
    from rayfill.api.findings import of_model
    from rayfill.api.summary import Summary
    from rayfill.readers.write_table import write_table

    store, tables, pages = files.split_outputs(output) if output else (None, [], [])
    names = o.names_in(response)
    points, domain, cells = _runs_and_domain(runs, where, names, reading)
    limits = _limits(threshold, names or own_responses(points))
    if domain is not None:
        files.check_columns(tables, domain)
    model = api.fit(points, domain, names, seed=seed, engine=workers.engine(), store=store)
    summary = Summary.of(model, limits, with_effects=bool(pages))
    for name in summary.names:
        for part in summary.parts(name):
            print(printable("\n".join(_lines(part)), keep="\n"), end="\n\n")
    for table in tables:
        write_table(_frame(model.validation, typed=not files.first_npy([table])), table)
    if pages:
        files.save_pages(pages, of_model(model, summary, points if cells is None else cells))
    if store is not None:
        o.say(f"The model is in {store}.")


def _runs_and_domain(
    runs: str, where: o.DomainOptions, names: list[str] | None, reading: o.Reading
) -> "tuple[Any, Domain | None, pd.DataFrame | None]":
    """Also the runs' rows as they were typed, if they come from a table file."""
    from rayfill.api.implied_domain import domain_of_table
    from rayfill.api.inputs import read_with_rows
    from rayfill.io.store import load

    columns = None if where.table else o.names_in(where.rows.columns)
    domain = (replace(where, rows=replace(where.rows, columns=None)) if columns else where).domain(
        reading
    )
    if columns and (domain is not None or is_stored(runs)):
        raise InputError("The domain already says what the factors are; leave out --columns.")
    if is_stored(runs):
        return load(runs), domain, None
    if not names:
        raise InputError(f"Say which columns of {runs} hold the results, with --response.")
    domain = domain or domain_of_table(runs, names, reading.options(), columns)
    points, source, rows = read_with_rows(runs, domain, reading.options(), names)
    return points, domain, source.take(rows)


def _limits(texts: list[str] | None, outputs: list[str]) -> dict[str, float]:
    from rayfill.methods.kriging.threshold import limits_of
    from rayfill.methods.names import parse_threshold

    return limits_of(parse_threshold(texts), outputs) if texts and outputs else {}


def _lines(part: "Part") -> list[str]:
    rows = [part.header, *part.rows] if part.rows else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [part.text, *("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]


def predict(
    model: Annotated[str, Argument(metavar="MODEL", help="The .zarr store that fit wrote.")],
    points: Annotated[str, Argument(metavar="POINTS", help="A table file or a design's store.")],
    *,
    output: Annotated[
        list[str] | None, Option("-o", "--output", metavar="FILE", help=_TABLES)
    ] = None,
    level: Annotated[float, o.text("--level", "SHARE", "The probability of the intervals.")] = 0.95,
    reading: o.Reading,
) -> None:
    """Predict each output at some points, with its standard deviation and an interval.

    The predictions go to the right of the file's own columns.
    """
    from rayfill.api.inputs import read_with_rows
    from rayfill.api.model import Model, domain_to_read
    from rayfill.readers.write_rows import write_beside
    from rayfill.readers.write_table import write_table

    store, tables, pages = files.split_outputs(output)
    if store is not None or pages:
        raise InputError(f"-o {store or pages[0]}: predictions are written as a table file.")
    loaded = Model.load(model)
    runs: Any = points
    source = None
    if not is_stored(points):
        runs, source, rows = read_with_rows(points, domain_to_read(loaded), reading.options())
    answer = loaded.predict(runs, level)
    for table in tables:
        if files.first_npy([table]):  # which holds no ids or dates
            write_table(_frame(answer, typed=False), table)
        elif source is None:
            write_table(_frame(answer), table)
        else:
            predicted = _frame(answer).iloc[:, answer.sizes["factor"] :]
            write_beside(source, rows[predicted.index - 1], predicted, table)


def _frame(answer: "xr.Dataset", typed: bool = True) -> "pd.DataFrame":
    """One row per point. With curves, one for each point and each position along them."""
    from rayfill.api.results import to_frame
    from rayfill.api.summary import typed_frame

    frame = typed_frame(answer) if typed else to_frame(answer)
    along = [dim for dim in answer.dims if dim not in ("n", "output", "factor")]
    if len(along) > 1:
        raise InputError(
            "The model's curves run along different axes, which no one table can hold; use Python."
        )
    if not along:
        return frame
    curves = answer[[name for name in answer.data_vars if along[0] in answer[name].dims]]
    return frame.join(curves.to_dataframe(["n", *along]).reset_index(along))
