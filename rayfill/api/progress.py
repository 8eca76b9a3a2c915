"""Progress reports: a bar, a user's function or nothing."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rayfill.errors import InputTypeError

Report = Callable[[int], object]
Progress = Report | bool | None


def format_seconds(seconds: float) -> str:
    """An estimate, to two digits."""
    spans = (("hours", 3600), ("min", 60), ("s", 1))
    unit, length = next((span for span in spans if seconds >= 2 * span[1]), spans[-1])
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"


def check_progress(progress: object) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputTypeError(
            f"progress={progress!r}, but it must be None, True, False or a function."
        )


@contextmanager
def reporting(progress: Progress, title: str, total: int | None) -> Iterator[Report]:
    """A function to call with the amount done so far."""
    if callable(progress):
        yield progress
    elif progress or (progress is None and sys.stderr is not None and sys.stderr.isatty()):
        from rich import progress as bars
        from rich.console import Console

        columns = (*bars.Progress.get_default_columns(), bars.MofNCompleteColumn())
        console = Console(stderr=True)
        with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=total)
            yield lambda done: bar.update(task, completed=done)
    else:
        yield lambda done: None
