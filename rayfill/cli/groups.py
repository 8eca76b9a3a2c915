"""Groups of options, which Typer lacks.

A group is a dataclass whose fields are options, or other groups. A command takes a group as one
parameter, and Typer sees each option by itself. In the help, options stand under their group's
`heading`.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

from typer.core import TyperCommand

from rayfill.errors import InputError

ARGUMENTS: ContextVar[Sequence[str]] = ContextVar("ARGUMENTS")  # of the running command
VALUES: ContextVar[Mapping[str, Any]] = ContextVar("VALUES")  # of its options, by name


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a parameter for each option of its groups."""
    options: dict[str, inspect.Parameter] = {}
    for option, _ in _options(command):
        assert option.name not in options, f"{command.__name__} has {option.name} twice"
        options[option.name] = option

    @wraps(command)
    def run(**values: Any) -> None:
        VALUES.set(values)
        _call(command, values)

    run.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: option.annotation for name, option in options.items()}
    return run


def with_headings(command: Callable[..., None]) -> type[TyperCommand]:
    """Typer's own headings come only with its Rich output."""
    headings = {option.name: heading for option, heading in _options(command)}

    class Command(TyperCommand):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            _refuse_repeats(self.make_parser(ctx).parse_args(list(args))[2])
            return super().parse_args(ctx, args)

        def format_options(self, ctx: Any, formatter: Any) -> None:
            parts: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
            for option in self.get_params(ctx):
                usual = "Arguments" if option.param_type_name == "argument" else "Options"
                if record := option.get_help_record(ctx):
                    parts.setdefault(headings.get(str(option.name)) or usual, []).append(record)
            for heading, records in parts.items():
                if records:
                    with formatter.section(heading):
                        formatter.write_dl(records)

    return Command


def _refuse_repeats(given: list[Any]) -> None:
    """A flag that names a file or a list looks repeatable, but only its last value would count."""
    for option, count in Counter(given).items():
        metavar = option.metavar or ""
        if count > 1 and not option.multiple and ("FILE" in metavar or "," in metavar):
            advice = "with commas between its values" if "," in metavar else "with one file"
            raise InputError(f"{option.opts[0]} is given {count} times; give it once, {advice}.")


def _options(taker: Any, heading: str = "") -> Iterator[tuple[inspect.Parameter, str]]:
    """Each option, and the outermost heading above it."""
    heading = heading or getattr(taker, "heading", "")
    for parameter in inspect.signature(taker).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _options(parameter.annotation, heading)
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY), heading


def _call(taker: Any, values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(p.annotation, values) if is_dataclass(p.annotation) else values[name]
        for name, p in inspect.signature(taker).parameters.items()
    }
    return taker(**arguments)


def chosen(group: object, *, but: tuple[str, ...] = ()) -> dict[str, Any]:
    """The group's own options that have a value, as keywords for the library."""
    return {
        name: value
        for name, value in vars(group).items()
        if value is not None and not is_dataclass(value) and name not in but
    }
