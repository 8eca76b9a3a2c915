"""Arguments in, one library call, a summary out.

Commands import the library only when they run, so that `--help` answers at once.
"""

import logging
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from rayfill.cli.design import design, select
from rayfill.cli.evaluate import evaluate
from rayfill.cli.explore import explore
from rayfill.cli.fit import fit, predict
from rayfill.cli.groups import ARGUMENTS, flattened, with_headings
from rayfill.cli.options import say
from rayfill.cli.plot import plot
from rayfill.cli.study import study
from rayfill.errors import BAD_INPUT
from rayfill.version import __version__

_ADDRESS = re.compile(r"auto|local|\w+://.+|.+:\d+")
_BAD_PATH = (
    FileNotFoundError,
    FileExistsError,
    PermissionError,
    IsADirectoryError,
    NotADirectoryError,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (design, select, evaluate, explore, fit, predict, study, plot):
    app.command(cls=with_headings(_command))(flattened(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rayfill {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Ordered space-filling designs with a proved covering radius."""


def _with_ray_values(args: list[str]) -> list[str]:
    """Typer has no options whose value is optional, so give a bare --ray an empty one."""
    return [
        "--ray=" if arg == "--ray" and not _ADDRESS.fullmatch(following) else arg
        for arg, following in zip(args, [*args[1:], ""], strict=False)
    ]


class _DuplicateFilter(logging.Filter):
    """A command may read one input many times, as for each run of a study. Say each note once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        new = (message := record.getMessage()) not in self._said
        self._said.add(message)
        return new


def main(args: Sequence[str] | None = None) -> None:
    """Exit with 0 on success, 2 on bad input, 1 on a failed run and 130 on Ctrl-C."""
    log, handler = logging.getLogger("rayfill"), logging.StreamHandler()
    level = log.level
    handler.addFilter(_DuplicateFilter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    args = list(sys.argv[1:] if args is None else args)
    ARGUMENTS.set(args)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            app(_with_ray_values(args), prog_name="rayfill")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (*BAD_INPUT, *_BAD_PATH) as error:
        say(f"Error: {error}")
        sys.exit(2)
    except (OSError, RuntimeError) as error:
        say(f"Error: {error}")
        sys.exit(1)
    except Exception:
        for line in traceback.format_exc().splitlines():
            say(line)
        say(f"This is a bug in rayfill {__version__}, not a mistake of yours. Please report it.")
        sys.exit(1)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
