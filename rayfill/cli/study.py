"""`rayfill study`."""

import time
from typing import Annotated

from typer import Argument, Exit, Option

from rayfill.cli import options as o
from rayfill.errors import InputError
from rayfill.io.locations import is_store


def study(
    file: Annotated[str, Argument(metavar="STUDY", help="A TOML file.")],
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="STORE", help="A .zarr path or URL; a rerun resumes it."),
    ] = None,
    *,
    workers: o.EngineOptions,
    memory: o.Memory = None,
    dry_run: o.DryRun = False,
) -> None:
    """Build and evaluate every design of a study.

    Exits with 1 if a run failed. The same command then retries it.
    """
    if (output is None and not dry_run) or (output is not None and not is_store(output)):
        raise InputError("Say where the results go, with -o and a name that ends in .zarr.")
    from rayfill.sweeps.resume import resumed
    from rayfill.sweeps.sweep import sweep

    engine = workers.engine(memory)
    if dry_run:
        o.say(resumed(file, output).grid.describe(engine))
        return
    start = time.monotonic()
    done = sweep(file, store=output, engine=engine)["done"]
    o.say(
        f"{int(done.sum()):,} of {done.size:,} runs are done, in {output} "
        f"({time.monotonic() - start:.1f} s)."
    )
    if not done.all():
        raise Exit(1)
