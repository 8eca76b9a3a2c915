"""Groups of options, which Typer lacks.

A group is a dataclass whose fields are options, or other groups. A command takes a group as one
parameter, and Typer sees each option by itself.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import wraps
from typing import Any


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a parameter for each option of its groups."""
    options: dict[str, inspect.Parameter] = {}
    for option in _options(command):
        assert option.name not in options, f"{command.__name__} has {option.name} twice"
        options[option.name] = option

    @wraps(command)
    def run(**values: Any) -> None:
        _call(command, values)

    run.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: option.annotation for name, option in options.items()}
    return run


def _options(taker: Any) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(taker).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _options(parameter.annotation)
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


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
