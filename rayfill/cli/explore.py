"""`rayfill explore`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from rayfill.cli import files
from rayfill.cli import options as o
from rayfill.cli.groups import chosen
from rayfill.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass
class Program:
    """The keywords of `rayfill.Command`."""

    heading = "Program"

    command: Annotated[
        str, o.text("--command", "TEXT", "Run in each run's folder. {{T}} stands for the factor T.")
    ]
    templates: Annotated[
        list[str] | None,
        o.text(
            "--template", "FILE", "Copied to that folder, with {{T}} filled in. May be repeated."
        ),
    ] = None
    results: Annotated[
        str | None,
        o.text("--results", "FILE", "The .json or .csv that it writes; or else its last line."),
    ] = None
    folder: Annotated[str, o.text("--folder", "DIR", "Where the runs' folders go.")] = "runs"


@dataclass
class Running:
    """Keywords of `rayfill.explore`, and the resources of a run."""

    heading = "Runs"

    timeout: Annotated[float | None, o.text("--timeout", "SECONDS", "End a longer run.")] = None
    retries: Annotated[int, o.text("--retries", "N", "Try a failed run again so often.")] = 0
    cpus: Annotated[float | None, o.text("--cpus", "N", "For each run; 1 by default.")] = None
    gpus: Annotated[float | None, o.text("--gpus", "N", "For each run, on Ray.")] = None
    asynchronous: Annotated[
        bool, o.switch("--asynchronous", "Give a free worker a run at once, without batches.")
    ] = False
    batch: Annotated[int | None, o.text("--batch", "N", "How many runs to choose at once.")] = None
    target: Annotated[
        float | None, o.text("--target", "SHARE", "Stop at this leave-one-out error.")
    ] = None


def explore(
    n: Annotated[int, o.text("-n", "N", "The most new runs.")],
    *,
    output: o.Outputs = None,
    initial: Annotated[
        str | None, o.text("--initial", "FILE", "Runs that come first, with or without results.")
    ] = None,
    seed: o.Seed = 0,
    program: Program,
    where: o.DomainOptions,
    running: Running,
    method: o.MethodOptions,
    workers: o.EngineOptions,
    reading: o.Reading,
) -> None:
    """Run a program where its results so far say that most is to be learnt.

    With a .zarr store, the same command resumes. It exits with 1 if it had to stop early.
    """
    from rayfill.api import explore as api
    from rayfill.api.initial_results import further_names
    from rayfill.campaign.command import Command
    from rayfill.readers.write_table import write_table

    store, tables, pages = files.split_outputs(output)
    if (domain := where.domain(reading)) is None:
        raise InputError("Say what to explore, with --space FILE, --dim D or --table FILE.")
    if name := files.first_npy(tables):
        raise InputError(f"-o {name} can hold only numbers, but runs have text too; use .csv.")
    command = Command(**chosen(program))
    needs = {"CPU": running.cpus, "GPU": running.gpus}
    if store is None:
        o.say("Without -o NAME.zarr, a campaign that is stopped cannot be resumed.")
    result = api.explore(
        command,
        domain,
        n,
        initial=files.points_in(initial, domain, reading, further_names(initial, domain)),
        seed=seed,
        engine=workers.engine(),
        store=store,
        method=method.on(domain, "kriging") if chosen(method) else None,
        resources={name: amount for name, amount in needs.items() if amount is not None},
        **chosen(running, but=("cpus", "gpus")),
    )
    if store is not None and not result.attrs["complete"]:
        # A table or a page would stand in the way of the same command.
        o.say(f"The runs so far are in {store}; repeat the command to go on.")
        raise typer.Exit(1)
    for table in tables:
        write_table(_frame(result), table)
    files.write_pages(pages, result, domain, workers.engine())
    if store is not None:
        o.say(f"The runs are in {store}. For a model of them: rayfill fit {store}")
    if not result.attrs["complete"]:
        raise typer.Exit(1)


def _frame(result: "xr.Dataset") -> "pd.DataFrame":
    """As a sheet that `fit` and `--initial` read: a run that failed says so in its cells."""
    from rayfill.api.response_tables import FAILED
    from rayfill.api.responses import failures_in
    from rayfill.api.results import to_frame

    frame = to_frame(result)
    failed = failures_in(result, len(frame)) != ""
    for name in result["output"].values if "output" in result.coords else ():
        frame[name] = frame[name].astype(object).mask(failed, FAILED)
    return frame if "failure" in frame else frame.assign(failure=result["failure"].values)
